"""The two-filter smoother (Fraser and Potter, 1969), for any linear Gaussian model.

    p(x_n | y) is proportional to p(x_n | y_1, ..., y_n) p(y_(n+1), ..., y_N | x_n).

Neither filter recurses on smoothed values, which a stable or an explosive transition without noise
would blow up. So it treats models that `Smoother` cannot, and it allows a lag. Each finds the
model's determinant by its own route, which checks the other.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._numerics.kalman_filter.belief import (
    Belief,
    absorb,
    diffuse,
    integrate_out,
    mean_of,
    root_of,
    triangularise,
)
from workbench._numerics.kalman_filter.equations import Equations, System
from workbench._numerics.kalman_filter.passes import UNDETERMINED, filtered
from workbench._numerics.kalman_filter.time_update import advance
from workbench._numerics.matrices import times
from workbench._support.errors import Declined

_OVERFLOW = "The states or their sds overflow; give a shorter forecast, or a milder transition."
_SAME_VOLUME = 1e-7
_TRACE = 1e-12


class Smoothed(NamedTuple):
    """The result, for the system's own shape.

    Attributes:
        means, roots: (N, K), and (N, K, K) matrices R of the covariances R R'.
        log_determinant: as `Smoother` gives it.
        squares: the least sum of weighted squares.
        agree: whether the two filters do.
    """

    means: np.ndarray
    roots: np.ndarray
    log_determinant: float
    squares: float
    agree: bool

    @property
    def sd(self) -> np.ndarray:
        return np.hypot.reduce(np.abs(self.roots), axis=2)


def smooth(system: System, lag: int | None = None) -> Smoothed:
    """With `lag`, each state sees the data that far ahead only."""
    free = not system.steps.weights[0].any()
    if free and not _sees_every_direction(system):
        raise Declined(UNDETERMINED)
    found, conflict = _both_ways(system, lag)
    _, weights, values = system.observed
    if conflict > 0 and conflict > 1e-14 * np.abs(values[weights == np.inf]).max(initial=0):
        means, squares = _reconciled(system, lag)
        found = found._replace(means=means, squares=squares)
    if not all(np.isfinite(each).all() for each in found):
        raise Declined(_OVERFLOW)
    return found


def deviations(system: System, rng: np.random.Generator, count: int) -> np.ndarray:
    """(count, N, K) draws about the mean: each is the answer to equations of pure noise."""

    def noise(equations: Equations) -> Equations:
        sd = np.where(equations.weights > 0, equations.weights, np.inf) ** -0.5
        return equations._replace(values=rng.normal(0, sd))

    other = copy.copy(system)
    draws = np.empty((count, *system.map.shape))
    for draw in draws:
        other.steps, other.observed = noise(system.steps), noise(system.observed)
        draw[:] = _both_ways(other, None)[0].means
    return system.as_given(draws)


def _both_ways(system: System, lag: int | None) -> tuple[Smoothed, float]:
    """The answer, and the most by which an exact equation was missed."""
    length, size = system.map.shape
    forward = filtered(system)
    if not forward.determined:
        raise Declined(_OVERFLOW if system.steps.weights.all() else UNDETERMINED)
    means, roots = np.full((length, size), np.nan), np.full((length, size, size), np.nan)
    beliefs, past = (diffuse(system), diffuse(system)), (forward.rows, forward.exact)
    ahead = length if lag is None else lag
    _backward(*beliefs, system.steps, system.observed, *past, ahead, means, roots)

    tally, other, meeting = (each.tally[0] for each in (forward.last, *beliefs))
    # Where exact rows imply one another, the volume depends on which of them is left out.
    comparable = ahead >= length - 1 and not (tally["implied"] or other["implied"])
    gap = abs(other["log_pivots"] - tally["log_pivots"])
    agree = not comparable or gap < _SAME_VOLUME + 1e-11 * abs(tally["log_pivots"])
    log_determinant = 2 * tally["log_pivots"] - tally["implied"] * math.log(2 * math.pi)
    found = Smoothed(means, roots, float(log_determinant), float(tally["squares"]), bool(agree))
    return found, max(each["conflict"] for each in (tally, other, meeting))


def _reconciled(system: System, lag: int | None) -> tuple[np.ndarray, float]:
    """The means and the sum of squares, with a trace of noise in the exact observations.

    Left out, the implied ones could not correct rounding errors, which may grow from step to step.
    """
    matrix, weights, values = system.observed
    exact = weights == np.inf
    loosened = copy.copy(system)
    sizes = np.maximum.accumulate(np.where(exact, np.abs(values), 0), axis=0)
    usual = np.where(sizes > 0, sizes, sizes.max() or 1).min(axis=0)
    noise = _TRACE * np.maximum(sizes, usual)
    loosened.observed = Equations(matrix, np.where(exact, noise**-2, weights), values)
    found = _both_ways(loosened, lag)[0]
    missed = np.where(exact, np.abs(times(matrix, found.means) - values) / noise, 0)
    if missed.max() > 1e-8 / _TRACE:
        missed = system.channels_as_given(missed)
        time, channel = np.unravel_index(missed.argmax(), missed.shape)
        raise Declined(
            "The exact observations contradict each other or the exact steps, most of all at time "
            f"{time} in channel {channel}; give the measurement a positive variance."
        )
    return found.means, found.squares - float(np.sum(missed**2))


def _sees_every_direction(system: System) -> bool:
    """Whether every path without steps shows in the data. The variances have no say in that."""
    size = system.map.shape[1]
    matrix = system.observed.matrix
    used = system.observed.weights != 0
    seen_at = np.flatnonzero(used.any(axis=1))
    transitions = system.map.dynamics.matrices()
    carried = np.eye(size)
    effects = []
    checked = size / 2
    # The filter itself notices a direction that a transition loses before the first datum.
    for n in range(seen_at[0], seen_at[-1] + 1) if len(seen_at) else ():
        gains = matrix[min(n, len(matrix) - 1)][used[n]]
        effect = gains @ carried
        effect[np.abs(effect) <= 1e-13 * (np.abs(gains) @ np.abs(carried))] = 0
        effects += list(effect)
        if len(effects) >= 2 * checked or n == seen_at[-1]:
            stacked = np.array(effects)
            checked = len(effects)
            for axis in (1, 0, 1):
                stacked /= np.abs(stacked).max(axis=axis, keepdims=True) + 1e-300
            values = np.linalg.svd(stacked, compute_uv=False)
            if len(values) == size and values[-1] > 1e-12 * values[0]:
                return True
        carried = transitions[min(n + 1, len(transitions) - 1)] @ carried
        carried /= np.abs(carried).max() or 1
    return False


@kernel
def _backward(
    belief: Belief,
    meeting: Belief,
    steps: Equations,
    observed: Equations,
    past_rows: np.ndarray,
    past_exact: np.ndarray,
    lag: int,
    means: np.ndarray,
    roots: np.ndarray,
) -> None:
    """Filter back to each state from the last time that it may see, and meet the past there."""
    length, size = means.shape
    sees_the_end = max(length - 1 - lag, 0)
    for first in range(sees_the_end + 1):
        last = first + lag if first < sees_the_end else length - 1
        for i in range(size):
            belief.exact[i] = False
            for k in range(1 + size):
                belief.rows[i, k] = 0.0
        for n in range(last, first - 1, -1):
            if n < last:
                advance(belief, steps, n + 1, size)
            if n == first or first == sees_the_end:
                for i in range(size):
                    meeting.exact[i] = past_exact[n, i]
                    meeting.exact[size + i] = belief.exact[i]
                    for k in range(1 + size):
                        meeting.rows[i, k] = past_rows[n, i, k]
                        meeting.rows[size + i, k] = belief.rows[i, k]
                if triangularise(meeting, 2 * size) == size:
                    mean_of(meeting, size, means[n])
                    root_of(meeting, roots[n])
            absorb(belief, observed, n)
    if absorb(belief, steps, np.int64(0)) == size:
        integrate_out(belief, size)
    else:
        belief.tally[0]["log_pivots"] = np.nan
