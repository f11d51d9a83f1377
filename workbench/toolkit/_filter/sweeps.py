"""The smoother of any linear Gaussian model, as two filters that meet at each time.

Neither recurses on smoothed values, which a stable or an explosive transition without noise would
blow up. Each finds the model's determinant by its own route, which checks the other.
"""

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._support.errors import Declined
from workbench.toolkit._filter import rows
from workbench.toolkit._filter.equations import Equations, Smoothed, System
from workbench.toolkit._filter.moves import advance
from workbench.toolkit._filter.rows import CONFLICT, FIRST, IMPLIED, LOG_VOLUME, SQUARES, Belief

UNDETERMINED = "The data leave a free first state undetermined; give initial a priors.Gaussian."
_OVERFLOW = "The states or their sds overflow; give a shorter forecast, or a milder transition."
_SAME_VOLUME = 1e-7
_TRACE = 1e-12


def log_likelihood(system: System) -> float:
    tally = _filtered(system, np.empty((0, 0, 0)))
    return (
        smooth(system, system.shape[0])[0][2] if _misses(system, tally) else _value(system, tally)
    )


def smooth(system: System, lag: int) -> tuple[Smoothed, bool]:
    """The answer, and whether the two filters agree."""
    states, sd, tally, agree = _both_ways(system, lag)
    if _misses(system, tally):
        states, tally[SQUARES] = _reconciled(system, lag)
    if not (np.isfinite(states).all() and np.isfinite(sd).all()):
        raise Declined(_OVERFLOW)
    return (states, sd, _value(system, tally)), agree


def flat(system: System) -> Belief:
    return Belief.flat(system.shape[1], system.seen.matrix.shape[1])


