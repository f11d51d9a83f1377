"""Minimise a negative log-likelihood whose parameters' units and sizes are unknown.

SciPy's L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) runs in rounds. Before each, the widths are found
afresh, and logarithms that are far off move in long strides. It works in units of the widths, so
its tolerance is a distance in standard errors, whatever the data's units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from workbench.fitting._search import derivatives, strides
from workbench.fitting._search.derivatives import Cost

Watch = Callable[[np.ndarray, float], None]  # is told each new point and its cost

FEW = 20  # coordinates, whose widths and Hessian are cheap to measure
LOG_RANGE = 100.0  # how far a logarithm may move from its start
ROUGH_TOL = 0.02  # for a cost that has an error
_ROUNDS = 12
_ROUNDING = 1e-7  # of a cost


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a search ended, and its last widths. Its curvature takes 2 D gradients to `measure`."""

    point: np.ndarray
    converged: bool
    widths: np.ndarray
    measure: Callable[[], tuple[np.ndarray, np.ndarray]]

    @cached_property
    def curvature(self) -> tuple[np.ndarray, np.ndarray]:
        """The (D,) widths, and the Hessian in those units, with NaN where it is not known."""
        widths, hessian = self.measure()
        # A probe that found no likelihood must not pass for a standard error of zero.
        return widths, np.where(np.isinf(hessian), np.nan, hessian)


class _Iterate(NamedTuple):
    """A move in widths; the cost there; the value that L-BFGS-B was told; and the gradient."""

    move: np.ndarray
    cost: float
    told: float
    slopes: np.ndarray


def minimise(
    cost: Cost, start: np.ndarray, logarithmic: np.ndarray, arrays: list[np.ndarray], watch: Watch
) -> Minimum:
    """Until the gradient is zero, and no long stride helps.

    `logarithmic` is a mask of the coordinates, and so is each of the real `arrays` among them.
    """
    tol = ROUGH_TOL if cost.error else 1e-3 if len(start) <= FEW else 0.01
    limits = start + np.where(logarithmic, LOG_RANGE, np.inf) * [[-1], [1]]
    first_round = 20 if len(start) <= FEW else 5  # iterations; rough widths cost nothing to renew
    point = start
    widths = _first_widths(start, logarithmic)
    stalled = converged = False
    for turn in range(_ROUNDS):
        here, widths = _measure(cost, point, widths, logarithmic)
        loose = logarithmic & strides.is_loose(here.slopes, widths, cost.error)
        moved = strides.scan(cost, point, here.cost, loose, arrays, limits, tol**2 / 10)
        if turn and moved is point:
            converged = bool(np.linalg.norm(here.slopes) < tol)
            if converged or stalled:
                break
        if moved is not point:
            here, widths = _measure(cost, moved, widths, logarithmic)
        level = ~logarithmic & (moved == 0) & (np.abs(here.slopes) < tol)
        if not turn and (mask := np.any([level, *arrays], axis=0)).any():
            moved = strides.nudged(cost, moved, widths * mask)
            here, widths = _measure(cost, moved, widths, logarithmic)
        reach = np.where(logarithmic, 2 * 2**turn, np.inf) * [[-1], [1]]
        bounds = np.clip(limits - moved, *reach) / widths
        move = _descend(cost, moved, widths, here, bounds, tol, first_round * 2**turn, watch)
        stalled = bool(np.linalg.norm(move) < tol / 100)
        point = moved + widths * move
    measure = partial(_curvature, cost, point, widths, logarithmic, len(start) > FEW)
    return Minimum(point, converged, widths, measure)


def stopped_at(cost: Cost, point: np.ndarray, logarithmic: np.ndarray) -> Minimum:
    """The end of a search that was cut short."""
    widths = _first_widths(point, logarithmic)
    measure = partial(_curvature, cost, point, widths, logarithmic, rough=True)
    return Minimum(point, False, widths, measure)


def _first_widths(start: np.ndarray, logarithmic: np.ndarray) -> np.ndarray:
    return np.where(logarithmic | (start == 0), 1.0, np.abs(start) / 10)


def _curvature(
    cost: Cost, point: np.ndarray, widths: np.ndarray, logarithmic: np.ndarray, rough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The widths, measured anew if they are `rough`, and the Hessian in those units."""
    cost(point)
    expansion = cost.expansion(point, widths)
    every = np.full(len(point), rough)
    widths = derivatives.measured_widths(expansion.nearby, point, widths, logarithmic, every)
    if not cost.error:
        if np.isnan(expansion.gradient).all():
            return widths, derivatives.second_differences(cost, point, widths, 0.02)
        return widths, derivatives.hessian(cost, point, widths, 0.02)
    # A probe that reaches another of the cost's branches shows as a negative curvature.
    for probe in (0.15, 1.0):
        hessian = derivatives.hessian(cost, point, widths, probe)
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > -0.02:
            return widths, hessian
    return widths, np.eye(len(point))


def _measure(
    cost: Cost, point: np.ndarray, widths: np.ndarray, logarithmic: np.ndarray
) -> tuple[_Iterate, np.ndarray]:
    """The cost and gradient at the point, and new widths. Those of many coordinates are rough."""
    value = cost(point)
    expansion = cost.expansion(point, widths)
    known = expansion.curvatures > 0
    widths = np.where(known, expansion.curvatures**-0.5, widths)
    widths = np.where(logarithmic, np.clip(widths, *derivatives.LOG_WIDTHS), widths)
    unknown = ~known | (len(point) <= FEW)
    widths = derivatives.measured_widths(expansion.nearby, point, widths, logarithmic, unknown)
    slopes = derivatives.gradient(cost, expansion, point, widths)
    return _Iterate(np.zeros(len(point)), value, 0.0, slopes), widths


def _descend(
    cost: Cost,
    start: np.ndarray,
    widths: np.ndarray,
    accepted: _Iterate,
    bounds: np.ndarray,
    tol: float,
    iterations: int,
    watch: Watch,
) -> np.ndarray:
    """The move, in widths, that one run of L-BFGS-B makes from the `accepted` start."""
    from scipy import optimize

    tried = accepted

    def evaluate(move: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal tried
        if not (step := move - accepted.move).any():
            return accepted.told, accepted.slopes
        point = start + widths * move
        value = cost(point)
        rise = value - accepted.cost
        promised = abs(step @ accepted.slopes)
        slopes = np.full(len(move), np.nan)
        if rise < 100 * promised + cost.error + _ROUNDING:
            slopes = derivatives.gradient(cost, cost.expansion(point, widths), point, widths)
        if not np.isfinite(slopes).all():  # the step went too far, so let the line search retreat
            return accepted.told + promised, np.zeros(len(move))
        # Within the values' error the slopes know better, as in Hager and Zhang (2005).
        by_slopes = step @ (slopes + accepted.slopes) / 2
        if abs(by_slopes - rise) < cost.error + _ROUNDING:
            rise = by_slopes
        tried = _Iterate(move.copy(), value, accepted.told + rise, slopes)
        return tried.told, slopes

    def accept(move: np.ndarray) -> None:
        nonlocal accepted
        accepted = tried
        watch(start + widths * accepted.move, accepted.cost)
        projected = np.clip(move - accepted.slopes, *bounds) - move
        if np.linalg.norm(projected) < tol / (2 if cost.error or len(move) > FEW else 20):
            raise StopIteration

    optimize.minimize(
        evaluate,
        accepted.move,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*bounds),
        callback=accept,
        options={"maxiter": iterations, "maxcor": 50, "ftol": 0, "gtol": tol / 1000},
    )
    return accepted.move
