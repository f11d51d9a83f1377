"""The compiled passes of `_certificate`, over entries in the order of the smoother's layout."""

import numpy as np

from workbench._numerics.compiled import kernel, summing_kernel
from workbench._numerics.optimality import PIN_ROUNDING, ROUNDING
from workbench.admm._passes import CENTRE, CONSENSUS, FORCE, MULTIPLIER, POINT, WEIGHT


@kernel
def copy_points(rows: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Put one block's own values in place of the consensus's: its copies, and its pins."""
    u, centre, weight = rows[POINT, start:stop], rows[CENTRE, start:], rows[WEIGHT, start:]
    for i in range(len(u)):
        own = u[i] if centre[i] != centre[i] else out[i]
        out[i] = centre[i] if weight[i] == np.inf else own


@kernel
def forces(rows: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> None:
    """Those of a consensus step that only balances the multipliers."""
    a, y, force = rows[CONSENSUS], rows[MULTIPLIER], rows[FORCE]
    for i in range(len(a)):
        direct = (centres[i] - a[i]) * (weights[i] if weights[i] < np.inf else 1.0)
        force[i] = direct if centres[i] == centres[i] else -y[i]


@kernel
def direct_duals(
    a: np.ndarray,
    moves: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Where that step takes each direct entry, unless its move is lost in rounding."""
    for i in range(len(a)):
        moved = a[i] + moves[i] if abs(moves[i]) > 0.1 * ROUNDING * sizes[i] else a[i]
        duals[i] = centres[i] if weights[i] == np.inf else moved


@kernel
def snap(
    rows: np.ndarray, located: np.ndarray, rounding: float, margin: float, start: int, stop: int
) -> bool:
    """Let each entry take its block's own value, if that differs by its `rounding` alone, or for a
    direct entry its `margin`. Returns whether some pin is missed."""
    points, sizes = located[0, start:stop], located[1, start:]
    a, u = rows[CONSENSUS, start:], rows[POINT, start:]
    weight, centre, missed = rows[WEIGHT, start:], rows[CENTRE, start:], 0
    for i in range(len(points)):
        pinned, split, tracked, copy, pin = (
            weight[i] == np.inf,
            centre[i] != centre[i],
            a[i],
            u[i],
            centre[i],
        )
        own = pin if pinned else copy if split else tracked if weight[i] else points[i]
        allowed = rounding if split else margin * (PIN_ROUNDING / ROUNDING if pinned else 1)
        near = abs(points[i] - own) <= allowed * sizes[i]
        points[i] = own if near else points[i]
        missed += pinned & (not near)
    return missed > 0


@kernel
def curvatures(
    a: np.ndarray,
    y: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
    size: float,
    share: float,
    out: np.ndarray,
) -> None:
    """The slight quadratic. An entry's whole size is the distance over which its multiplier would
    cost its part of the objective; or, if that is less, the larger of its column's mean size and
    the noise of the data."""
    length, width = a.shape
    each = size / a.size + 1e-100
    for p in range(width):
        squares = 0.0
        for n in range(length):
            squares += a[n, p] ** 2 if centres[n, p] != centres[n, p] else 0.0
        spread, inverse = each * length / squares, 1 / each
        for n in range(length):
            out[n, p] = share * max(y[n, p] ** 2 * inverse, min(scales[n, p], spread))


@summing_kernel
def keep_duals(work: np.ndarray, a: np.ndarray, centres: np.ndarray, duals: np.ndarray) -> float:
    """Take the proximal points of entries that are not direct; returns the slight quadratic."""
    curvature, point, total = work[0], work[2], 0.0
    for i in range(len(a)):
        split, own, cost = centres[i] != centres[i], point[i], curvature[i] * (point[i] - a[i]) ** 2
        duals[i] = own if split else duals[i]
        total += 0.5 * cost if split else 0.0
    return total


@summing_kernel
def work(
    multipliers: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    duals: np.ndarray,
    points: np.ndarray,
) -> float:
    """The sum of y (dual - point). A direct entry's y is its exact slope at its rounded dual, so
    that its share of the gap is a square, and cannot cancel that of another."""
    total = 0.0
    for i in range(len(points)):
        own, given = weights[i] * (duals[i] - centres[i]), multipliers[i]
        total += (own if own == own else given) * (duals[i] - points[i])
    return total
