"""Maxima at zero, which a search in logarithms can only approach."""

import numpy as np

from workbench.fitting._search import Cost

_SAME = 1e-5  # a difference in log-likelihood that means nothing
_STRIDES = 60


def at_zero(cost: Cost, point: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point with minus infinity for each logarithm whose best value that is, and for each of
    those the logarithm at which the cost has risen by 1/2. The rest of that is NaN.

    The cost at zero must be its limit: exact data have a density of another dimension.
    """
    least, rises = cost(point), np.full(len(point), np.nan)
    for index in np.flatnonzero(candidates):

        def excess(logarithm: float, index: int = index) -> float:
            trial = point.copy()  # noqa: B023
            trial[index] = logarithm
            return min(cost(trial) - least, 1e6)

        if not abs(excess(-np.inf)) < _SAME:
            continue
        # A parameter that never matters is undetermined, not zero.
        ahead = point[index] + 2.0 * np.arange(1, _STRIDES)
        if (high := next((at for at in ahead if excess(at) > 0.5), None)) is not None:
            from scipy import optimize

            rises[index] = optimize.brentq(lambda at: excess(at) - 0.5, high - 2, high, xtol=1e-3)
            point = np.where(np.arange(len(point)) == index, -np.inf, point)
    return point, rises
