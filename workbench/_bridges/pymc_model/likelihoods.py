"""Each measurement as an observed variable of PyMC."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import binomln, factln, logpow
from scipy import special

from workbench import measurements
from workbench._bridges.pymc_model.parameters import Parameter, Parameters, data, times
from workbench._support.covariances import decorrelate
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in
from workbench.measurements._huber import HuberFamily
from workbench.measurements._von_mises import VonMisesFamily


def _huber(name: str, eta: Any, threshold: Any, scale: Any, **observed: Any) -> Any:
    def logp(y: Any, eta: Any, threshold: Any, scale: Any) -> Any:
        size = pt.abs(y - eta) / scale
        inner = pt.minimum(size, threshold)
        middle = math.sqrt(2 * math.pi) * pt.erf(threshold / math.sqrt(2))
        tails = 2 * pt.exp(-(threshold**2) / 2) / threshold
        return -inner * (size - inner / 2) - pt.log(scale * (middle + tails))

    def random(eta: Any, threshold: Any, scale: Any, rng: Any, size: Any) -> np.ndarray:
        return HuberFamily(np.ravel(threshold)[0]).sample(
            rng, eta + np.zeros(size or ()), 1 / scale
        )

    return pm.CustomDist(name, eta, threshold, scale, logp=logp, random=random, **observed)


def _von_mises(name: str, eta: Any, concentration: Any, **observed: Any) -> Any:
    """`pm.VonMises` gives no density to an angle beyond pi."""

    def logp(y: Any, eta: Any, concentration: Any) -> Any:
        # exp(-k) I_0(k), by its asymptotic series before I_0 overflows: JAX has no `pt.ive`.
        small = pt.minimum(concentration, 500)
        t = 1 / (8 * pt.maximum(concentration, 500))
        series = (1 + t + 4.5 * t**2 + 37.5 * t**3) * pt.sqrt(4 * t / math.pi)
        scaled = pt.where(concentration < 500, pt.i0(small) * pt.exp(-small), series)
        return -pt.log(2 * math.pi * scaled) - 2 * concentration * pt.sin((y - eta) / 2) ** 2

    def random(eta: Any, concentration: Any, rng: Any, size: Any) -> np.ndarray:
        return VonMisesFamily().sample(rng, eta + np.zeros(size or ()), concentration)

    return pm.CustomDist(name, eta, concentration, logp=logp, random=random, **observed)


# PyMC's own counts pass through a probability or a rate, which rounds to 0 or 1 far in a tail: its
# binomial has no density beyond a logit of 37. These stay on the scale of logarithms.


def _binomial(name: str, eta: Any, trials: Any, **observed: Any) -> Any:
    def logp(y: Any, eta: Any, trials: Any) -> Any:
        return binomln(trials, y) - y * pt.softplus(-eta) - (trials - y) * pt.softplus(eta)

    def random(eta: Any, trials: Any, rng: Any, size: Any) -> np.ndarray:
        return rng.binomial(np.asarray(trials, int), special.expit(eta), size)

    return pm.CustomDist(name, eta, trials, logp=logp, random=random, dtype="int64", **observed)


def _poisson(name: str, eta: Any, exposure: Any, **observed: Any) -> Any:
    def logp(y: Any, eta: Any, exposure: Any) -> Any:
        return y * eta + logpow(exposure, y) - exposure * pt.exp(eta) - factln(y)

    def random(eta: Any, exposure: Any, rng: Any, size: Any) -> np.ndarray:
        return rng.poisson(exposure * np.exp(eta), size)

    return pm.CustomDist(name, eta, exposure, logp=logp, random=random, dtype="int64", **observed)


def _negative_binomial(name: str, eta: Any, dispersion: Any, exposure: Any, **observed: Any) -> Any:
    def logp(y: Any, logit: Any, r: Any) -> Any:
        return binomln(y + r - 1, y) - y * pt.softplus(-logit) - r * pt.softplus(logit)

    def random(logit: Any, r: Any, rng: Any, size: Any) -> np.ndarray:
        return rng.poisson(rng.gamma(r, np.exp(logit), size))

    logit = eta + pt.log(pt.maximum(exposure, 1e-300) / dispersion)
    return pm.CustomDist(
        name, logit, dispersion, logp=logp, random=random, dtype="int64", **observed
    )


# Family -> its observed variable, from a name, the predictors eta and the measurement's own
# parameters. `o` holds what is observed, and its dimensions.
LIKELIHOODS: dict[str, Callable[..., Any]] = {
    "gaussian": lambda name, eta, variance, **o: pm.Normal(name, eta, pt.sqrt(variance), **o),
    "binomial": _binomial,
    "poisson": _poisson,
    "negative-binomial": _negative_binomial,
    "volatility": lambda name, eta, **o: pm.Normal(name, 0, pt.exp(eta / 2), **o),
    "student-t": lambda name, eta, dof, scale, **o: pm.StudentT(
        name, dof, mu=eta, sigma=scale, **o
    ),
    "laplace": lambda name, eta, scale, **o: pm.Laplace(name, eta, scale, **o),
    "huber": _huber,
    "von-mises": _von_mises,
}


def observe(name: str, address: str, part: Any, parameters: Parameters, states: Any) -> None:
    """Add one modality's observed variable. What is missing is left out of it."""
    if not is_built_in(part):
        raise Declined(
            f"PyMC cannot read {type(part).__name__}, written in NumPy, so neither back end has "
            "its log density; use smc, or problem.objective and problem.gradient."
        )
    channels = part._channels()
    if channels.family not in LIKELIHOODS:
        raise Declined(f"PyMC has no form of a {channels.family} measurement; use smc.")

    def read(argument: str) -> Parameter:
        return parameters[f"{address}.{argument}"]

    y = channels.y
    own = {}
    if isinstance(part, measurements.Fourier):
        eta = times(data(f"{address}.basis", channels.gain), states)
        variance = read("variance")
        own["variance"] = variance[(slice(None), *[0] * 2)[: variance.values.ndim]]
        own["variance"] = own["variance"][..., None]
    else:
        gain = read("gain")
        gain = gain[None] if gain.values.ndim == 1 and y.shape[1] == 1 else gain
        eta = times(gain.matrix().tensor(), states) + read("offset").tensor()
        if isinstance(part, measurements.Spikes):
            y, own["exposure"], constant = _spike_counts(part, read("dt"), read("history"))
            pm.modelcontext(None).log_constants.append(data(f"{name}_log_constant", constant))
        else:
            own = {key: read(key) for key in channels.parameters}
            y = np.where(np.isnan(y), np.nan, part.y.reshape(y.shape))
        if channels.family == "gaussian":
            own["variance"] = own["variance"].matrix()
    if np.isnan(y).all():
        return
    if "variance" in own and (channels.parameters["variance"] == 0).any():
        _require_noise(own["variance"], y)
    eta = pt.broadcast_to(eta, y.shape) if eta.type.shape != y.shape else eta
    if "variance" in own and own["variance"].values.ndim == 3:
        _observe_correlated(name, y, eta, own["variance"])
        return
    for key, parameter in own.items():
        if (*parameter.values.shape, 1) == y.shape:  # shaped like a y of one channel
            own[key] = parameter[:, None]
    _observe_entries(name, channels.family, y, eta, own)