def _both_ways(system: System, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    length, size = system.shape
    kept = np.empty((length, size, FIRST + size))
    tally, meeting = _filtered(system, kept), flat(system)
    states, sd = np.full((2, length, size), np.nan)
    settled = max(length - 1 - lag, 0)  # the states that do not see the end
    for n in range(settled + 1):
        last, wanted = (n + lag, n) if n < settled else (length - 1, length - 1)
        belief = flat(system)
        _backward(belief, meeting, system[:3], kept, (last, wanted, n), states, sd)
        tally[CONFLICT] = max(tally[CONFLICT], belief.tally[CONFLICT], meeting.tally[CONFLICT])
    # Where exact rows imply one another, the volume depends on which of them is left out.
    if settled or tally[IMPLIED]:
        return states, sd, tally, True
    gap = belief.tally[LOG_VOLUME] - tally[LOG_VOLUME]
    agree = abs(gap) < _SAME_VOLUME + 1e-11 * abs(tally[LOG_VOLUME])
    return states, sd, tally, bool(agree or belief.tally[IMPLIED])


def _filtered(system: System, kept: np.ndarray) -> np.ndarray:
    """The forward filter's tally. `kept` gets its beliefs, unless it is empty."""
    free, belief = not system.first.values.size, flat(system)
    if free and not _sees_every_direction(system):
        raise Declined(UNDETERMINED)
    if not _forward(belief, *system[:3], kept):
        raise Declined(UNDETERMINED if free else _OVERFLOW)
    return belief.tally


def _value(system: System, tally: np.ndarray) -> float:
    value = system.constant - tally[LOG_VOLUME] - 0.5 * tally[SQUARES]
    if not np.isfinite(value):
        raise Declined(_OVERFLOW)
    return float(value)


def _misses(system: System, tally: np.ndarray) -> bool:
    """Whether an exact observation that others imply is not quite what they imply."""
    seen = system.seen
    return tally[CONFLICT] > 0 and tally[CONFLICT] > 1e-14 * np.abs(seen.values * seen.exact).max()


def _reconciled(system: System, lag: int) -> tuple[np.ndarray, float]:
    """The means and the sum of squares, with a trace of noise in the exact observations.

    Left out, the implied ones could not correct rounding errors, which may grow from step to step.
    """
    matrix, scales, values, exact = system.seen
    sizes = np.maximum.accumulate(np.abs(values * exact), axis=0)
    usual = np.where(sizes > 0, sizes, sizes.max() or 1).min(axis=0)
    noise = np.where(exact, _TRACE * np.maximum(sizes, usual), 1)
    seen = Equations(matrix, scales / noise, values / noise, np.zeros((1, exact.shape[1]), bool))
    states, _, tally, _ = _both_ways(system._replace(seen=seen), lag)
    missed = np.abs(seen.residuals(states) * exact)
    if missed.max() > 1e-8 / _TRACE:
        time, channel = np.unravel_index(missed.argmax(), missed.shape)
        raise Declined(
            "The exact observations contradict each other or the exact steps, most of all at time "
            f"{time} in channel {channel}; give the measurement a positive variance."
        )
    return states, tally[SQUARES] - np.sum(missed**2)


def _sees_every_direction(system: System) -> bool:
    """Whether every path without steps shows in the data. The variances have no say in that."""
    (length, size), (matrix, scales, _, _) = system.shape, system.seen
    used = np.broadcast_to(scales != 0, (length, scales.shape[1]))
    times = np.flatnonzero(used.any(axis=1))
    carried, effects, checked = np.eye(size), [], size / 2
    # The filter itself notices a direction that a transition loses before the first datum.
    for n in range(times[0], times[-1] + 1) if len(times) else ():
        gains = matrix[min(n, len(matrix) - 1)][used[n]]
        effect = gains @ carried
        effects += list(effect * (np.abs(effect) > 1e-13 * (np.abs(gains) @ np.abs(carried))))
        if len(effects) >= 2 * checked or n == times[-1]:
            stacked, checked = np.array(effects), len(effects)
            for axis in (1, 0, 1):
                stacked /= np.abs(stacked).max(axis=axis, keepdims=True) + 1e-300
            values = np.linalg.svd(stacked, compute_uv=False)
            if len(values) == size and values[-1] > 1e-12 * values[0]:
                return True
        if n < times[-1]:
            carried = system.transitions[min(n, len(system.transitions) - 1)] @ carried
            carried /= np.abs(carried).max() or 1
    return False


@kernel
def _forward(
    belief: Belief, first: Equations, links: Equations, seen: Equations, kept: np.ndarray
) -> bool:
    rank = rows.absorb(belief, first, 0)
    for n in range(len(seen.values)):
        if n and not advance(belief, links, n - 1, False):
            return False
        rank = rows.absorb(belief, seen, n)
        for i in range(kept.shape[1]):
            for k in range(kept.shape[2]):
                kept[n, i, k] = belief.work[i, k]
    belief.tally[LOG_VOLUME] += rows.log_volume(belief)
    return rank == rows.size_of(belief)


@kernel
def _backward(
    belief: Belief,
    meeting: Belief,
    system: tuple[Equations, ...],
    kept: np.ndarray,
    times: tuple[int, int, int],
    states: np.ndarray,
    sd: np.ndarray,
) -> None:
    """Filter from time `last` back to `stop`, and write the answers from `wanted` down."""
    (first, links, seen), (last, wanted, stop), size = system, times, states.shape[1]
    for n in range(last, stop - 1, -1):
        if n < last:
            advance(belief, links, n, True)
        if n <= wanted:
            for i in range(size):
                for k in range(FIRST + size):
                    meeting.work[i, k], meeting.work[size + i, k] = kept[n, i, k], belief.work[i, k]
            if rows.settle(meeting, 2 * size) == size:
                rows.mean_of(meeting, size, states[n])
                rows.sd_of(meeting, sd[n])
        rows.absorb(belief, seen, n)
    if stop == 0:
        full = rows.absorb(belief, first, 0) == size
        belief.tally[LOG_VOLUME] += rows.log_volume(belief) if full else np.nan
