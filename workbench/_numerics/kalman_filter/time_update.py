"""The time update (Bierman, 1977), forwards or backwards, which integrates out the old state.

The step's whitened rows, x_n - D_n x_(n-1) = mean, go under R x = z. The old state's columns are
made triangular, and the K rows that are then free of it are the new belief.

The columns that go are not ours to choose, so pivoting cannot protect the rows' digits. Order
does: each column is cleared by Givens's rotations, from the row in which it is relatively largest
to the row in which it is smallest. Then no row takes in a multiple of another that swamps it.
"""

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.kalman_filter.belief import (
    DEPENDENT,
    ROUNDING,
    Belief,
    append,
    integrate_out,
    largest_in,
    size_of,
    swap,
)
from workbench._numerics.kalman_filter.equations import Equations


@kernel
def advance(belief: Belief, steps: Equations, n: int, shift: int) -> bool:
    """Move over step n: forwards if `shift` is 0, and backwards if it is K.

    It leaves K rows that are not yet a triangle. False if the state left behind is undetermined.
    """
    rows = belief.rows
    size = size_of(belief)
    largest, merits, known = belief.scratch[0], belief.scratch[1], belief.scratch[2]
    old, width = 1 + size, 1 + 2 * size  # where the old state's columns begin and end
    for k in range(old, width):
        known[k] = 0.0
        for i in range(size):
            known[k] = max(known[k], abs(rows[i, k - size]))
            rows[i, k] = rows[i, k - size]
            rows[i, k - size] = 0.0
    count = append(belief, steps, n, np.int64(0), size, shift)
    for i in range(count):
        largest[i] = 0.0  # measured when needed
    for top in range(size):
        # The vaguest component first, lest a well-known one be found as a difference of vague ones.
        column = old
        for k in range(old, width):
            column = k if known[k] < known[column] else column
        belief.pivots[top] = column
        known[column] = np.inf
        found = False
        for i in range(top, count):
            merits[i] = 0.0
            if rows[i, column]:
                largest[i] = largest[i] or largest_in(rows, i, width)
                merits[i] = abs(rows[i, column]) / largest[i] + 1e-300
        while True:
            best = top
            for i in range(top + 1, count):
                best = i if merits[i] > merits[best] else best
            if not merits[best] > 0:
                break
            if not found or (belief.exact[best] and not belief.exact[top]):
                swap(rows, top, best)
                belief.exact[top], belief.exact[best] = belief.exact[best], belief.exact[top]
            if found:
                _rotate(belief, top, best, column)
                merits[best] = largest[best] = 0.0
            else:
                merits[best], largest[best] = merits[top], largest[top]
                merits[top] = 0.0
                found = True
        if not found:
            return False
    integrate_out(belief, size)
    for i in range(size):
        left = size + i < count
        belief.exact[i] = left and belief.exact[size + i]
        for k in range(old):
            rows[i, k] = rows[size + i, k] if left else 0.0
    return True


@helper
def _rotate(belief: Belief, top: int, i: int, column: int) -> None:
    """Clear row i's entry in this column into row `top`. An exact row has an infinite weight."""
    rows = belief.rows
    a, b = rows[top, column], rows[i, column]
    cosine = 1.0
    sine = b / a
    taken = 0.0
    if not belief.exact[top]:
        larger = max(abs(a), abs(b))
        length = larger * np.sqrt(1 + (min(abs(a), abs(b)) / larger) ** 2)
        cosine, sine, taken = a / length, b / length, b / length
    noise = DEPENDENT if belief.exact[i] else ROUNDING
    for k in range(rows.shape[1]):
        kept = cosine * rows[i, k]
        new = kept - sine * rows[top, k]
        rows[top, k] = cosine * rows[top, k] + taken * rows[i, k]
        rows[i, k] = 0.0 if k and abs(new) < noise * abs(kept) else new
    rows[i, column] = 0.0