def _observe_entries(
    name: str, family: str, y: np.ndarray, eta: Any, own: dict[str, Parameter]
) -> None:
    model = pm.modelcontext(None)
    seen = np.flatnonzero(~np.isnan(y))
    arguments = {key: parameter.tensor() for key, parameter in own.items()} | {"eta": eta}
    if len(seen) < y.size:
        # These containers' lengths are open, so that other gaps need no other graph.
        dims: tuple[str, ...] = (f"{name}_entry",)
        model.add_coord(dims[0], seen)
        model.padded[name] = y.size
        data(f"{name}_counted", np.ones(y.size))
        places = pm.Data(f"{name}_seen", seen, dims=dims)
        observed = pm.Data(f"{name}_data", y.ravel()[seen], dims=dims)
        for key, value in arguments.items():
            arguments[key] = (value + pt.zeros(y.shape)).ravel()[places] if value.ndim else value
    elif y.shape[1] == 1:
        dims = ("time",)
        observed = data(f"{name}_data", y[:, 0])
        arguments = {k: value[..., 0] if value.ndim else value for k, value in arguments.items()}
    else:
        dims = ("time", f"{name}_channel")
        observed = data(f"{name}_data", y)
        model.add_coord(dims[1], range(y.shape[1]))
    LIKELIHOODS[family](name, **arguments, observed=observed, shape=observed.shape, dims=dims)


