"""What is known of a state, as a triangle of equations: a square-root information filter.

A row of `work` is (exact or not, value, coefficients...), and the first K rows are the belief. An
unknown direction has no row, so a free start is exactly diffuse; an exact row has no noise, so a
variance of zero is exact. Exact rows go by Gaussian elimination, and the rest by Householder's
reflections with complete pivoting, which keep each row's own digits however unequal the weights
(Powell and Reid, 1969). `moves` takes a belief from one time to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined
from workbench.toolkit._filter.equations import LOG_ROOT_2_PI, Equations

EXACT, VALUE, FIRST = range(3)  # the columns of a row
# Of `tally`: the log of what integration has divided by, the residuals' sum of squares, the most
# by which an exact row was missed, and the number of exact rows that others implied.
LOG_VOLUME, SQUARES, CONFLICT, IMPLIED = range(4)
ROUNDING = 8 * np.finfo(float).eps  # what is left of a difference that should be zero
DEPENDENT = 1e-12  # the same after several eliminations, where a false pivot would be exact
_NOTHING, _CERTAIN = 1e-290, 1e150  # weights that would soon underflow or overflow


class Belief(NamedTuple):
    """`work`, the column of each row's pivot, the `tally`, and scratch space."""

    work: np.ndarray
    pivots: np.ndarray
    tally: np.ndarray
    sizes: np.ndarray
    by_row: np.ndarray
    by_column: np.ndarray

    @classmethod
    def flat(cls, size: int, channels: int) -> "Belief":
        shape = size + max(size, channels), FIRST + 2 * size
        scratch = np.zeros(shape), np.zeros((2, shape[0])), np.zeros(shape[1])
        return cls(np.zeros(shape), np.zeros(shape[0], np.int64), np.zeros(4), *scratch)


@inner_inlined
def size_of(belief: Belief) -> int:
    return (belief.work.shape[1] - FIRST) // 2


@inner
def absorb(belief: Belief, equations: Equations, n: int) -> int:
    """Add time n's equations, and return the number of directions that are then known."""
    return settle(belief, append(belief, equations, n, 0))


@inner
def settle(belief: Belief, count: int) -> int:
    """Reduce the first `count` rows to a triangle, and return its rank."""
    work, tally, size = belief.work, belief.tally, size_of(belief)
    rank = _eliminate(belief, count)
    for i in range(rank, count):
        tally[SQUARES] += work[i, VALUE] ** 2
        for k in range(FIRST + size):
            work[i, k] = 0.0
    for i in range(rank):
        pivot = abs(work[i, belief.pivots[i]])
        if work[i, EXACT] or pivot > _CERTAIN:
            tally[LOG_VOLUME] += _log_volume(work[i, EXACT], pivot)
            work[i, EXACT] = 1.0
            for k in range(VALUE, FIRST + size):
                work[i, k] /= pivot
    return rank


@inner
def log_volume(belief: Belief) -> float:
    """Minus the log of the integral of a full triangle's density over its unknowns."""
    total = 0.0
    for i in range(size_of(belief)):
        total += _log_volume(belief.work[i, EXACT], abs(belief.work[i, belief.pivots[i]]))
    return total


@inner_inlined
def _log_volume(exact: float, pivot: float) -> float:
    return math.log(pivot) - (0.0 if exact else LOG_ROOT_2_PI)


@inner
def mean_of(belief: Belief, rank: int, out: np.ndarray) -> None:
    """Solve the triangle. Components that it leaves free are 0."""
    work = belief.work
    out[:] = 0.0
    for i in range(rank - 1, -1, -1):
        total = work[i, VALUE]
        for k in range(len(out)):
            total -= work[i, FIRST + k] * out[k]
        out[belief.pivots[i] - FIRST] = total / work[i, belief.pivots[i]]


@inner
def sd_of(belief: Belief, out: np.ndarray) -> None:
    """The norms of the rows of a full triangle's inverse, over the equations that have noise."""
    work, pivots, inverse, size = belief.work, belief.pivots, belief.sizes, len(out)
    for i in range(size - 1, -1, -1):
        for k in range(size):
            inverse[i, k] = 0.0
        inverse[i, i] = 1 - work[i, EXACT]
        for later in range(i + 1, size):
            entry = work[i, pivots[later]]
            if entry:
                for k in range(size):
                    inverse[i, k] -= entry * inverse[later, k]
        largest = total = 0.0
        for k in range(i, size):
            inverse[i, k] /= work[i, pivots[i]]
            largest = max(largest, abs(inverse[i, k]))
        for k in range(i, size if largest else 0):
            total += (inverse[i, k] / largest) ** 2
        out[pivots[i] - FIRST] = largest * math.sqrt(total)


