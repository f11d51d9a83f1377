"""Each state's marginal posterior, in the best form that an estimate gives it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

if TYPE_CHECKING:
    from workbench._model.estimate import Estimate


@dataclass(frozen=True)
class Normal:
    mean: np.ndarray
    sd: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return self.mean + ndtri(level) * self.sd

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """E|X - truth| - E|X - X'| / 2, in Gneiting and Raftery's (2007) closed form."""
        error = np.abs(truth - self.mean)
        z = np.minimum(error, 40 * self.sd) / np.where(self.sd > 0, self.sd, 1)
        z = np.where(self.sd > 0, z, 40)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return error * (2 * ndtr(z) - 1) + self.sd * (2 * density - 1 / np.sqrt(np.pi))


@dataclass(frozen=True)
class Points:
    """(M, N, K) equally weighted values, sorted: random draws, or evenly spaced quantiles."""

    values: np.ndarray
    random: bool

    def quantile(self, level: float) -> np.ndarray:
        # The truth falls below the i-th of M draws with probability i / (M + 1).
        count = len(self.values)
        place = level * (count + 1) - 1 if self.random else level * count - 0.5
        below, share = divmod(min(max(place, 0), count - 1), 1)
        low, high = self.values[int(below)], self.values[min(int(below) + 1, count - 1)]
        return low + share * (high - low)

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """E|X - truth| - E|X - X'| / 2. Of draws, without the bias of pairing one with itself."""
        count = len(self.values)
        pairs = count * (count - 1) if self.random and count > 1 else count**2
        errors = self.values - truth
        spread = np.tensordot(2.0 * np.arange(count) - count + 1, errors, 1) / pairs
        return np.abs(errors).mean(axis=0) - spread


def marginals_of(estimate: Estimate) -> Normal | Points | None:
    if estimate.quantiles is not None:
        return Points(estimate.quantiles, random=False)
    if estimate.draws is not None:
        pooled = estimate.draws.reshape(-1, *estimate.state.shape)
        return Points(np.sort(pooled, axis=0), random=True)
    return None if estimate.sd is None else Normal(estimate.state, estimate.sd)
