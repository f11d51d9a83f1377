"""Rho for a penalty that cannot give its curvature: from the secant between two iterations."""

import math

import numpy as np

from workbench._numerics.blocks import Penalty
from workbench._numerics.compiled import inlined, kernel, summing_kernel
from workbench.admm._passes import (
    CONSENSUS,
    GRADIENT,
    MULTIPLIER,
    OLD_GRADIENT,
    OLD_POINT,
    POINT,
    RELAXATION,
    RHO,
    SCALE,
)

# The largest factor by which rho may move, the least rho / scale, and the largest rho |a| / |y|.
Limits = tuple[float, float, float]

_HIGHEST = 1e20  # rho / scale
_ROUNDING = 1e-14


def retune(
    rows: np.ndarray,
    span: slice,
    shape: tuple[int, int],
    penalty: Penalty,
    iteration: int,
    headroom: float,
) -> None:
    """Adapt one block's rho and relaxation, as finely as its proximal step allows.

    Rho multiplies the rounding of a, and 1 / rho that of y; `headroom` caps both factors.
    """
    coupled = penalty.coupled
    stride = 30.0 if penalty.smooth and penalty.convex else 4.0
    lowest = 1 / headroom
    if not penalty.convex:
        # Only a rho above the negative curvature is safe. If that is not enough, more is.
        lowest = 0.25 * 1.02 ** min(max(iteration - 200, 0), 150)
    limits = stride, lowest, headroom
    if iteration > 1 and not coupled:
        _retune_entries(rows, span.start, span.stop, limits)
    elif iteration > 1:
        groups = tuple(1 if axis in coupled else count for axis, count in enumerate(shape))
        # One rho for a mix of kinks and flats has no curvature to settle on: follow it slowly.
        damping = max(2 / iteration, 0.15) * 0.99 if len(coupled) == 2 else 1.0
        _retune_groups(rows, span.start, shape, groups, limits, damping)
    rows[OLD_POINT, span], rows[OLD_GRADIENT, span] = rows[POINT, span], rows[GRADIENT, span]


@inlined
def _retuned(
    rho: float,
    scale: float,
    moved: float,
    turned: float,
    together: float,
    size: float,
    pull: float,
    limits: Limits,
) -> tuple[float, float]:
    """A new rho and relaxation from du^2, dg^2, du dg, a^2 and y^2, summed over a group.

    Rho moves, by at most the factor `stride`, towards the secant curvature |dg| / |du|: up at a
    kink, down on a linear piece, and to the true curvature where there is one. The relaxation is
    2 where rho matches the curvature, which is then Newton's step, and 1 where it cannot.
    """
    stride, lowest, headroom = limits
    noise = _ROUNDING**2 * (size * rho * rho + pull) + 1e-300
    wanted = math.sqrt((turned + noise) / (moved * rho * rho + noise))
    if together < 0:  # negative curvature: only a much larger rho is stable
        wanted *= 8
    highest = min(max(headroom * math.sqrt(pull / (size + 1e-300)), scale), _HIGHEST * scale)
    rho = max(min(rho * min(max(wanted, 1 / stride), stride), highest), lowest * scale)
    match = 2 * rho * together / (moved * rho * rho + turned + 1e-300)
    return rho, 1 + max(match, 0.0)


@kernel
def _retune_entries(rows: np.ndarray, start: int, stop: int, limits: Limits) -> None:
    a, y, rho = rows[CONSENSUS, start:stop], rows[MULTIPLIER, start:], rows[RHO, start:]
    u, old_u = rows[POINT, start:], rows[OLD_POINT, start:]
    g, old_g = rows[GRADIENT, start:], rows[OLD_GRADIENT, start:]
    scale, relaxation = rows[SCALE, start:], rows[RELAXATION, start:]
    for i in range(len(a)):
        du, dg = u[i] - old_u[i], g[i] - old_g[i]
        rho[i], relaxation[i] = _retuned(
            rho[i], scale[i], du * du, dg * dg, du * dg, a[i] ** 2, y[i] ** 2, limits
        )


@summing_kernel
def _retune_groups(
    rows: np.ndarray,
    start: int,
    shape: tuple[int, int],
    groups: tuple[int, int],
    limits: Limits,
    damping: float,
) -> None:
    """The same with one rho for each group; each of `groups` is 1 or its axis's whole length.

    Rho moves by the power `damping` of the wanted factor.
    """
    (length, width), (down, across) = shape, groups
    sums = np.zeros((down, 5, width))
    for n in range(length):
        total, first = sums[min(n, down - 1)], np.uint64(start + n * width)
        for p in range(np.uint64(width)):
            du = rows[POINT, first + p] - rows[OLD_POINT, first + p]
            dg = rows[GRADIENT, first + p] - rows[OLD_GRADIENT, first + p]
            total[0, p] += du * du
            total[1, p] += dg * dg
            total[2, p] += du * dg
        for p in range(np.uint64(width)):
            total[3, p] += rows[CONSENSUS, first + p] ** 2
            total[4, p] += rows[MULTIPLIER, first + p] ** 2
    for n in range(down):
        s = sums[n]
        for p in range(1, width if across == 1 else 0):
            for kind in range(5):
                s[kind, 0] += s[kind, p]
        for p in range(across):
            old, scale = rows[RHO, start + n * width + p], rows[SCALE, start + n * width + p]
            rho, relaxation = _retuned(
                old, scale, s[0, p], s[1, p], s[2, p], s[3, p], s[4, p], limits
            )
            s[0, p], s[1, p] = old * (rho / old) ** damping, relaxation if damping == 1 else 1.5
        for p in range(across, width):
            s[0, p], s[1, p] = s[0, 0], s[1, 0]
    for n in range(length):
        tuned, first = sums[min(n, down - 1)], np.uint64(start + n * width)
        for p in range(np.uint64(width)):
            rows[RHO, first + p], rows[RELAXATION, first + p] = tuned[0, p], tuned[1, p]