@inner
def append(belief: Belief, equations: Equations, n: int, shift: int) -> int:
    """Put rows under the belief, with their columns rotated by `shift`; the new count of rows."""
    matrix, scales, values, exact = equations
    work, count, width = belief.work, size_of(belief), matrix.shape[2]
    for p in range(matrix.shape[1]):
        scale, value = scales[min(n, len(scales) - 1), p], values[min(n, len(values) - 1), p]
        if scale or value:
            work[count, EXACT], work[count, VALUE] = exact[min(n, len(exact) - 1), p], value
            for k in range(width):
                column = FIRST + (k + shift if k + shift < width else k - shift)
                work[count, column] = scale * matrix[min(n, len(matrix) - 1), p, k]
            count += 1
    return count


@inner
def _eliminate(belief: Belief, count: int) -> int:
    """Make the rows triangular, and return the number of pivots."""
    work, pivots, combined = belief.work, belief.pivots, belief.by_column
    largest, shares, high = belief.by_row[0], belief.by_row[1], FIRST + size_of(belief)
    top = _eliminate_exact(belief, count)
    for i in range(top, count):
        largest[i] = largest_in(work, i, FIRST, high)
    while top < count:
        best = top
        for i in range(top + 1, count):
            best = i if largest[i] > largest[best] else best
        if not largest[best] > _NOTHING:
            break
        swap(work, top, best, high)
        column = pivots[top] = place_of(work, top, FIRST, high, largest[best])
        largest[best], reciprocal, norm = largest[top], 1 / work[top, column], 0.0
        for k in range(high):
            combined[k] = 0.0
        for i in range(top, count):
            shares[i] = share = work[i, column] * reciprocal
            if share:
                norm += share * share
                for k in range(high):
                    combined[k] += share * work[i, k]
        norm = math.sqrt(norm)
        shrink, between = 1 / norm, 1 / (norm + 1)
        for k in range(high):
            reflected = combined[k] * shrink
            work[top, k], combined[k] = reflected, (reflected + work[top, k]) * between
        top += 1
        for i in range(top, count):
            share = shares[i]
            if share:
                for k in range(high):
                    new = work[i, k] - share * combined[k]
                    work[i, k] = 0.0 if abs(new) < ROUNDING * abs(work[i, k]) else new
                work[i, column] = 0.0
                largest[i] = largest_in(work, i, FIRST, high)
    return top


@inner
def _eliminate_exact(belief: Belief, count: int) -> int:
    """Take the exact rows as pivots, the earlier first, so that a later one is the one implied."""
    work, sizes, tally, high = belief.work, belief.sizes, belief.tally, FIRST + size_of(belief)
    for i in range(count):
        for k in range(high if work[i, EXACT] else 0):
            sizes[i, k] = abs(work[i, k])  # of the largest term that went into each entry
    top = 0
    for best in range(count):
        if not (work[best, EXACT] and largest_in(work, best, FIRST, high)):
            continue
        swap(work, top, best, high)
        swap(sizes, top, best, high)
        column = belief.pivots[top] = place_of(
            work, top, FIRST, high, largest_in(work, top, FIRST, high)
        )
        for i in range(top + 1, count):
            if work[i, column]:
                share, exact = work[i, column] / work[top, column], work[i, EXACT]
                for k in range(VALUE, high):
                    new, noise = work[i, k] - share * work[top, k], ROUNDING * abs(work[i, k])
                    if exact:
                        sizes[i, k] = max(sizes[i, k], abs(share) * sizes[top, k])
                        if k > VALUE and abs(new) < DEPENDENT * sizes[i, k]:
                            new = sizes[i, k] = 0.0
                    work[i, k] = 0.0 if abs(new) < noise else new
                work[i, column] = 0.0
        top += 1
    for i in range(top, count):
        if work[i, EXACT]:
            missed = abs(work[i, VALUE]) - DEPENDENT * sizes[i, VALUE]
            tally[CONFLICT] = max(tally[CONFLICT], missed)
            tally[IMPLIED] += 1
            work[i, EXACT] = work[i, VALUE] = 0.0
    return top


@inner_inlined
def largest_in(work: np.ndarray, i: int, low: int, high: int) -> float:
    largest = 0.0
    for k in range(low, high):
        largest = max(largest, abs(work[np.uint64(i), np.uint64(k)]))
    return largest


@inner_inlined
def place_of(work: np.ndarray, i: int, low: int, high: int, size: float) -> int:
    while low + 1 < high and abs(work[i, low]) != size:
        low += 1
    return low


@inner_inlined
def swap(work: np.ndarray, i: int, j: int, width: int) -> None:
    for k in range(width if i != j else 0):
        work[i, k], work[j, k] = work[j, k], work[i, k]
