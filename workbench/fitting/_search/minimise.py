"""Minimise a smooth function of a few parameters whose units and sizes are unknown."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

Cost = Callable[[np.ndarray], float]

LOG_RANGE = 60.0  # how far a logarithm may move from its start
_ROUNDS = 12
_PROBE = 0.02  # of a parameter's width: the step for second differences


@dataclass(frozen=True, eq=False)
class Minimum:
    """`hessian` is in units of `widths`, each parameter's standard error given the others."""

    point: np.ndarray
    converged: bool
    widths: np.ndarray
    hessian: np.ndarray


def minimise(cost: Cost, start: np.ndarray, logarithmic: np.ndarray, tol: float) -> Minimum:
    """A coarse scan, then L-BFGS in units that are measured afresh until it gains nothing.

    The cost is a negative log-likelihood, and `tol` a distance in standard errors.
    """
    from scipy import optimize

    gain = tol**2 / 10
    low = np.where(logarithmic, start - LOG_RANGE, -np.inf)
    high = np.where(logarithmic, start + LOG_RANGE, np.inf)
    point = start
    widths = np.where(logarithmic | (start == 0), 1.0, np.abs(start) / 10)
    least = np.inf
    converged = False
    for _ in range(_ROUNDS):
        # Scanning again also frees a variance that has slid onto the plateau towards zero.
        point = _scan(cost, point, logarithmic, low, high, gain)
        widths = widths_at(cost, point, widths, logarithmic)
        before = cost(point)
        if converged := least - before < gain and _is_level(cost, point, widths, low, tol):
            break

        def scaled(move: np.ndarray, at: np.ndarray = point, by: np.ndarray = widths) -> float:
            return min(cost(at + by * move) - before, 1e6)  # noqa: B023

        result = optimize.minimize(
            scaled,
            np.zeros(len(point)),
            jac=lambda move: _gradient(scaled, move),
            method="L-BFGS-B",
            bounds=optimize.Bounds((low - point) / widths, (high - point) / widths),
            options={"maxiter": 40, "maxcor": 30, "ftol": gain / 1000, "gtol": tol / 10},
        )
        point, least = point + widths * result.x, before + result.fun
    hessian = _hessian(lambda move: cost(point + widths * move), len(point))
    return Minimum(point, converged, widths, hessian)


def _scan(
    cost: Cost,
    point: np.ndarray,
    logarithmic: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    gain: float,
) -> np.ndarray:
    """Move the logarithms in long strides while that helps: all together, then one by one."""
    least = cost(point)
    for direction in [logarithmic.astype(float), *np.eye(len(point))[logarithmic]]:
        for stride in (2.0, -2.0):
            trial, value = point, least
            # Upwards it also crosses level ground, beyond which a variance matters again.
            while direction.any() and value < least + (1e-3 if stride > 0 else gain / 2):
                trial = trial + stride * direction
                value = cost(trial) if ((low <= trial) & (trial <= high)).all() else np.inf
                if value < least - gain:
                    point, least = trial, value
                elif stride < 0:
                    break
    return point


def widths_at(
    cost: Cost, point: np.ndarray, guess: np.ndarray, logarithmic: np.ndarray
) -> np.ndarray:
    """For each parameter, the move that bends the cost by about 1; at most 1 for a logarithm."""
    widths = guess.copy()
    centre = cost(point)
    for index, axis in enumerate(np.eye(len(point))):
        largest = 1.0 if logarithmic[index] else np.inf
        for attempt in range(16):
            move = widths[index] * axis
            bend = abs(cost(point + move) + cost(point - move) - 2 * centre)
            reach = 1e3 if attempt < 4 else 2.0
            factor = np.clip(1 / np.sqrt(bend + 1e-300), 1 / reach, reach)
            factor = min(factor, largest / widths[index])
            widths[index] *= factor
            if 0.5 < factor < 2:
                break
    return widths


def _is_level(
    cost: Cost, point: np.ndarray, widths: np.ndarray, low: np.ndarray, tol: float
) -> bool:
    slopes = _gradient(lambda move: cost(point + widths * move), np.zeros(len(point)))
    return bool(((np.abs(slopes) < tol) | (point <= low + 1e-9)).all())


def _gradient(cost: Cost, point: np.ndarray) -> np.ndarray:
    steps = 1e-3 * np.eye(len(point))
    return np.array([cost(point + step) - cost(point - step) for step in steps]) / 2e-3


def _hessian(cost: Cost, size: int) -> np.ndarray:
    steps = _PROBE * np.eye(size)
    centre = cost(np.zeros(size))

    def bend(step: np.ndarray) -> float:
        return (cost(step) + cost(-step) - 2 * centre) / _PROBE**2

    hessian = np.diag([bend(step) for step in steps])
    for i, j in combinations(range(size), 2):
        hessian[i, j] = hessian[j, i] = (
            bend(steps[i] + steps[j]) - hessian[i, i] - hessian[j, j]
        ) / 2
    return hessian
