"""A belief's move to the next time or the one before, in which the old state is integrated out.

The columns that go are not ours to choose, so pivoting cannot protect the rows' digits. Order
does: each column is cleared by plane rotations, from the row in which it is relatively largest to
the row in which it is smallest. Then no row takes in a multiple of another that swamps it.
"""

import math

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined
from workbench.toolkit._filter import rows
from workbench.toolkit._filter.equations import Equations
from workbench.toolkit._filter.rows import EXACT, FIRST, VALUE, Belief, largest_in


@inner
def advance(belief: Belief, links: Equations, n: int, backwards: bool) -> bool:
    """Move over link n, and leave K rows that are not yet a triangle. False if the state that is
    left behind is undetermined."""
    work, size = belief.work, rows.size_of(belief)
    largest, merits, weights = belief.by_row[0], belief.by_row[1], belief.by_column
    low, high = FIRST + size, FIRST + 2 * size  # the old state's columns
    weights[:] = 0.0
    for i in range(size):
        for k in range(FIRST, low):
            weights[size + k] = max(weights[size + k], abs(work[i, k]))
            work[i, size + k], work[i, k] = work[i, k], 0.0
    count = rows.append(belief, links, n, size if backwards else 0)
    largest[:] = 0.0  # measured when needed
    for top in range(size):
        # The vaguest component first, lest a well-known one be found as a difference of vague ones.
        column = low
        for k in range(low, high):
            column = k if weights[k] < weights[column] else column
        belief.pivots[top], weights[column], found = column, np.inf, False
        for i in range(top, count):
            merits[i] = 0.0
            if work[i, column]:
                largest[i] = largest[i] or largest_in(work, i, FIRST, high)
                merits[i] = abs(work[i, column]) / largest[i] + 1e-300
        while True:
            best = top
            for i in range(top + 1, count):
                best = i if merits[i] > merits[best] else best
            if not merits[best] > 0:
                break
            if found:
                _rotate(work, top, best, column)
                merits[best] = largest[best] = 0.0
            else:
                rows.swap(work, top, best, high)
                merits[best], largest[best] = merits[top], largest[top]
                merits[top], found = 0.0, True
        if not found:
            return False
    belief.tally[rows.LOG_VOLUME] += rows.log_volume(belief)
    for i in range(size):
        for k in range(low):
            work[i, k] = work[size + i, k]
    return True


@inner_inlined
def _rotate(work: np.ndarray, top: int, i: int, column: int) -> None:
    """Clear row i's entry in this column into row `top`. An exact row has an infinite weight."""
    if work[i, EXACT] and not work[top, EXACT]:
        rows.swap(work, top, i, work.shape[1])
    a, b = work[top, column], work[i, column]
    cosine, sine, taken = 1.0, b / a, 0.0
    if not work[top, EXACT]:
        larger = max(abs(a), abs(b))
        length = larger * math.sqrt(1 + (min(abs(a), abs(b)) / larger) ** 2)
        cosine, sine, taken = a / length, b / length, b / length
    noise = rows.DEPENDENT if work[i, EXACT] else rows.ROUNDING
    pivot, row = work[top, VALUE:], work[i, VALUE:]
    value = cosine * row[0] - sine * pivot[0]
    for k in range(len(row)):
        kept = cosine * row[k]
        new = kept - sine * pivot[k]
        pivot[k] = cosine * pivot[k] + taken * row[k]
        row[k] = 0.0 if abs(new) < noise * abs(kept) else new
    work[i, VALUE], work[i, column] = value, 0.0
