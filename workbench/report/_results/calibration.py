"""Simulation-based calibration: under the right posterior, the truth's rank is uniform.

Each series gives the empirical distribution function (ECDF) of the ranks of all its states.
Those ranks are correlated, but series are independent, so the band comes from resampling series.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

FEWEST_SERIES = 20
_RESAMPLES = 2000


@dataclass(frozen=True)
class Calibration:
    """At each level: the mean ECDF less the level, and the half-width of the band that holds the
    whole curve of a calibrated method 95 times in 100. That is NaN with too few series."""

    excess: np.ndarray
    band: np.ndarray

    @property
    def departure(self) -> float:
        """The largest excess in half-widths. Above 1, the method fails."""
        return float(np.max(np.abs(self.excess) / self.band))


def calibration(ecdfs: np.ndarray, levels: np.ndarray) -> Calibration:
    """From (series, level) ECDFs, of which those that are NaN are left out."""
    ecdfs = ecdfs[~np.isnan(ecdfs).any(axis=1)]
    count = len(ecdfs)
    blank = np.full(len(levels), np.nan)
    mean = ecdfs.mean(axis=0) if count else blank
    if count < FEWEST_SERIES:
        return Calibration(mean - levels, blank)
    # The band has the binomial's shape. Its size is studentised by one pooled variance, which is
    # steady where the variance at an extreme level is not.
    shape = np.sqrt(levels * (1 - levels))
    scaled = (ecdfs - mean) / shape
    shares = _resamples(count)
    means = shares @ scaled
    squares = (scaled**2).mean(axis=1)
    spreads = np.sqrt(np.maximum(shares @ squares - (means**2).mean(axis=1), 1e-300))
    critical = np.quantile(np.abs(means).max(axis=1) / spreads, 0.95)
    return Calibration(mean - levels, np.maximum(critical * np.sqrt(squares.mean()), 1e-9) * shape)


@lru_cache(maxsize=1)
def _resamples(count: int) -> np.ndarray:
    """Each series' share of each resample. They are fixed, so that a report can be made again."""
    return np.random.default_rng(0).multinomial(count, [1 / count] * count, _RESAMPLES) / count
