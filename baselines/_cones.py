"""Each distribution in CVXPY's words: a few pieces, each a cost of some entries u of M x.

A piece's `data` become CVXPY parameters. All else in it is the form that is compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from workbench import Declined, Problem, measurements, priors

# The nuclear norm is a semidefinite cone of side N + K, and an iteration costs its sixth power.
_LARGEST_CONE = 120


class Piece(NamedTuple):
    """`cost(cp, u, *data, *fixed)`, an expression or a constraint, for u = (scale M x)[where].

    `where`, `scale` and the data broadcast to the (n, P) shape of M x.
    """

    cost: Callable[..., Any]
    where: Any
    scale: Any = 1.0
    data: tuple[Any, ...] = ()
    fixed: tuple[Any, ...] = ()


def linear(cp: Any, u: Any, slope: Any) -> Any:
    return slope @ u


def squares(cp: Any, u: Any, shift: Any) -> Any:
    return cp.sum_squares(u + shift) / 2


def absolutes(cp: Any, u: Any, weight: Any) -> Any:
    return weight @ cp.abs(u)


def deviations(cp: Any, u: Any, shift: Any) -> Any:
    return cp.norm1(u + shift)


def hubers(cp: Any, u: Any, shift: Any, threshold: float) -> Any:
    return cp.sum(cp.huber(u + shift, threshold)) / 2


def _exponentials(cp: Any, u: Any, shift: Any) -> Any:
    return cp.sum(cp.exp(u + shift))


def _softplus(cp: Any, u: Any, weight: Any, shift: np.ndarray) -> Any:
    return weight @ cp.logistic(u + shift)


def _logarithms(cp: Any, u: Any, weight: Any) -> Any:
    return -(weight @ cp.log(u))


def equal(cp: Any, u: Any, value: Any) -> Any:
    return u == value


def zero(cp: Any, u: Any) -> Any:
    return u == 0


def _equalities(where: Any, value: Any) -> list[Piece]:
    return [Piece(zero, where & (value == 0)), Piece(equal, where & (value != 0), data=(value,))]


def at_least(cp: Any, u: Any, value: Any) -> Any:
    return u >= value


def _norms(cp: Any, u: Any, beta: np.ndarray, shape: tuple[int, int], axis: int) -> Any:
    return beta @ cp.norm(cp.reshape(u, shape, order="C"), 2, axis=axis)


def _nuclear(cp: Any, u: Any, shape: tuple[int, int]) -> Any:
    return cp.norm(u) if min(shape) == 1 else cp.normNuc(cp.reshape(u, shape, order="C"))


# These multiply a convex function by their data, which CVXPY must know to be non-negative.
WEIGHTED = (absolutes, _softplus, _logarithms)
EXPONENTIAL = (_exponentials, _softplus)


def _gaussian(seen: Any, y: Any, offset: Any, variance: Any) -> list[Piece]:
    exact = variance == 0
    root = np.where(exact, 1, variance) ** -0.5
    return [
        Piece(squares, seen & ~exact, root, (root * (offset - y),)),
        *_equalities(seen & exact, y - offset),
    ]


def _logistic(seen: Any, y: Any, weight: Any, shift: Any) -> list[Piece]:
    return [
        Piece(_softplus, seen, 1.0, (weight,), (shift[seen],)),
        Piece(linear, seen, 1.0, (-y,)),
    ]


def _volatility(seen: Any, y: Any, offset: Any) -> list[Piece]:
    shift = np.log(np.where(y == 0, 1, y**2) / 2) - offset
    return [
        Piece(_exponentials, seen & (y != 0), -1.0, (shift,)),
        Piece(linear, seen, 1.0, (0.5,)),
    ]


# Family -> its pieces, from the mask of what is seen, y, the offset and its own parameters.
LOSSES: dict[str, Callable[..., list[Piece]]] = {
    "gaussian": _gaussian,
    "binomial": lambda seen, y, offset, trials: _logistic(seen, y, trials, offset),
    "negative-binomial": lambda seen, y, offset, dispersion, exposure: _logistic(
        seen, y, y + dispersion, offset + np.log(exposure / dispersion)
    ),
    "poisson": lambda seen, y, offset, exposure: [
        Piece(_exponentials, seen, data=(offset + np.log(exposure),)),
        Piece(linear, seen, data=(-y,)),
    ],
    "volatility": _volatility,
    "huber": lambda seen, y, offset, threshold, scale: [
        Piece(hubers, seen, 1 / scale, ((offset - y) / scale,), (threshold[0, 0],))
    ],
    "laplace": lambda seen, y, offset, scale: [
        Piece(deviations, seen, 1 / scale, ((offset - y) / scale,))
    ],
}


def channels_of(measurement: Any) -> tuple[Any, ...]:
    """A measurement's plain arrays, whatever the prior beside it."""
    return Problem(measurement, priors.Gaussian()).state_space().channels