def _observe_correlated(name: str, y: np.ndarray, eta: Any, variance: Parameter) -> None:
    """One variable for each set of channels that is seen together."""
    model = pm.modelcontext(None)
    given = variance.tensor()
    # A new array: nutpie's data are read-only, which PyMC 5's compiled Cholesky factor refuses.
    covariance = (given + given.swapaxes(1, 2)) / 2
    patterns = np.unique(~np.isnan(y), axis=0)
    for seen in patterns[patterns.any(axis=1)]:
        rows, columns = np.flatnonzero((np.isnan(y) != seen).all(axis=1)), np.flatnonzero(seen)
        label = name if seen.all() else f"{name}_channels_{'_'.join(map(str, columns))}"
        dims = ("time" if len(rows) == len(y) else f"{label}_time", f"{label}_channel")
        model.add_coord(dims[1], columns)
        if len(rows) < len(y):
            model.add_coord(dims[0], rows)
        block = covariance[0] if len(variance.values) == 1 else covariance[rows]
        pm.MvNormal(
            label,
            eta[rows][:, columns],
            block[..., columns, :][..., columns],
            observed=data(f"{label}_data", y[rows][:, columns]),
            dims=dims,
        )


def _require_noise(variance: Parameter, y: np.ndarray) -> None:
    values = variance.values
    if values.ndim == 3 and variance.known:
        values = decorrelate(values)[1]
    if values.ndim < 3 and ((values == 0) & ~np.isnan(y)).any():
        raise Declined(
            "An observation with no noise has no density for PyMC; use fis, or give it a variance."
        )


def _spike_counts(part: Any, dt: Parameter, history: Parameter) -> tuple[Any, Parameter, float]:
    """Each trial's count and exposure; if the history is unknown, one for each recent past.

    The number that follows them is log p(the particular bins | those counts).
    """
    channels = part._channels()
    y = channels.y
    exposure = channels.parameters["exposure"]
    constant = _log_placings(np.nan_to_num(y), exposure / part.dt) + part._sums[2].sum()
    name = dt.name.replace(".dt", ".exposure")
    if dt.known and history.known:
        return y, Parameter(name, exposure), constant
    if history.known:
        return y, Parameter(name, exposure, data(name, exposure / part.dt) * dt.random), constant
    lags = len(history.values)
    fired = part.spikes == 1
    padded = np.pad(fired, ((0, 0), (lags, 0)))[:, :-1]
    pasts = np.lib.stride_tricks.sliding_window_view(padded, lags, axis=1)[..., ::-1]
    patterns, kinds = np.unique(pasts.reshape(-1, lags), axis=0, return_inverse=True)
    places = np.arange(len(fired))[:, None], kinds.reshape(fired.shape)
    counts, bins = np.zeros((2, len(fired), len(patterns)))
    np.add.at(counts, places, fired)
    np.add.at(bins, places, ~np.isnan(part.spikes))
    effects = pt.exp(data(f"{history.name}_pasts", patterns) @ history.random)
    exposed = data(name, bins) * dt.tensor() * effects
    seen = np.where(bins > 0, counts, np.nan)
    return seen, Parameter(name, bins, exposed), _log_placings(counts, bins)


def _log_placings(counts: np.ndarray, bins: np.ndarray) -> float:
    return np.sum(special.gammaln(counts + 1) - special.xlogy(counts, bins))
