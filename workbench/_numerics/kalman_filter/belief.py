"""What is known of a state, R x = z + noise; and the filter's two updates (Bierman, 1977).

    Q' [R z; C y] = [R_new z_new; 0 residual]             for the observations C x = y,
    Q' [R 0 z; -D I mean] = [* * *; 0 R_new z_new]        for the step x_n - D x_(n-1) = mean.

Q is that of `householder`. An unknown direction has no row, so a free start is exactly diffuse;
an exact row has an infinite weight, so a variance of zero is exact.
"""

from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.householder import LAST_BITS, PIVOT, VECTOR, reflect, triangularise
from workbench._numerics.kalman_filter.equations import Equations, System

_LIGHTEST = 1e-300  # a weight that would soon underflow, as in a long gap of an explosive model
TALLY = np.dtype(
    [
        ("log_determinant", float),  # of the unknowns that have been integrated out
        ("squares", float),  # of the weighted residuals
        ("conflict", float),  # the most by which an exact row was missed
        ("implied", np.int64),  # the number of exact rows that others implied
    ]
)


class Belief(NamedTuple):
    """M weighted equations: K for R, K for a step, and the rest for observations.

    Attributes:
        rows: (M, 2 K), for the state, and during a time update for the state that goes.
        values, weights, log_scales: (M,). A row of no weight is not in use.
        triangle, right_side, pivots, vectors: the last reduction, as in `householder`.
        tally: one `TALLY`.
    """

    rows: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    log_scales: np.ndarray
    triangle: np.ndarray
    right_side: np.ndarray
    pivots: np.ndarray
    vectors: np.ndarray
    tally: np.ndarray


def diffuse(system: System) -> Belief:
    """The belief that knows nothing, with room for this system's equations."""
    size = system.map.shape[1]
    count = 2 * size + max(size, system.map.channels)
    triangle = np.zeros((size, 2 * size)), np.zeros(size)
    reflections = np.zeros(size, PIVOT), np.zeros((size, count), VECTOR)
    equations = np.zeros((count, 2 * size)), np.zeros(count), np.zeros(count), np.zeros(count)
    return Belief(*equations, *triangle, *reflections, np.zeros(1, TALLY))


@kernel
def absorb(belief: Belief, equations: Equations, n: int, first: int, stop: int) -> bool:
    """The measurement update, by some channels at time n. True if every direction is then known."""
    rows, values, weights, log_scales, triangle, right_side, pivots, vectors, tallies = belief
    size = len(pivots)
    _append(belief, equations, n, first, stop, 2 * size, 0)
    # Of exact rows that imply one another, the likelihood leaves out the later.
    triangularise(
        rows,
        weights,
        log_scales,
        size,
        triangle,
        pivots,
        vectors,
        in_order=True,
        reveals_rank=False,
    )
    reflect(pivots, vectors, values, right_side, LAST_BITS)  # so an exact fit has no residual
    tally = tallies[0]
    for i in range(len(rows)):
        if weights[i] == np.inf:
            tally["conflict"] = max(tally["conflict"], abs(values[i]))
            tally["implied"] += 1
        elif weights[i]:
            tally["squares"] += weights[i] * values[i] * values[i]
        weights[i] = 0.0
    for i in range(size):
        values[i] = right_side[i]
        weights[i], log_scales[i] = pivots[i]["weight"], pivots[i]["log_scale"]
        for k in range(size):
            rows[i, k] = triangle[i, k]
        if 0 < weights[i] < _LIGHTEST:  # all that is left of it is its residual at a modest state
            tally["squares"] += weights[i] * values[i] * values[i]
            weights[i] = 0.0
    return pivots[size - 1]["weight"] > 0


@kernel
def advance(belief: Belief, steps: Equations, n: int, shift: int) -> bool:
    """The time update, over step n: forwards if `shift` is 0, and backwards if it is K.

    It leaves rows that are not yet a triangle. False if the state left behind is undetermined.
    """
    rows, values, weights, log_scales, triangle, right_side, pivots, vectors, _ = belief
    size = len(pivots)
    for i in range(size):
        for k in range(size):
            rows[i, size + k] = rows[i, k]
            rows[i, k] = 0.0
    _append(belief, steps, n, 0, size, size, shift)
    triangularise(
        rows, weights, log_scales, 2 * size, triangle, pivots, vectors, reveals_rank=False
    )
    reflect(pivots, vectors, values, right_side)
    integrate_out(belief)
    return pivots[size - 1]["weight"] > 0


@helper
def _append(
    belief: Belief, equations: Equations, n: int, first: int, stop: int, top: int, shift: int
) -> None:
    """Write some channels' equations from row `top` down, with their columns rotated by `shift`."""
    matrix, weights, values = equations
    width = matrix.shape[2]
    time = min(n, len(matrix) - 1)
    for p in range(first, stop):
        belief.weights[top + p], belief.values[top + p] = weights[n, p], values[n, p]
        belief.log_scales[top + p] = 0.0
        for k in range(width):
            column = k + shift if k + shift < width else k - shift
            belief.rows[top + p, column] = matrix[time, p, k]


@helper
def integrate_out(belief: Belief) -> None:
    """Tally the determinant of the last triangle."""
    for pivot in belief.pivots:
        exact = pivot["weight"] == np.inf
        logarithm = pivot["log_scale"] if exact else np.log(pivot["weight"])
        belief.tally[0]["log_determinant"] += logarithm


@helper
def solve(belief: Belief, right_side: np.ndarray, out: np.ndarray) -> None:
    """Solve the triangle, by back substitution. Components that it leaves free are 0."""
    for k in range(len(out)):
        out[k] = 0.0
    for i in range(len(out) - 1, -1, -1):
        if belief.pivots[i]["weight"]:
            total = right_side[i]
            for k in range(len(out)):
                total -= belief.triangle[i, k] * out[k]
            out[belief.pivots[i]["column"]] = total


@helper
def predicted(belief: Belief, gain: np.ndarray) -> tuple[float, float]:
    """The mean and variance of gain @ x. The variance is infinite if that is not yet determined."""
    left = gain.copy()
    terms = np.abs(gain)
    mean = variance = 0.0
    for i, pivot in enumerate(belief.pivots):
        if pivot["weight"]:
            share = left[pivot["column"]]
            mean += share * belief.right_side[i]
            variance += share * share / pivot["weight"]
            for k in range(len(gain)):
                left[k] -= share * belief.triangle[i, k]
                terms[k] += abs(share * belief.triangle[i, k])
    for k in range(len(gain)):
        variance = variance if abs(left[k]) <= 1e-9 * terms[k] else np.inf
    return mean, variance
