"""The posterior of `simulators.structured.shared_jumps`."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from simulators.structured import JUMP_RATE, LEVEL_SD
from workbench import Estimate, Problem


def shared_jumps(
    problem: Problem,
    rng: np.random.Generator,
    *,
    rate: float = JUMP_RATE,
    level_sd: float = LEVEL_SD,
    draws: int = 4000,
) -> Estimate:
    """An exact recursion over the time of the last jump, with the levels integrated out.

    The jumps cut time into independent segments, which makes a product partition model (Barry and
    Hartigan 1992; Fearnhead 2006). Entry [s, e] of each table is for the segment y[s:e]. The noise
    has unit variance, and no observation is missing. Time and memory grow as N^2 K.
    """
    seen: Any = problem.measurement
    length = problem.shape[0]
    log_weight, level, variance = _segments(seen.y, rate, level_sd)

    # The total weight of all ways to cut y[:n], and of all ways to cut y[n:].
    before, after = np.zeros(length + 1), np.zeros(length + 1)
    for end in range(1, length + 1):
        before[end] = logsumexp(before[:end] + log_weight[:end, end])
    for start in reversed(range(length)):
        after[start] = logsumexp(log_weight[start, start + 1 :] + after[start + 1 :])
    chance = np.exp(before[:, None] + log_weight + after - before[length])

    mean, square = np.empty(problem.shape), np.empty(problem.shape)
    for n in range(length):
        around = np.s_[: n + 1, n + 1 :]  # the segments that hold time n
        mean[n] = np.tensordot(chance[around], level[around])
        square[n] = np.tensordot(chance[around], level[around] ** 2 + variance[around][..., None])

    paths = np.empty((draws, *problem.shape))
    for path in paths:
        end = length
        while end > 0:  # from the last segment back to the first
            start = rng.choice(end, p=softmax(before[:end] + log_weight[:end, end]))
            path[start:end] = rng.normal(level[start, end], np.sqrt(variance[start, end]))
            end = start
    return Estimate(mean, np.sqrt(square - mean**2), draws=paths[None])


def _segments(y: np.ndarray, rate: float, level_sd: float) -> tuple[np.ndarray, ...]:
    """Each segment's log weight, and its K levels' posterior means and common variance.

    With m observations that sum to S, a level has the variance v = 1 / (m + 1 / level_sd^2) and the
    mean v S. Beside a level of zero, its likelihood is exp(v S^2 / 2) sqrt(v) / level_sd. The prior
    adds one jump and m - 1 rests; the first segment has no jump, but that factor is common to all.
    """
    length, size = y.shape
    times = np.arange(length + 1)
    totals = np.vstack([np.zeros(size), y.cumsum(axis=0)])
    count = np.maximum(times - times[:, None], 0)
    sums = totals - totals[:, None]
    variance = 1 / (count + 1 / level_sd**2)
    level = variance[..., None] * sums
    log_likelihood = (level * sums).sum(axis=2) / 2 + size * np.log(variance / level_sd**2) / 2
    log_prior = np.log(rate) + (count - 1) * np.log1p(-rate)
    return np.where(count > 0, log_likelihood + log_prior, -np.inf), level, variance
