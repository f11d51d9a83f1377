"""The predictive distribution of an observation: p(y | eta), averaged over eta's posterior.

The average is the trapezoid rule over z, for eta at the quantile Phi(z) of its posterior. Its error
falls exponentially once the nodes are closer than the noise is wide.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from workbench._summaries.marginals import Normal, Points

_SPACINGS = (0.4, 0.1, 0.025, 0.00625, 0.0015625)  # of z
_TOLERANCE = 0.004  # of the probability beyond an end: 0.0001 for a 95% interval
_REACH = 6.0
_REACH_OF_MOMENTS = 20.0  # E e^(2 eta) comes from around z = 2 sd
_MOST_AT_ONCE = 2_000_000  # entries
_HALVINGS = 24


class Summary(NamedTuple):
    """(N, P) each. `low` and `high` end a central interval; for counts they belong to it."""

    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray


def summarise(distribution: Callable[..., Any], eta: Normal | Points, level: float) -> Summary:
    """`distribution` takes (..., N, P) values of eta to a frozen SciPy distribution."""
    mixture = _Mixture(distribution, eta)
    tail = (1 - level) / 2
    with np.errstate(all="ignore"):  # far nodes may overflow, and heavy tails lack moments
        return Summary(*mixture.moments(), mixture.quantile(tail), mixture.quantile(1 - tail))


@dataclass(frozen=True)
class _Mixture:
    distribution: Callable[..., Any]
    eta: Normal | Points

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd, by the law of total variance. They are NaN where there is no mean."""
        rule = _SPACINGS[1], _REACH_OF_MOMENTS
        mean = self.average(lambda given: given.mean(), *rule)
        variance = self.average(lambda given: given.var() + (given.mean() - mean) ** 2, *rule)
        return np.where(np.isnan(variance), np.nan, mean), np.sqrt(variance)

    def quantile(self, level: float) -> np.ndarray:
        """On ever closer nodes, until still closer ones agree."""
        tolerance = _TOLERANCE * min(level, 1 - level)
        for spacing in _SPACINGS:
            y = self.bisect(level, spacing)
            if not (np.abs(self.cdf(y, spacing) - self.cdf(y, spacing / 2)) > tolerance).any():
                break
        return y

    def bisect(self, level: float, spacing: float) -> np.ndarray:
        """The least y whose cdf reaches the level."""
        # Beyond these, eta and y given eta each have at most half of the smaller tail.
        share = min(level, 1 - level) / 2
        extremes = self.distribution(self.eta.at_deviates(ndtri([share / 2, 1 - share / 2])))
        low, high = extremes.ppf(share).min(axis=0), extremes.ppf(1 - share).max(axis=0)
        counted = hasattr(extremes, "pmf")
        halvings = _HALVINGS
        if counted:
            low -= 1
            halvings = int(np.ceil(np.log2(np.nan_to_num(high - low, nan=1).max())))
        for _ in range(halvings):
            middle = np.ceil((low + high) / 2) if counted else (low + high) / 2
            reached = self.cdf(middle, spacing) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def cdf(self, y: np.ndarray, spacing: float) -> np.ndarray:
        return self.average(lambda given: given.cdf(y), spacing, _REACH)

    def average(self, function: Callable[..., Any], spacing: float, reach: float) -> Any:
        """The (N, P) mean over eta of a function of y's distribution given eta."""
        nodes = np.arange(-reach, reach + spacing / 2, spacing)
        weights = np.exp(-(nodes**2) / 2)
        weights /= weights.sum()
        at = self.eta.at_deviates
        at_once = max(_MOST_AT_ONCE // at(nodes[:1]).size, 1)
        parts = [slice(first, first + at_once) for first in range(0, len(nodes), at_once)]
        return sum(
            np.tensordot(weights[part], function(self.distribution(at(nodes[part]))), 1)
            for part in parts
        )
