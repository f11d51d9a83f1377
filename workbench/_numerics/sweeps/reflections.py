"""Weighted rows reduced to a triangle, by Householder's reflections with complete pivoting.

The weights stay apart from the rows, so they may be infinite, or negative. With this pivoting each
row keeps its own digits, however much heavier the others are (Cox and Higham, 1998). A pinned
pivot makes the reflection a plain elimination, which is its limit (Gulliksson and Wedin, 1992).

`pivots` has a row for each reflection, and `tape` one for each row that a reflection touches. They
are enough to do the same to a right-hand side, and to undo it.
"""

import math

import numpy as np

from workbench._numerics.compiled import inner, kernel

# SLOT is -1 if no row was left. BEGIN and END are places on the tape. LOG_SCALE is the log of the
# factor by which a pin's weight would have grown, were it finite.
SLOT, COLUMN, BEGIN, END, RECIPROCAL, NORM, WEIGHT, LOG_SCALE = range(8)
PIVOT_FIELDS = 8
# A difference this small beside its terms is rounding. Left in, a heavy weight would make it count.
CANCELLED = 1e-12
_CANCELLED_PIN = 1e-10
_HEAVIEST = 1e250  # a weight that grows beyond this is a pin


@kernel
def reduce(
    rows_and_sizes: np.ndarray,
    weights: np.ndarray,
    log_scales: np.ndarray,
    low: int,
    high: int,
    triangle: np.ndarray,
    pivots: np.ndarray,
    tape: np.ndarray,
    cursor: int,
) -> int:
    """Clear the columns from `low` to `high` of the rows, which are zero from `high` on. Beside
    them is room for the largest size that each entry has had, which sets its rounding.

    The rows that take them up go to `triangle`, each with 1 at its pivot, and their old slots get
    weight zero. Returns the next place on the tape.
    """
    rows, sizes = rows_and_sizes[0], rows_and_sizes[1]
    for i in range(len(rows)):
        for k in range(high if weights[i] else 0):
            sizes[i, k] = 0.0
    for stage in range(len(pivots)):
        pivot, out = pivots[stage], triangle[stage]
        slot, column = _choose(rows, weights, low, high)
        pivot[SLOT], pivot[COLUMN], pivot[WEIGHT] = slot, column, 0.0
        if slot < 0:
            continue
        heaviest, reciprocal = weights[slot], 1 / rows[slot, column]
        weights[slot], pivot[BEGIN], begin, square = 0.0, cursor, cursor, 1.0
        for k in range(high):
            out[k] = rows[slot, k]
        for i in range(len(rows)):
            entry = rows[i, column]
            if weights[i] and entry:
                share = 0.0 if heaviest == np.inf else weights[i] / heaviest * entry * reciprocal
                square += share * entry * reciprocal
                for k in range(high):
                    out[k] += share * rows[i, k]
                tape[cursor, 0], tape[cursor, 1], tape[cursor, 2] = i, share, entry
                cursor += 1
        square = max(square, 1e-30)
        norm = math.sqrt(square)
        scale, blend = reciprocal / square, 1 / (1 + norm)
        weight = heaviest * square / reciprocal / reciprocal
        pivot[LOG_SCALE] = 0.0
        if weight > _HEAVIEST:
            grown = log_scales[slot] if heaviest == np.inf else math.log(heaviest * square)
            weight, pivot[LOG_SCALE] = np.inf, grown - 2 * math.log(abs(reciprocal))
        pivot[END], pivot[RECIPROCAL], pivot[NORM], pivot[WEIGHT] = cursor, reciprocal, norm, weight
        for k in range(high):
            out[k] *= scale
            rows[slot, k] = (rows[slot, k] * reciprocal + norm * out[k]) * blend
        out[column] = rows[slot, column] = 1.0
        for place in range(begin, cursor):
            i, entry = int(tape[place, 0]), tape[place, 2]
            limit = _CANCELLED_PIN if weights[i] == np.inf else CANCELLED
            for k in range(high):
                left = rows[i, k] - entry * rows[slot, k]
                sizes[i, k] = max(sizes[i, k], abs(rows[i, k]))
                noise = max(limit * abs(rows[i, k]), CANCELLED * sizes[i, k])
                rows[i, k] = left if abs(left) > noise else 0.0
    return cursor