def loss_pieces(channels: Any) -> list[Piece]:
    if channels.family not in LOSSES:
        raise Declined(f"cvxpy has no convex form of a {channels.family} loss; use admm.")
    seen = ~np.isnan(channels.y)
    return LOSSES[channels.family](seen, channels.y, channels.offset, **channels.parameters)


def _bounded(rows: np.ndarray, beta: Any, precision: Any, lower: Any, upper: Any) -> list[Piece]:
    exact = np.isinf(beta) | np.equal(lower, upper)
    free = rows & ~exact
    one_sided = np.greater_equal(lower, 0) | np.less_equal(upper, 0)
    return [
        Piece(absolutes, free & (beta > 0) & ~one_sided, data=(beta,)),
        Piece(linear, free & (beta > 0) & one_sided, data=(np.where(lower >= 0, beta, -beta),)),
        Piece(squares, free & (precision > 0), np.sqrt(precision), (0.0,)),
        *_equalities(rows & exact, np.where(np.isinf(beta), 0, lower)),
        Piece(at_least, free & np.isfinite(lower), data=(lower,)),
        Piece(at_least, free & np.isfinite(upper), -1.0, (-upper,)),
    ]


def _groups(prior: Any, rows: np.ndarray) -> list[Piece]:
    axis = int(prior.across == "components")
    exact = np.isinf(prior.beta)
    free = rows & ~exact & (prior.beta > 0)
    shape = int(free.any(axis=1).sum()), int(free.any(axis=0).sum())
    beta = np.full(rows.shape, prior.beta).max(axis=axis)[free.any(axis=axis)]
    return [
        Piece(_norms, free, fixed=(beta, shape, axis)),
        Piece(zero, rows & exact),
    ]


def _low_rank(prior: Any, rows: np.ndarray) -> list[Piece]:
    shape = int(rows[:, 0].sum()), rows.shape[1]
    if min(shape) > 1 and sum(shape) > _LARGEST_CONE:
        raise Declined(f"cvxpy can hold a nuclear norm only up to N + K = {_LARGEST_CONE}.")
    return [Piece(_nuclear, rows, prior.beta, fixed=(shape,))]


# Class -> its pieces, from the prior and the (N, K) mask of the rows that it covers.
PRIORS: dict[type, Callable[[Any, np.ndarray], list[Piece]]] = {
    priors.Gaussian: lambda p, rows: _gaussian(rows, p.mean, 0.0, np.asarray(p.variance)),
    priors.L1: lambda p, rows: _bounded(rows, p.beta, 0.0, -np.inf, np.inf),
    priors.Bounded: lambda p, rows: _bounded(rows, p.beta, p.precision, p.lower, p.upper),
    priors.Gamma: lambda p, rows: [
        Piece(linear, rows, data=(p.rate,)),
        Piece(_logarithms, rows, data=(p.shape - 1,)),
    ],
    priors.GroupSparse: _groups,
    priors.LowRank: _low_rank,
}


def prior_pieces(prior: Any, rows: np.ndarray) -> tuple[np.ndarray | None, list[Piece]]:
    """The (N, K, K) matrices that come before the prior, or None; and its pieces."""
    if type(prior) not in PRIORS:
        raise Declined(f"cvxpy has no convex form of the prior {type(prior).__name__}; use admm.")
    if np.ndim(getattr(prior, "variance", 0)) < 2:
        return None, PRIORS[type(prior)](prior, rows)
    # Correlated steps are whitened as a measurement of their mean would be.
    mean = np.full(rows.shape, prior.mean)
    variance = prior.variance
    variance = variance[0] if variance.ndim == 3 and len(variance) == 1 else variance
    (white,) = channels_of(measurements.Gaussian(mean, variance=variance))
    return white.gain, _gaussian(rows, white.y, white.offset, **white.parameters)
