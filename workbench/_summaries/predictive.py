"""The predictive distribution of an observation: p(y | eta), averaged over eta's posterior.

The average is the trapezoid rule over z, for eta at the quantile Phi(z) of its posterior. Its error
falls exponentially once the nodes are closer than the noise is wide. Narrow noise needs that only
near the quantile that is sought, so a sinh transformation gathers the nodes there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from workbench._summaries.marginals import Normal, Points

# The nodes' closest spacing in z, and the rate at which it grows with the distance from there.
_RULES = ((0.4, 0.1), (0.002, 0.15), (0.0005, 0.03))
_TOLERANCE = 0.004  # of the probability beyond an end: 0.0001 for a 95% interval
_REACH = 8.0
_FARTHEST = 37.0  # beyond this z, its density underflows
_VAST = 300.0  # a log-rate, at which the rate's square is still a float
_MOST_AT_ONCE = 2_000_000  # entries
_HALVINGS = 28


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
        """The mean and sd, by the law of total variance. They are NaN where there is no mean, and
        infinite where they overflow."""
        # E e^(2 eta) comes from around z = 2 sd. Further on, eta is held lest it overflow.
        near, far = self.eta.at_deviates(np.array([_REACH - 1, _REACH]))
        sd = far - near
        cap = far + 2 * sd**2
        nodes = np.arange(-_REACH, min(_REACH + 2 * sd.max(), _FARTHEST), 0.1)

        def squares(eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
            eta = np.minimum(eta, cap)
            given = self.distribution(eta)
            away = np.where(np.isinf(mean), 0, given.mean() - mean)
            noise = given.std()
            if hasattr(given, "pmf"):
                # A count's variance overflows long before its sd, whose ratio to the mean is level.
                vast = self.distribution(np.minimum(eta, _VAST))
                noise = np.where(np.isinf(noise), vast.std() / vast.mean() * given.mean(), noise)
            return (np.sqrt(weight) * noise) ** 2 + (np.sqrt(weight) * away) ** 2

        mean = self.sum(lambda eta, w: w * self.distribution(np.minimum(eta, cap)).mean(), nodes)
        variance = self.sum(squares, nodes)
        return np.where(np.isnan(variance), np.nan, mean), np.sqrt(variance)

    def quantile(self, level: float) -> np.ndarray:
        """On ever closer nodes, until still closer ones agree."""
        tolerance = _TOLERANCE * min(level, 1 - level)
        for spacing, growth in _RULES:
            ends = self.bisect(level, spacing, growth)
            below, upto = (self.cdf(y, level, spacing / 2, growth / 2) for y in ends)
            if not ((below > level + tolerance) | (upto < level - tolerance)).any():
                break
        return np.where(np.isnan(upto), np.nan, ends[1])

    def bisect(self, level: float, *rule: float) -> tuple[np.ndarray, np.ndarray]:
        """The least y whose cdf reaches the level, after one just below it."""
        # Beyond these, eta and y given eta each have at most half of the smaller tail.
        share = min(level, 1 - level) / 2
        extremes = self.distribution(self.eta.at_deviates(ndtri([share / 2, 1 - share / 2])))
        if counted := hasattr(extremes, "pmf"):  # by Chebyshev, as SciPy's ppf fails on vast counts
            mean = extremes.mean()
            reach = extremes.std() / np.sqrt(share)
            low = np.fmax(np.floor(mean - reach), 0).min(axis=0) - 1
            high = np.minimum(np.ceil(mean + reach).max(axis=0), 1e300)
            unit = 1.0
        else:
            lows, highs = extremes.ppf(share), extremes.ppf(1 - share)
            low = lows.min(axis=0)
            high = highs.max(axis=0)
            unit = np.maximum((highs - lows).min(axis=0), 1e-30 * (high - low) + 1e-160)
        for _ in range(_HALVINGS):
            # The ends may be many powers of ten apart.
            middle = unit * np.sinh((np.arcsinh(low / unit) + np.arcsinh(high / unit)) / 2)
            middle = np.clip(np.ceil(middle) if counted else middle, low, high)
            reached = self.cdf(middle, level, *rule) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            if counted and not (high - low > 1).any():
                break
        return low, high

    def cdf(self, y: np.ndarray, level: float, spacing: float, growth: float) -> np.ndarray:
        """P(Y <= y), on nodes that are closest at eta's quantile of this level."""
        count = np.ceil(np.arcsinh(_REACH * growth / spacing) / growth)
        angles = growth * np.arange(-count, count + 1)
        nodes = ndtri(level) + spacing / growth * np.sinh(angles)
        return self.sum(lambda eta, w: w * self.distribution(eta).cdf(y), nodes, np.cosh(angles))

    def sum(self, term: Callable[..., Any], nodes: np.ndarray, widths: Any = 1.0) -> Any:
        """The (N, P) sum of term(eta, weight) over the nodes z, whose weights add up to 1."""
        weights = widths * np.exp(-(nodes**2) / 2)
        weights = weights[:, None, None] / weights.sum()
        at = self.eta.at_deviates
        at_once = max(_MOST_AT_ONCE // at(nodes[:1]).size, 1)
        parts = [slice(first, first + at_once) for first in range(0, len(nodes), at_once)]
        return sum(term(at(nodes[part]), weights[part]).sum(axis=0) for part in parts)
