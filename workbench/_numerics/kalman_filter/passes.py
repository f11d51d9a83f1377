"""The filter, run over a series."""

from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.kalman_filter.belief import (
    Belief,
    absorb,
    advance,
    diffuse,
    integrate_out,
    predicted,
    solve,
)
from workbench._numerics.kalman_filter.equations import Equations, System
from workbench._support.errors import Declined

UNDETERMINED = "The data leave a free first state undetermined; give initial a priors.Gaussian."


class Filtered(NamedTuple):
    """What the data up to each time say of its state.

    Attributes:
        means: (N, K), with zero for what is still free.
        triangles: the beliefs, as K equations at each time.
        last: the belief at the end, whose tally covers the whole series.
        determined: whether all the data determine every state.
    """

    means: np.ndarray
    triangles: Equations
    last: Belief
    determined: bool


def filtered(system: System) -> Filtered:
    shape = system.map.shape
    belief = diffuse(system)
    means = np.zeros(shape)
    triangles = Equations(np.empty((*shape, shape[1])), *np.empty((2, *shape)))
    determined = _filter(belief, system.steps, system.observed, means, triangles)
    return Filtered(means, triangles, belief, determined)


def predictions(system: System) -> tuple[np.ndarray, np.ndarray]:
    """The (N, P) means and variances of the observed entries, each given the earlier times and the
    channels before its own. A variance is infinite while a free start leaves that open."""
    means, variances = np.empty((2, *system.observed.values.shape))
    if not _predict(diffuse(system), system.steps, system.observed, means, variances):
        raise Declined(UNDETERMINED)
    return system.channels_as_given(means), system.channels_as_given(variances)


@helper
def _begin_time(belief: Belief, steps: Equations, n: int) -> bool:
    """Take step n. The first has no state before it."""
    zero = np.int64(0)  # given a plain 0, numba would compile the callee again for that constant
    if n == 0:
        absorb(belief, steps, n, zero, len(belief.pivots))
    return n == 0 or advance(belief, steps, n, zero)


@kernel
def _filter(
    belief: Belief, steps: Equations, observed: Equations, means: np.ndarray, out: Equations
) -> bool:
    length, size = means.shape
    known = False
    for n in range(length):
        if not _begin_time(belief, steps, n):
            return False
        known = absorb(belief, observed, n, np.int64(0), observed.values.shape[1])
        solve(belief, belief.right_side, means[n])
        for i in range(size):
            out.weights[n, i], out.values[n, i] = belief.weights[i], belief.values[i]
            for k in range(size):
                out.matrix[n, i, k] = belief.rows[i, k]
    integrate_out(belief)
    return known


@kernel
def _predict(
    belief: Belief, steps: Equations, observed: Equations, means: np.ndarray, variances: np.ndarray
) -> bool:
    for n in range(len(means)):
        if not _begin_time(belief, steps, n):
            return False
        gain = observed.matrix[min(n, len(observed.matrix) - 1)]
        absorb(belief, observed, n, len(gain), len(gain))  # no channel: it only makes the triangle
        for p in range(len(gain)):
            means[n, p], variances[n, p] = predicted(belief, gain[p])
            absorb(belief, observed, n, p, p + 1)
    return True
