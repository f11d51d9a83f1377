"""Weighted rows reduced to a triangle, by Householder's reflections with complete pivoting.

The weights stay apart from the rows, so they may be infinite, or negative. With this pivoting each
row keeps its own digits, however much heavier the others are (Cox and Higham, 1998). An exact
pivot makes the reflection a plain elimination, which is its limit (Gulliksson and Wedin, 1992).

The `pivots` and `vectors` of the reflections are enough to do the same to a right-hand side.
"""

import numpy as np

from workbench._numerics.compiled import helper, kernel

PIVOT = np.dtype(
    [
        ("row", np.int64),  # -1 if no row was left
        ("column", np.int64),
        ("reciprocal", float),  # of the pivot's entry
        ("norm", float),  # of its column, in units of the pivot
        ("weight", float),  # of the triangle's row
        ("log_scale", float),  # of the factor by which an infinite weight would have grown
    ]
)
# For each other row: its entry in the pivot's column, and its share in the triangle's row.
VECTOR = np.dtype([("entry", float), ("share", float)])
# A difference this small beside its terms is rounding. Left in, a heavy weight would make it count.
CANCELLED = 1e-12
_CANCELLED_IF_EXACT = 1e-10
_HEAVIEST = 1e250  # a weight that grows beyond this counts as infinite


@kernel
def triangularise(
    rows: np.ndarray,
    weights: np.ndarray,
    log_scales: np.ndarray,
    high: int,
    triangle: np.ndarray,
    pivots: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Clear the K columns before `high` of the rows, which are zero from `high` on.

    The K rows that take them up go to `triangle`, each with 1 at its pivot, and leave a weight of
    zero in their old places.
    """
    largest = np.zeros(rows.shape)  # that each entry has been, which sets its rounding
    for stage in range(len(pivots)):
        pivot = pivots[stage]
        row, column = _choose_pivot(rows, weights, high - len(pivots), high)
        pivot["row"] = row
        pivot["column"] = column
        pivot["weight"] = 0.0
        pivot["log_scale"] = 0.0
        if row < 0:
            continue
        heaviest = weights[row]
        weights[row] = 0.0
        reciprocal = 1 / rows[row, column]
        square = 1.0
        for k in range(high):
            triangle[stage, k] = rows[row, k]
        for i in range(len(rows)):
            entry = rows[i, column] if weights[i] else 0.0
            share = 0.0
            if entry and heaviest < np.inf:
                share = weights[i] / heaviest * entry * reciprocal
                square += share * entry * reciprocal
                for k in range(high):
                    triangle[stage, k] += share * rows[i, k]
            vectors[stage, i]["entry"], vectors[stage, i]["share"] = entry, share
        square = max(square, 1e-30)
        norm = np.sqrt(square)
        weight = heaviest * square / reciprocal / reciprocal
        if weight > _HEAVIEST:
            grown = log_scales[row] if heaviest == np.inf else np.log(heaviest * square)
            weight = np.inf
            pivot["log_scale"] = grown - 2 * np.log(abs(reciprocal))
        pivot["reciprocal"], pivot["norm"], pivot["weight"] = reciprocal, norm, weight
        scale = reciprocal / square
        blend = 1 / (1 + norm)
        for k in range(high):
            triangle[stage, k] *= scale
            rows[row, k] = (rows[row, k] * reciprocal + norm * triangle[stage, k]) * blend
        triangle[stage, column] = rows[row, column] = 1.0
        for i in range(len(rows)):
            entry = vectors[stage, i]["entry"]
            if entry:
                limit = _CANCELLED_IF_EXACT if weights[i] == np.inf else CANCELLED
                for k in range(high):
                    left = rows[i, k] - entry * rows[row, k]
                    largest[i, k] = max(largest[i, k], abs(rows[i, k]))
                    noise = max(limit * abs(rows[i, k]), CANCELLED * largest[i, k])
                    rows[i, k] = left if abs(left) > noise else 0.0


@helper
def _choose_pivot(rows: np.ndarray, weights: np.ndarray, low: int, high: int) -> tuple[int, int]:
    """The heaviest entry; any of an exact row outweighs the rest, and the first of equals wins."""
    row, column, best, found_exact, signed = -1, 0, 0.0, False, False
    for i in range(len(rows)):
        exact = weights[i] == np.inf
        signed |= weights[i] < 0
        if weights[i] == 0 or (found_exact and not exact):
            continue
        weight = 1.0 if exact else abs(weights[i])
        for k in range(low, high):
            square = weight * rows[i, k] * rows[i, k]
            if square > best or (exact and square > 0 and not found_exact):
                row, column, best, found_exact = i, k, square, exact
    if signed and row >= 0 and not found_exact:
        # A reflection needs a pivot of the same sign as its column's sum.
        total, best = 0.0, 0.0
        for i in range(len(rows)):
            total += weights[i] * rows[i, column] ** 2 if rows[i, column] else 0.0
        for i in range(len(rows)):
            square = np.copysign(1.0, total) * weights[i] * rows[i, column] ** 2
            if square > best:
                row, best = i, square
    return row, column


@helper
def reflect(pivots: np.ndarray, vectors: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Reflect the rows' right-hand `values` in the same way; those of the triangle go to `out`."""
    for stage in range(len(pivots)):
        pivot = pivots[stage]
        out[stage] = 0.0
        row, reciprocal, norm = pivot["row"], pivot["reciprocal"], pivot["norm"]
        if row < 0:
            continue
        total = values[row]
        for i in range(len(values)):
            share = vectors[stage, i]["share"]
            if share:
                total += share * values[i]
        out[stage] = total * reciprocal / (norm * norm)
        along = (values[row] * reciprocal + norm * out[stage]) / (1 + norm)
        for i in range(len(values)):
            entry = vectors[stage, i]["entry"]
            if entry:
                values[i] -= entry * along


@helper
def reflect_back(
    pivots: np.ndarray, vectors: np.ndarray, of_triangle: np.ndarray, multipliers: np.ndarray
) -> None:
    """The transpose of `reflect`: from the multipliers of the triangle and of the rows that were
    left, find the `multipliers` of the rows as they were."""
    for stage in range(len(pivots) - 1, -1, -1):
        pivot = pivots[stage]
        along = 0.0
        row, reciprocal, norm = pivot["row"], pivot["reciprocal"], pivot["norm"]
        if row < 0:
            continue
        for i in range(len(multipliers)):
            entry = vectors[stage, i]["entry"]
            if entry:
                along -= entry * multipliers[i] / (1 + norm)
        total = (of_triangle[stage] + norm * along) * reciprocal / (norm * norm)
        multipliers[row] = total + along * reciprocal
        for i in range(len(multipliers)):
            share = vectors[stage, i]["share"]
            if share:
                multipliers[i] += share * total
