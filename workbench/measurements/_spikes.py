"""A neuron's spikes in each trial, as a point process with history."""

import math
from dataclasses import dataclass

import numpy as np

from workbench._core import parameters
from workbench._core.compiled import kernel
from workbench._core.families import POISSON, Y
from workbench._core.parameters import Values
from workbench.measurements._base import Linear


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
        dt = parameters.single("dt", parameters.positive("dt", self.dt))
        history = np.atleast_1d(parameters.numbers("history", self.history))
        if history.ndim != 1:
            raise ValueError(f"history has shape {history.shape}; give one weight for each lag.")
        counts, open_bins, log_history = _reduce(spikes, history.copy())
        if not np.isfinite(open_bins).all():
            raise ValueError("history makes the rate overflow; give weights on the log scale.")
        self._store(spikes=spikes, dt=dt, history=history, _log_history=log_history)
        self._observe(POISSON, counts[:, None], dt * open_bins[:, None])

    def _log_offset(self) -> np.ndarray:
        # From the probability of a trial's count to that of its particular bins.
        penalty = self._block.penalty
        counts = penalty.table[0, Y, :, 0]  # type: ignore[attr-defined]
        of_bins = counts * math.log(self.dt) + self.__dict__["_log_history"]
        return of_bins - penalty.log_normaliser()  # type: ignore[attr-defined]


def _bins(given: Values) -> np.ndarray:
    """A read-only copy: a byte for each bin, or float32 if any is missing."""
    whole = (
        isinstance(given, np.ndarray) and given.dtype.kind in "biu" and type(given) is np.ndarray
    )
    spikes = given if whole else np.asarray(parameters.numbers("spikes", given, missing=True))
    if spikes.ndim != 2 or spikes.size == 0:
        raise ValueError(f"spikes has shape {spikes.shape}; give a (trials, bins) array.")
    if not (whole and spikes.min() >= 0 and spikes.max() <= 1):
        wrong = (spikes != 0) & (spikes != 1) & ~np.isnan(spikes)
        parameters.refuse("spikes", spikes, wrong, "a bin holds 0 or 1, so use a smaller dt")
    stored = spikes.astype(np.uint8 if whole or not np.isnan(spikes).any() else np.float32, "C")
    stored.flags.writeable = False
    return stored


@kernel
def _reduce(spikes: np.ndarray, history: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each trial: its count, the sum of exp(history term), and that term summed at spikes."""
    trials, bins = spikes.shape
    counts, open_bins, log_history = np.zeros(trials), np.zeros(trials), np.zeros(trials)
    for n in range(trials):
        felt_until, plain = -1, 0
        for j in range(bins):
            value = spikes[n, j]
            if value == 0 and j > felt_until:
                plain += 1
            elif value == value:
                term = 0.0
                for lag in range(min(len(history), j)):
                    if spikes[n, j - 1 - lag] == 1:
                        term += history[lag]
                open_bins[n] += math.exp(term)
                if value == 1:
                    counts[n] += 1
                    log_history[n] += term
                    felt_until = j + len(history)
        open_bins[n] += plain
    return counts, open_bins, log_history
