"""Each prior in PyMC's words: how its steps are drawn, and their log density."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from workbench import priors
from workbench._bridges.pymc_model.parameters import Parameter, Parameters, data, times
from workbench._support.covariances import square_root
from workbench._support.errors import Declined
from workbench.priors._base import is_built_in
from workbench.priors._bounded import BoundedLaw

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


class Steps(NamedTuple):
    """A prior on some rows of the steps. Its functions take `arguments` after their first.

    Attributes:
        draw: from `variable(distribution, *parameters)`, which makes one with an entry for each
            step. It is None if there is no generative form. Scales stay outside the variables,
            so that they may be zero, or unknown without a funnel.
        log_density: of given steps. It is None if they have a point mass.
        smooth: whether that density is smooth and positive everywhere.
        standardise: from steps, the variable that `draw` turns into about those.
    """

    arguments: list[Any]
    draw: Callable[..., Any] | None
    log_density: Callable[..., Any] | None
    smooth: bool = False
    standardise: Callable[..., Any] = lambda w, *arguments: w


class _Rounded(pm.distributions.transforms.Transform):
    """w = z + z |z| / 2, under which a standard Laplace variable has no kink and light tails."""

    name = "rounded"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return 2 * value / (1 + pt.sqrt(1 + 2 * pt.abs(value)))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * (1 + pt.abs(value) / 2)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log1p(pt.abs(value))


class _Between(pm.distributions.transforms.Interval):
    """PyMC's own multiplies by an infinite bound in an unused branch, which JAX's gradient sees."""

    def backward(self, value: Any, *inputs: Any) -> Any:
        has_lower, has_upper = (~pt.isinf(bound) for bound in inputs[-2:])
        lower = pt.where(has_lower, inputs[-2], 0)
        upper = pt.where(has_upper, inputs[-1], 0)
        beyond = pt.where(has_lower, lower + pt.exp(value), upper - pt.exp(value))
        between = pt.clip(lower + (upper - lower) * pt.sigmoid(value), lower, upper)
        return pt.where(
            has_lower & has_upper, between, pt.where(has_lower | has_upper, beyond, value)
        )


def _laplace(variable: Any) -> Any:
    return variable(pm.Laplace, 0, 1, transform=_Rounded())


def _gaussian(prior: Any, mean: Parameter, variance: Parameter) -> Steps:
    if variance.values.ndim < 3:
        return Steps(
            [mean.tensor(), pt.sqrt(variance.tensor())],
            lambda variable, mean, sd: mean + sd * variable(pm.Normal),
            _unless(variance.values == 0, lambda w, *p: pm.logp(pm.Normal.dist(*p), w)),
            smooth=True,
            standardise=lambda w, mean, sd: (w - mean) / sd,
        )
    if variance.known:
        factor = square_root(variance.values)
        exact = np.diagonal(factor, axis1=1, axis2=2) == 0
        root = data(f"{variance.name}_root", factor)
        invert = np.linalg.pinv if exact.any() else np.linalg.inv
        inverse = data(f"{variance.name}_whiten", invert(factor))
    else:
        # A component with no variance is given one for the factorisation, and loses it after.
        exact = np.diagonal(variance.values, axis1=1, axis2=2) == 0
        root = pt.linalg.cholesky(variance.random + exact[:, None] * np.eye(exact.shape[1]))
        root = pt.specify_shape(root * ~exact[:, None], variance.values.shape)
        inverted: Any = pt.linalg.inv(root)
        inverse = pt.specify_shape(inverted, variance.values.shape)

    def log_density(w: Any, mean: Any, root: Any, inverse: Any) -> Any:
        volume = pt.log((root * np.eye(exact.shape[1])).sum(axis=2))
        return pm.logp(pm.Normal.dist(), times(inverse, w - mean)) - volume

    return Steps(
        [mean.tensor(), root, inverse],
        lambda variable, mean, root, _: mean + times(root, variable(pm.Normal)),
        _unless(exact, log_density),
        smooth=True,
        standardise=lambda w, mean, _, inverse: times(inverse, w - mean),
    )


def _student(prior: Any, dof: Parameter, scale: Parameter, mean: Parameter) -> Steps:
    return Steps(
        [dof.tensor(), scale.tensor(), mean.tensor()],
        lambda variable, dof, scale, mean: mean + scale * variable(pm.StudentT, dof),
        lambda w, dof, scale, mean: pm.logp(pm.StudentT.dist(dof, mu=mean, sigma=scale), w),
        smooth=True,
        standardise=lambda w, dof, scale, mean: (w - mean) / scale,
    )


def _l1(prior: Any, beta: Parameter) -> Steps:
    is_flat = (beta.values == 0).any()
    return Steps(
        [beta.tensor()],
        _unless(beta.values == 0, lambda variable, beta: _laplace(variable) / beta),
        _unless(np.isinf(beta.values), lambda w, beta: _log(beta / 2) - beta * pt.abs(w)),
        standardise=lambda w, beta: w if is_flat else w * beta,
    )


def _gamma(prior: Any, shape: Parameter, rate: Parameter) -> Steps:
    return Steps(
        [shape.tensor(), rate.tensor()],
        lambda variable, shape, rate: variable(pm.Gamma, shape, 1) / rate,
        lambda w, shape, rate: pm.logp(pm.Gamma.dist(shape, rate), w),
        standardise=lambda w, shape, rate: pt.maximum(_upwards(w) * rate, shape / 100),
    )


def _groups(prior: Any, beta: Parameter) -> Steps:
    """exp(-beta |w|) in n dimensions is N(0, v / beta^2) for v ~ chi-squared(n + 1)."""
    axis = int(prior.across == "components")
    is_flat = (beta.values == 0).any()

    def draw(variable: Any, beta: Any) -> Any:
        standard = variable(pm.Normal)
        size = standard.type.shape[axis]
        mixing = variable(pm.ChiSquared, size + 1, suffix="variances", without=axis)
        return standard * pt.expand_dims(pt.sqrt(mixing), axis) / beta

    def log_density(w: Any, beta: Any) -> Any:
        # Without the tiny term, PyTensor 2 rewrites the root of one square as NaN below zero.
        norms = pt.sqrt((w**2).sum(axis=axis, keepdims=True) + 1e-300)
        n = w.shape[axis].astype(float)
        log_mass = np.log(2) + n / 2 * np.log(np.pi) + pt.gammaln(n) - pt.gammaln(n / 2)
        return n * _log(beta) - log_mass - beta * norms

    def standardise(w: Any, beta: Any) -> Any:
        return w if is_flat else w * beta / pt.sqrt(w.shape[axis] + 1)

    return Steps(
        [beta.tensor()],
        _unless(beta.values == 0, draw),
        _unless(np.isinf(beta.values), log_density),
        standardise=standardise,
    )


def _jumps(prior: Any, zero_probability: Parameter, scale: Parameter) -> Steps:
    """What an exponential has left above a threshold is zero, or again exponential.

    So the mixture needs no discrete variable, and NUTS can sample it.
    """

    def draw(variable: Any, zero: Any, scale: Any) -> Any:
        z = _laplace(variable) if prior.symmetric else variable(pm.Exponential, 1)
        threshold = -pt.log1p(-zero)
        return 2 * scale * pt.where(pt.abs(z) > threshold, z - pt.sign(z) * threshold, 0)

    def standardise(w: Any, zero: Any, scale: Any) -> Any:
        w = w if prior.symmetric else _upwards(w)
        return w / (2 * scale) - pt.log1p(-zero) * pt.where(pt.eq(w, 0), 0.5, pt.sign(w))

    return Steps([zero_probability.tensor(), scale.tensor()], draw, None, standardise=standardise)


def _low_rank(prior: Any, beta: Parameter) -> Steps:
    def log_density(w: Any, beta: Any) -> Any:
        return w.size * _log(beta) - beta * pt.linalg.svd(w, compute_uv=False).sum()

    return Steps([beta.tensor()], None, log_density)


def _bounded(
    prior: Any, beta: Parameter, precision: Parameter, lower: Parameter, upper: Parameter
) -> Steps:
    flat = (beta.values == 0) & (precision.values == 0) & np.isinf(upper.values - lower.values)
    exact = lower.values == upper.values

    def log_density(w: Any, beta: Any, precision: Any, lower: Any, upper: Any) -> Any:
        logs = -beta * pt.abs(w) - precision * w**2 / 2
        if not flat.any():
            logs -= _log_mass(beta, precision, lower, upper)
        return pt.where((lower <= w) & (w <= upper), logs, -np.inf)

    def random(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
        spread = [np.full(size, values) for values in parameters]
        return BoundedLaw(*spread)._draw(rng, tuple(size))

    def draw(variable: Any, beta: Any, precision: Any, lower: Any, upper: Any) -> Any:
        def inside(w: Any, size: Any, beta: Any, precision: Any, lower: Any, upper: Any) -> Any:
            slope = beta + pt.sqrt(precision)
            reach = pt.minimum((upper - lower) / 2, 1 / pt.where(slope > 0, slope, 1))
            return pt.zeros(size) + pt.clip(0, lower + reach, upper - reach)

        steps = variable(
            pm.CustomDist,
            *(beta, precision, lower, pt.where(pt.eq(lower, upper), lower + 1, upper)),
            logp=log_density,
            random=random,
            support_point=inside,
            transform=_Between(bounds_fn=lambda *inputs: inputs[-2:]),
        )
        return pt.where(pt.eq(lower, upper), lower, steps)

    def standardise(w: Any, beta: Any, precision: Any, lower: Any, upper: Any) -> Any:
        margin = pt.minimum(upper - lower, pt.abs(w).mean(axis=0)) / 100
        return pt.clip(pt.where(lower < 0, w, _upwards(w)), lower + margin, upper - margin)

    arguments = [each.tensor() for each in (beta, precision, lower, upper)]
    return Steps(arguments, draw, _unless(exact, log_density), standardise=standardise)


def _log_mass(beta: Any, precision: Any, lower: Any, upper: Any) -> Any:
    """Of a bounded step, by the quadrature of `BoundedLaw` on each side of zero."""
    nearest = pt.abs(pt.clip(0, lower, upper))
    mass = 0
    least = nearest * (beta + precision * nearest / 2)
    for low, high in ((lower, upper), (-upper, -lower)):
        start = pt.maximum(low, nearest)
        slope = beta + precision * start + 1e-100
        reach = 90 / (slope + pt.sqrt(slope**2 + 90 * precision))
        half = pt.clip(high - start, 0, reach)[..., None] / 2
        t = start[..., None] + half * (_NODES + 1)
        fall = t * (beta[..., None] + precision[..., None] * t / 2) - least[..., None]
        mass += (half * _WEIGHTS * pt.exp(-fall)).sum(axis=-1)
    return pt.log(mass) - least


def _upwards(w: Any) -> Any:
    """The steps that rise, shrunk so that they add up to as much as all steps."""
    rises = pt.maximum(w, 0)
    return rises * pt.maximum(w.sum(axis=0), 0) / (rises.sum(axis=0) + 1e-100)


def _unless(where: np.ndarray, function: Callable[..., Any]) -> Callable[..., Any] | None:
    return None if where.any() else function


def _log(beta: Any) -> Any:
    """A normalising constant, where there is one."""
    return pt.log(pt.where(beta > 0, beta, 1))


# Class -> its steps, from the prior and its numeric parameters.
PRIORS: dict[type, Callable[..., Steps]] = {
    priors.Gaussian: _gaussian,
    priors.StudentT: _student,
    priors.L1: _l1,
    priors.Gamma: _gamma,
    priors.GroupSparse: _groups,
    priors.JumpMixture: _jumps,
    priors.LowRank: _low_rank,
    priors.Bounded: _bounded,
}


def steps_of(field: str, prior: Any, parameters: Parameters, rows: slice) -> Steps:
    """The problem's `field`, such as "prior", on those rows."""
    kind = next((kind for kind in type(prior).__mro__ if kind in PRIORS), None)
    if kind is None or not is_built_in(prior):
        raise Declined(f"PyMC cannot read the prior {type(prior).__name__}; use admm.")
    own = {}
    for name in kind.__dataclass_fields__:  # type: ignore[attr-defined]
        if not isinstance(getattr(prior, name), str | bool):
            found = parameters[f"{field}.{name}"]
            own[name] = (found.matrix() if name == "variance" else found).rows(rows)
    return PRIORS[kind](prior, **own)