@inner
def _choose(rows: np.ndarray, weights: np.ndarray, low: int, high: int) -> tuple[int, int]:
    """The heaviest entry; any of a pin outweighs the rest, and the first of equals wins."""
    slot, column, best, pinned, signed = -1, 0, 0.0, False, False
    for i in range(len(rows)):
        is_pin = weights[i] == np.inf
        signed |= weights[i] < 0
        if weights[i] == 0 or (pinned and not is_pin):
            continue
        weight = 1.0 if is_pin else abs(weights[i])
        for k in range(np.uint64(low), np.uint64(high)):
            heft = weight * rows[i, k] * rows[i, k]
            if heft > best or (is_pin and heft > 0 and not pinned):
                slot, column, best, pinned = i, np.int64(k), heft, is_pin  # type: ignore[assignment]
    if signed and slot >= 0 and not pinned:
        # A reflection needs a pivot of the same sign as its column's sum.
        total, best = 0.0, 0.0
        for i in range(len(rows)):
            total += weights[i] * rows[i, column] ** 2 if rows[i, column] else 0.0
        for i in range(len(rows)):
            heft = math.copysign(1, total) * weights[i] * rows[i, column] ** 2
            if heft > best:
                slot, best = i, heft
    return slot, column


@inner
def replay(pivots: np.ndarray, tape: np.ndarray, targets: np.ndarray, out: np.ndarray) -> None:
    """Reflect the rows' `targets` in the same way; those of the triangle go to `out`."""
    for stage in range(len(pivots)):
        out[stage] = 0.0
        slot, reciprocal, norm = (
            int(pivots[stage, SLOT]),
            pivots[stage, RECIPROCAL],
            pivots[stage, NORM],
        )
        if slot < 0:
            continue
        begin, end, total = int(pivots[stage, BEGIN]), int(pivots[stage, END]), targets[slot]
        for place in range(begin, end):
            total += tape[place, 1] * targets[int(tape[place, 0])]
        out[stage] = total * reciprocal / (norm * norm)
        mirror = (targets[slot] * reciprocal + norm * out[stage]) / (1 + norm)
        for place in range(begin, end):
            targets[int(tape[place, 0])] -= tape[place, 2] * mirror


@inner
def rewind(pivots: np.ndarray, tape: np.ndarray, held: np.ndarray, forces: np.ndarray) -> None:
    """The transpose of `replay`: from the forces on the triangle (`held`) and on the rows that
    were left, find `forces` on the rows as they were."""
    for stage in range(len(pivots) - 1, -1, -1):
        slot, reciprocal, norm = (
            int(pivots[stage, SLOT]),
            pivots[stage, RECIPROCAL],
            pivots[stage, NORM],
        )
        if slot < 0:
            continue
        begin, end, mirror = int(pivots[stage, BEGIN]), int(pivots[stage, END]), 0.0
        for place in range(begin, end):
            mirror -= tape[place, 2] * forces[int(tape[place, 0])] / (1 + norm)
        total = (held[stage] + norm * mirror) * reciprocal / (norm * norm)
        forces[slot] = total + mirror * reciprocal
        for place in range(begin, end):
            forces[int(tape[place, 0])] += tape[place, 1] * total


def marginal(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What weighted rows of 2 K columns say about the first K, whatever the others may be.

    Returns K rows, their weights, and the column of each one's pivot. It overwrites `weights`.
    """
    size = rows.shape[1] // 2
    triangle, pivots = np.zeros((size, 2 * size)), np.zeros((size, PIVOT_FIELDS))
    log_scales, tape = np.zeros(len(rows)), np.empty((size * len(rows), 3))
    room = np.stack([rows, rows])
    for low in (size, 0):
        reduce(room, weights, log_scales, low, low + size, triangle, pivots, tape, 0)
    kept = pivots[:, WEIGHT]
    return triangle[:, :size] * (kept > 0)[:, None], kept, pivots[:, COLUMN].astype(int)
