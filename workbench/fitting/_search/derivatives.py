"""A cost's gradient, widths and Hessian: from what it knows of them, and else by differences.

A coordinate's *width* is its standard error given the others, which is the unit of every step.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

Function = Callable[[np.ndarray], float]

# The range of a logarithm's width. It seems narrower only far from the minimum, where the cost is
# so large that a smaller step would be lost in its rounding.
LOG_WIDTHS = (1e-4, 1.0)


class Expansion(NamedTuple):
    """A cost's (D,) `gradient` and rough `curvatures` at a point, with NaN where it has none; and
    a function, perhaps cheaper, whose differences there are the cost's."""

    gradient: np.ndarray
    curvatures: np.ndarray
    nearby: Function


class Cost(Protocol):
    """A negative log-likelihood of a (D,) point, which is infinite outside the model.

    Attributes:
        error: how far its values may disagree with its gradient, beyond rounding.
    """

    error: float

    def __call__(self, point: np.ndarray, /) -> float: ...

    def expansion(self, point: np.ndarray, widths: np.ndarray, /) -> Expansion:
        """At the point of the last call, whose cost was finite."""


@contextmanager
def quietly() -> Iterator[None]:
    """Without the warnings of points that are only tried."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def gradient(cost: Cost, expansion: Expansion, point: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """In units of the widths. Differences are central, unless the cost has a larger error anyway
    or one side is outside the model."""
    slopes = expansion.gradient * widths
    centre = cache(lambda: expansion.nearby(point))
    for index in np.flatnonzero(np.isnan(slopes)):
        step = 1e-3 * widths * _axis(index, point)
        ahead = expansion.nearby(point + step)
        behind = np.inf if cost.error and ahead < np.inf else expansion.nearby(point - step)
        slopes[index] = (ahead - behind) / 2e-3
        if not np.isfinite(slopes[index]):
            slopes[index] = (ahead - centre() if ahead < np.inf else centre() - behind) / 1e-3
    return slopes


def measured_widths(
    cost: Function, point: np.ndarray, guess: np.ndarray, logarithmic: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """For the coordinates in `mask`, the move that bends the cost by about 1. The others keep
    their `guess`."""
    widths = guess.copy()
    centre = cost(point) if mask.any() else np.nan
    for index in np.flatnonzero(mask):
        least, most = LOG_WIDTHS if logarithmic[index] else (0, np.inf)
        for attempt in range(16):
            move = widths * _axis(index, point)
            bend = abs(cost(point + move) + cost(point - move) - 2 * centre)
            reach = 1e3 if attempt < 4 else 2.0
            factor = np.clip(1 / np.sqrt(bend + 1e-300), 1 / reach, reach)
            factor = np.clip(factor, least / widths[index], most / widths[index])
            widths[index] *= factor
            if 0.5 < factor < 2:
                break
        else:
            widths[index] = guess[index] if bend < 1e-6 else widths[index]  # it has no effect
    return widths


def hessian(cost: Cost, point: np.ndarray, widths: np.ndarray, probe: float) -> np.ndarray:
    """In units of the widths, from gradients at `probe` widths to each side, or else NaN."""

    def slopes(move: np.ndarray) -> np.ndarray:
        if cost(point + move) == np.inf:
            return np.full(len(point), np.nan)
        return gradient(cost, cost.expansion(point + move, widths), point + move, widths)

    steps = probe * np.diag(widths)
    rows = np.array([slopes(step) - slopes(-step) for step in steps]) / (2 * probe)
    lost = np.isnan(rows).all(axis=1)
    return np.where(lost[:, None] | lost, np.diag(rows.diagonal()), (rows + rows.T) / 2)


def second_differences(
    cost: Function, point: np.ndarray, widths: np.ndarray, probe: float
) -> np.ndarray:
    """The same Hessian from values alone: a quarter as many as differences of differences take."""
    steps = probe * np.diag(widths)
    centre = cost(point)

    def bend(step: np.ndarray) -> float:
        return (cost(point + step) + cost(point - step) - 2 * centre) / probe**2

    found = np.diag([bend(step) for step in steps])
    for i, j in combinations(range(len(point)), 2):
        found[i, j] = found[j, i] = (bend(steps[i] + steps[j]) - found[i, i] - found[j, j]) / 2
    return found


def irregular(count: int) -> np.ndarray:
    """Numbers between 0 and 1 that follow no pattern of rows and columns."""
    return np.sqrt(2) * np.arange(1, count + 1) ** 2 % 1


def _axis(index: int, point: np.ndarray) -> np.ndarray:
    return np.arange(len(point)) == index
