"""The filter, run over a series."""

from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.kalman_filter.belief import (
    Belief,
    absorb,
    append,
    diffuse,
    integrate_out,
    mean_of,
    predicted,
    triangularise,
)
from workbench._numerics.kalman_filter.equations import Equations, System
from workbench._numerics.kalman_filter.time_update import advance
from workbench._support.errors import Declined

UNDETERMINED = "The data leave a free first state undetermined; give initial a priors.Gaussian."


class Filtered(NamedTuple):
    """What the data up to each time say of its state.

    Attributes:
        means: (N, K), with zero for what is still free.
        rows, exact: (N, K, 1 + K) and (N, K), the beliefs' triangles.
        last: the belief at the end, whose tally covers the whole series.
        determined: whether all the data determine every state.
    """

    means: np.ndarray
    rows: np.ndarray
    exact: np.ndarray
    last: Belief
    determined: bool


def filtered(system: System) -> Filtered:
    shape = system.map.shape
    belief = diffuse(system)
    out = np.zeros(shape), np.empty((*shape, 1 + shape[1])), np.empty(shape, bool)
    return Filtered(*out, belief, _filter(belief, system.steps, system.observed, out))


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
    if n == 0:
        absorb(belief, steps, n)
    return n == 0 or advance(belief, steps, n, np.int64(0))


@kernel
def _filter(belief: Belief, steps: Equations, observed: Equations, out: tuple) -> bool:
    means, rows, exact = out
    length, size = means.shape
    rank = 0
    for n in range(length):
        if not _begin_time(belief, steps, n):
            return False
        rank = absorb(belief, observed, n)
        mean_of(belief, rank, means[n])
        for i in range(size):
            exact[n, i] = belief.exact[i]
            for k in range(1 + size):
                rows[n, i, k] = belief.rows[i, k]
    integrate_out(belief, rank)
    return rank == size


@kernel
def _predict(
    belief: Belief, steps: Equations, observed: Equations, means: np.ndarray, variances: np.ndarray
) -> bool:
    for n in range(len(means)):
        if not _begin_time(belief, steps, n):
            return False
        gain = observed.matrix[min(n, len(observed.matrix) - 1)]
        rank = triangularise(belief, gain.shape[1])
        for p in range(len(gain)):
            means[n, p], variances[n, p] = predicted(belief, rank, gain[p])
            rank = triangularise(belief, append(belief, observed, n, p, p + 1, np.int64(0)))
    return True
