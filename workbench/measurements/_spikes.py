"""A neuron's spikes in each trial, as a point process with history."""

import copy
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from workbench._numerics.compiled import kernel
from workbench._numerics.penalty import Tabulated
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import Linear
from workbench.measurements._poisson import PoissonFamily


@dataclass(frozen=True, eq=False, repr=False)
class Spikes(Linear):
    """Bins that spike at the rate Lambda, where for trial n and bin j

        log Lambda = offset + gain x_n + sum over m of history[m - 1] spikes[n, j - m].

    L = sum of Lambda dt - spikes log Lambda. Given x_n, a trial is two numbers: its count, and its
    exposure, dt times the sum of exp(history term). Every method gets that reduction.

    Attributes:
        spikes: (N, J) of 0 and 1. A NaN bin has no exposure and counts as silent in the history.
        dt: the width of a bin, in the time unit of the rate.
        offset: the paper's xi; a scalar or (N, 1).
        gain: the paper's a; a scalar, (K,) or (N, 1, K).
        history: the paper's c, the previous bin first. It is empty at the start of each trial.
    """

    spikes: Values
    dt: float
    offset: Values = 0.0
    gain: Values = 1.0
    history: Values = ()

    def __post_init__(self) -> None:
        spikes = _bins(self.spikes)
        events = np.flatnonzero(spikes.view(bool) if spikes.itemsize == 1 else spikes)
        self._store(spikes=spikes, _events=events)
        self._reduce()

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. It searches the bins again only if they change."""
        if not set(changes) <= {"dt", "offset", "gain", "history"}:
            return super().replace(**changes)
        other = copy.copy(self)
        other._store(**changes)
        other._reduce()
        return other

    def _reduce(self) -> None:
        dt = checks.single("dt", checks.positive("dt", self.dt))
        history = np.atleast_1d(checks.numbers("history", self.history))
        if history.ndim != 1:
            raise ValueError(f"history has shape {history.shape}; give one weight for each lag.")
        counts, open_bins, log_history = _sums(
            self.spikes, self.__dict__["_events"], history.copy()
        )
        if np.count_nonzero(~np.isfinite(open_bins)):
            raise ValueError("history makes the rate overflow; give weights on the log scale.")
        self._store(dt=dt, history=history, _sums=(counts, dt * open_bins, log_history))
        self._observe(PoissonFamily(), counts[:, None], dt * open_bins[:, None])

    def _log_constants(self) -> np.ndarray:
        # From the probability of a trial's count to that of its particular bins.
        counts, exposure, log_history = self.__dict__["_sums"]
        of_count = special.xlogy(counts, exposure) - special.gammaln(counts + 1)
        return super()._log_constants() + counts * math.log(self.dt) + log_history - of_count

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Self:
        """A bin spikes with probability Lambda dt, or surely if that is above 1."""
        _, _, gain, offset = Tabulated.require(self._block.penalty).table[0]
        eta = gain * self._block.apply(states, states) + offset
        spikes = self.spikes.astype(np.float32)
        for bins, log_rate in zip(spikes, eta[:, 0], strict=True):
            _draw(rng.random(len(bins)), log_rate + math.log(self.dt), self.history.copy(), bins)
        return self.replace(spikes=spikes)

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        missing = np.isnan(self.spikes).all(axis=1)
        # Of a trial's count. With a history, a missing trial's exposure depends on its spikes.
        whole_trial = np.nan if self.history.any() else self.dt * self.spikes.shape[1]
        exposure = np.where(missing, whole_trial, self.__dict__["_sums"][1])
        return stats.poisson(exposure[:, None] * np.exp(eta))


def _bins(given: Values) -> np.ndarray:
    """A read-only copy: a byte for each bin, or float32 if any is missing."""
    whole = type(given) is np.ndarray and given.dtype.kind in "biu"
    spikes = given if whole else np.asarray(checks.numbers("spikes", given, missing=True))
    if spikes.ndim != 2 or spikes.size == 0:
        raise ValueError(f"spikes has shape {spikes.shape}; give a (trials, bins) array.")
    if not (whole and spikes.max() <= 1 and (spikes.dtype.kind != "i" or spikes.min() >= 0)):
        wrong = (spikes != 0) & (spikes != 1) & ~np.isnan(spikes)
        checks.refuse("spikes", spikes, wrong, "a bin holds 0 or 1, so use a smaller dt")
    stored = spikes.astype(np.uint8 if whole or not np.isnan(spikes).any() else np.float32, "C")
    stored.flags.writeable = False
    return stored


@kernel
def _sums(spikes: np.ndarray, events: np.ndarray, history: np.ndarray) -> np.ndarray:
    """For each trial: its count, the sum of exp(history term), and that term summed at spikes.

    `events` are the flat indices of the bins that are not 0; only they and their wakes are read.
    """
    trials, bins = spikes.shape
    sums = np.zeros((3, trials))
    plain = np.full(trials, bins)
    done = -1
    for event in events:
        n, first = event // bins, event % bins
        for j in range(max(first, done + 1 - n * bins), min(first + len(history) + 1, bins)):
            plain[n] -= 1
            done = n * bins + j
            term = 0.0
            for lag in range(min(len(history), j)):
                if spikes[n, j - 1 - lag] == 1:
                    term += history[lag]
            if spikes[n, j] == spikes[n, j]:
                sums[1, n] += math.exp(term)
            if spikes[n, j] == 1:
                sums[0, n] += 1
                sums[2, n] += term
    sums[1] += plain
    return sums


@kernel
def _draw(uniform: np.ndarray, log_chance: float, history: np.ndarray, bins: np.ndarray) -> None:
    """Overwrite those of one trial's bins that are not missing."""
    for j in range(len(bins)):
        term = log_chance
        for lag in range(min(len(history), j)):
            if bins[j - 1 - lag] == 1:
                term += history[lag]
        if bins[j] == bins[j]:
            bins[j] = uniform[j] < math.exp(term)
