"""What is known of a state, R x = z + noise; and the measurement update (Bierman, 1977).

    Q' [R z; C y] = [R_new z_new; 0 residual],    for whitened rows C x = y and an orthogonal Q.

An unknown direction has no row, so a free start is exactly diffuse; an exact row has no noise, so a
variance of zero is exact. Exact rows go by Gaussian elimination, and the rest by Householder's
reflections with complete pivoting, which keep each row's own digits however unequal the weights
(Powell and Reid, 1969).
"""

from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.kalman_filter.equations import Equations, System

ROUNDING = 8 * np.finfo(float).eps  # what is left of a difference that should be zero
DEPENDENT = 1e-12  # what is left after several eliminations, where a false pivot would be exact
_NOTHING, _CERTAIN = 1e-290, 1e150  # entries that would soon underflow or overflow
TALLY = np.dtype(
    [
        ("log_pivots", float),  # summed over the unknowns that have been integrated out
        ("squares", float),  # of the residuals
        ("conflict", float),  # the most by which an exact row was missed
        ("implied", np.int64),  # the number of exact rows that others implied
    ]
)


class Belief(NamedTuple):
    """Equations with unit noise or none, of which the first K are the triangle.

    Attributes:
        rows: each has its right-hand side, its K coefficients, and room for K more.
        exact: whether each has no noise.
        pivots: the column of each one's pivot.
        tally: one `TALLY`.
        scratch: shaped like `rows`, with two more.
    """

    rows: np.ndarray
    exact: np.ndarray
    pivots: np.ndarray
    tally: np.ndarray
    scratch: np.ndarray


def diffuse(system: System) -> Belief:
    """The belief that knows nothing, with room for this system's equations."""
    size = system.map.shape[1]
    count, width = size + max(size, system.map.channels), 1 + 2 * size
    flags, pivots = np.zeros(count, bool), np.zeros(count, np.int64)
    scratch = np.zeros((count + 2, max(count, width)))
    return Belief(np.zeros((count, width)), flags, pivots, np.zeros(1, TALLY), scratch)


@helper
def size_of(belief: Belief) -> int:
    return belief.rows.shape[1] // 2


@helper
def absorb(belief: Belief, equations: Equations, n: int) -> int:
    """Add time n's equations, and return the number of directions that are then known."""
    zero = np.int64(0)  # given a plain 0, numba would compile the callee again for that constant
    count = append(belief, equations, n, zero, equations.matrix.shape[1], zero)
    return triangularise(belief, count)


@kernel
def append(belief: Belief, equations: Equations, n: int, first: int, stop: int, shift: int) -> int:
    """Put some channels' rows under the belief, with their columns rotated by `shift`; returns the
    new count of rows."""
    (matrix, weights, values) = equations
    rows = belief.rows
    count = size_of(belief)
    width = matrix.shape[2]
    time = min(n, len(matrix) - 1)
    for p in range(first, stop):
        if weights[n, p]:
            belief.exact[count] = exact = weights[n, p] == np.inf
            root = 1.0 if exact else np.sqrt(weights[n, p])
            rows[count, 0] = root * values[n, p]
            for k in range(width):
                column = k + shift if k + shift < width else k - shift
                rows[count, 1 + column] = root * matrix[time, p, k]
            count += 1
    return count


@kernel
def triangularise(belief: Belief, count: int) -> int:
    """Reduce the first `count` rows to a triangle, and return its rank."""
    rows = belief.rows
    tally = belief.tally[0]
    width = 1 + size_of(belief)
    rank = _reflect(belief, _eliminate_exact(belief, count), count)
    for i in range(rank, count):
        tally["squares"] += rows[i, 0] ** 2
        belief.exact[i] = False
        for k in range(width):
            rows[i, k] = 0.0
    for i in range(rank):
        pivot = abs(rows[i, belief.pivots[i]])
        if belief.exact[i] or pivot > _CERTAIN:
            tally["log_pivots"] += np.log(pivot)
            belief.exact[i] = True
            for k in range(width):
                rows[i, k] /= pivot
    return rank


@helper
def integrate_out(belief: Belief, rank: int) -> None:
    """Tally the pivots of the triangle's rows."""
    for i in range(rank):
        belief.tally[0]["log_pivots"] += np.log(abs(belief.rows[i, belief.pivots[i]]))


@helper
def mean_of(belief: Belief, rank: int, out: np.ndarray) -> None:
    """Solve the triangle. Components that it leaves free are 0."""
    rows = belief.rows
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(rank - 1, -1, -1):
        total = rows[i, 0]
        for k in range(len(out)):
            total -= rows[i, 1 + k] * out[k]
        out[belief.pivots[i] - 1] = total / rows[i, belief.pivots[i]]


