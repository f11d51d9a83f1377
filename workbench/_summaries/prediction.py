"""What an estimate says of the signal, and of a new observation, at every time."""

from typing import Any

import numpy as np
import xarray as xr

from workbench import measurements
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.sensors import has_nonlinear_gain
from workbench._model.problem import Problem
from workbench._model.time_index import coordinates
from workbench._summaries.marginals import Normal, Points
from workbench._summaries.predictive import Summary, summarise
from workbench._summaries.provenance import measurement_parameters, require_own_estimate
from workbench._summaries.signal import channel_gain, signal_draws
from workbench._support.errors import Declined
from workbench.measurements._base import SHAPED_LIKE_Y, is_built_in, parts_of

_NAMES = ("signal", "signal_sd", *Summary._fields)


def predict(problem: Problem, estimate: Estimate, level: float) -> xr.Dataset:
    """The signal, and the mean, sd and interval of a new observation, over (time, channel)."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; give a probability between 0 and 1.")
    require_own_estimate(problem, estimate)
    if learnt := measurement_parameters(estimate):
        raise Declined(
            f"predict takes the measurement as known, but the estimate averages over {learnt[0]}; "
            "give a fit's plain estimate, or use pm.sample_posterior_predictive on problem.to_pymc."
        )
    modalities = [_predicted(part, estimate, level) for part in parts_of(problem.measurement)]
    variables = {
        name: (("time", "channel"), np.hstack(arrays))
        for name, arrays in zip(_NAMES, zip(*modalities, strict=True), strict=True)
    }
    widths = [arrays[0].shape[1] for arrays in modalities]
    coords: dict[str, Any] = {
        "time": np.arange(problem.shape[0]),
        "channel": np.arange(sum(widths)),
        "modality": ("channel", np.repeat(np.arange(len(widths)), widths)),
    }
    coords |= {} if problem.index is None else coordinates(problem.index)
    return xr.Dataset(variables, coords, attrs={"format_version": 1, "level": level})


def _predicted(part: Any, estimate: Estimate, level: float) -> tuple[np.ndarray, ...]:
    """One modality's (N, P) arrays, in the order of `_NAMES`."""
    if not is_built_in(part):
        raise Declined(
            f"measurement {type(part).__name__} is not built in, so it has no signal to predict; "
            "push estimate.draws through it yourself."
        )
    for name in SHAPED_LIKE_Y:
        if np.isnan(values := getattr(part, name, 1.0)).any():
            raise ValueError(
                f"{name} is missing at time {np.argwhere(np.isnan(values))[0, 0]}, so a new count "
                "there has no distribution; give a number, and leave y missing."
            )
    signal, marginals = _signal(part, estimate)
    if isinstance(part, measurements.Gaussian | measurements.Fourier):
        sd = np.hypot(signal.sd, part._distribution(signal.mean).std())
        if isinstance(marginals, Normal):
            ends = [Normal(signal.mean, sd).quantile((1 + side * level) / 2) for side in (-1, 1)]
        else:
            ends = list(summarise(part._distribution, marginals, level)[2:])
        return signal.mean, signal.sd, signal.mean, sd, *ends
    return signal.mean, signal.sd, *summarise(part._distribution, marginals, level)


def _signal(part: Any, estimate: Estimate) -> tuple[Normal, Normal | Points]:
    """The (N, P) mean and sd of gain x + offset, and the best form of its marginal posteriors."""
    if has_nonlinear_gain(part):
        draws = signal_draws(part, estimate)
        return Normal(draws.mean(axis=0), draws.std(axis=0)), Points(np.sort(draws, axis=0), draws)
    gain = channel_gain(part)
    offset = getattr(part, "offset", 0.0)

    def signal_of(states: np.ndarray) -> np.ndarray:
        return np.einsum("...pk,...k->...p", gain, states) + offset

    # Then each channel needs one component's marginal alone, which spares a wide covariance.
    separate = (np.count_nonzero(gain, axis=2) <= 1).all()
    if separate and estimate.sd is not None:
        variance = np.einsum("...pk,...k->...p", gain**2, estimate.sd**2)
    elif estimate.covariance is not None:
        variance = (gain @ estimate.covariance * gain).sum(axis=2)
    else:
        lacked = "sd or draws" if estimate.sd is None else "covariance between its components"
        raise ValueError(f"The estimate has no {lacked}; use a method such as laplace or ep.")
    moments = Normal(signal_of(estimate.state), np.sqrt(np.maximum(variance, 0)))
    if separate and estimate.quantiles is not None:
        return moments, Points(np.sort(signal_of(estimate.quantiles), axis=0))
    if estimate.draws is not None:
        draws = signal_of(estimate.draws.reshape(-1, *estimate.state.shape))
        return moments, Points(np.sort(draws, axis=0), draws)
    return moments, moments
