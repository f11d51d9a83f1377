"""Maxima at zero, which a search in logarithms can only approach."""

import numpy as np

from workbench.fitting._search.derivatives import Function

_SAME = 1e-4  # a difference in log-likelihood that means nothing
_STRIDES = 60


def at_zero(
    cost: Function, point: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The point with minus infinity for each logarithm whose best value that is, and for each of
    those the logarithm at which the cost has risen by 1/2. The rest of that is NaN.

    The cost at zero must be its limit: exact data have a density of another dimension.
    """
    least = cost(point) if candidates.any() else np.nan
    rises = np.full(len(point), np.nan)
    for index in np.flatnonzero(candidates):
        zeroed = _moved(point, index, -np.inf)
        if abs(cost(zeroed) - least) < _SAME:
            rises[index] = rise(cost, point, index)
            # A parameter that never matters is undetermined, not zero.
            point = point if np.isnan(rises[index]) else zeroed
    return point, rises


def rise(cost: Function, point: np.ndarray, index: int, stride: float = 2.0) -> float:
    """The logarithm at `index`, in the direction of `stride`, at which the cost has risen by 1/2.

    NaN if it never does.
    """
    from scipy import optimize

    least = cost(point)

    def excess(logarithm: float) -> float:
        return min(cost(_moved(point, index, logarithm)) - least, 1e6) - 0.5

    for far in point[index] + stride * np.arange(1, _STRIDES):
        if excess(far) > 0:
            return optimize.brentq(excess, far - stride, far, xtol=1e-3)
    return np.nan


def _moved(point: np.ndarray, index: int, value: float) -> np.ndarray:
    return np.where(np.arange(len(point)) == index, value, point)