@helper
def root_of(belief: Belief, out: np.ndarray) -> None:
    """A full triangle's inverse, over the equations that have noise: a root of the covariance."""
    rows = belief.rows
    pivots = belief.pivots
    size = len(out)
    for i in range(size - 1, -1, -1):
        own = pivots[i] - 1
        for k in range(size):
            out[own, k] = 1.0 if k == i and not belief.exact[i] else 0.0
        for later in range(i + 1, size):
            entry = rows[i, pivots[later]]
            if entry:
                for k in range(size):
                    out[own, k] -= entry * out[pivots[later] - 1, k]
        for k in range(size):
            out[own, k] /= rows[i, pivots[i]]


@helper
def predicted(belief: Belief, rank: int, gain: np.ndarray) -> tuple[float, float]:
    """The mean and variance of gain @ x. The variance is infinite if that is not yet determined."""
    rows = belief.rows
    left = gain.copy()
    terms = np.abs(gain)
    mean = variance = 0.0
    for i in range(rank):
        share = left[belief.pivots[i] - 1] / rows[i, belief.pivots[i]]
        mean += share * rows[i, 0]
        variance += 0.0 if belief.exact[i] else share * share
        for k in range(len(gain)):
            left[k] -= share * rows[i, 1 + k]
            terms[k] += abs(share * rows[i, 1 + k])
    for k in range(len(gain) if rank < len(gain) else 0):
        variance = variance if abs(left[k]) <= 1e-9 * terms[k] else np.inf
    return mean, variance


@helper
def _reflect(belief: Belief, top: int, count: int) -> int:
    """Make the rows from `top` on triangular, and return the number of pivots in all."""
    rows = belief.rows
    width = 1 + size_of(belief)
    largest, shares, combined = belief.scratch[0], belief.scratch[1], belief.scratch[2]
    for i in range(top, count):
        largest[i] = largest_in(rows, i, width)
    while top < count:
        best = top
        for i in range(top + 1, count):
            best = i if largest[i] > largest[best] else best
        if not largest[best] > _NOTHING:
            break
        swap(rows, top, best)
        column = belief.pivots[top] = _column_of(rows, top, width, largest[best])
        largest[best] = largest[top]
        reciprocal = 1 / rows[top, column]
        norm = 0.0
        for k in range(width):
            combined[k] = 0.0
        for i in range(top, count):
            shares[i] = share = rows[i, column] * reciprocal
            if share:
                norm += share * share
                for k in range(width):
                    combined[k] += share * rows[i, k]
        norm = np.sqrt(norm)
        shrink, blend = 1 / norm, 1 / (norm + 1)
        for k in range(width):
            reflected = combined[k] * shrink
            rows[top, k], combined[k] = reflected, (reflected + rows[top, k]) * blend
        top += 1
        for i in range(top, count):
            share = shares[i]
            if share:
                for k in range(width):
                    new = rows[i, k] - share * combined[k]
                    rows[i, k] = 0.0 if abs(new) < ROUNDING * abs(rows[i, k]) else new
                rows[i, column] = 0.0
                largest[i] = largest_in(rows, i, width)
    return top


@helper
def _eliminate_exact(belief: Belief, count: int) -> int:
    """Take the exact rows as pivots, the earlier first, so that a later one is the one implied."""
    rows = belief.rows
    exact = belief.exact
    tally = belief.tally[0]
    width = 1 + size_of(belief)
    terms = belief.scratch  # the size of the largest that went into each entry
    for i in range(count):
        for k in range(width if exact[i] else 0):
            terms[i, k] = abs(rows[i, k])
    top = 0
    for best in range(count):
        largest = largest_in(rows, best, width) if exact[best] else 0.0
        if not largest:
            continue
        swap(rows, top, best)
        swap(terms, top, best)
        exact[top], exact[best] = exact[best], exact[top]
        column = belief.pivots[top] = _column_of(rows, top, width, largest)
        for i in range(top + 1, count):
            if rows[i, column]:
                share = rows[i, column] / rows[top, column]
                for k in range(width):
                    new, noise = rows[i, k] - share * rows[top, k], ROUNDING * abs(rows[i, k])
                    if exact[i]:
                        terms[i, k] = max(terms[i, k], abs(share) * terms[top, k])
                        if k and abs(new) < DEPENDENT * terms[i, k]:
                            new = terms[i, k] = 0.0
                    rows[i, k] = 0.0 if abs(new) < noise else new
                rows[i, column] = 0.0
        top += 1
    for i in range(top, count):
        if exact[i]:
            tally["conflict"] = max(tally["conflict"], abs(rows[i, 0]) - DEPENDENT * terms[i, 0])
            tally["implied"] += 1
            exact[i], rows[i, 0] = False, 0.0
    return top


@helper
def largest_in(rows: np.ndarray, i: int, width: int) -> float:
    """Among row i's coefficients."""
    largest = 0.0
    for k in range(1, width):
        largest = max(largest, abs(rows[i, k]))
    return largest


@helper
def _column_of(rows: np.ndarray, i: int, width: int, size: float) -> int:
    column = 1
    while column + 1 < width and abs(rows[i, column]) != size:
        column += 1
    return column


@helper
def swap(rows: np.ndarray, i: int, j: int) -> None:
    for k in range(rows.shape[1] if i != j else 0):
        rows[i, k], rows[j, k] = rows[j, k], rows[i, k]
