"""Each state's marginal posterior, in the best form that an estimate gives it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from workbench._model.estimate import Estimate

# (M, K) standard normal deviates -> (M, K) states with the posterior's law at one time.
Transport = Callable[[np.ndarray], np.ndarray]
_FAR = 40.0  # standard deviations, beyond which a Gaussian has no mass in floating point


@dataclass(frozen=True)
class Normal:
    """Gaussian marginals, (N, K) each. An sd of zero is a point mass."""

    mean: np.ndarray
    sd: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return self.mean + ndtri(level) * self.sd

    def at_deviates(self, z: np.ndarray) -> np.ndarray:
        """The (M, N, K) quantiles at the levels Phi(z)."""
        return self.mean + z[:, None, None] * self.sd

    def ranks(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities below the truth, and below or at it."""
        rank = ndtr(self._standard(truth))
        tied = (self.sd == 0) & (truth == self.mean)
        return np.where(tied, 0, rank), np.where(tied, 1, rank)

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """E|X - truth| - E|X - X'| / 2, in Gneiting and Raftery's (2007) closed form."""
        z = self._standard(truth)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return (truth - self.mean) * (2 * ndtr(z) - 1) + self.sd * (2 * density - np.pi**-0.5)

    def transport(self, time: int, covariance: np.ndarray | None) -> Transport:
        """With the correlations of the (N, K, K) covariance, or else none."""
        mixing = _mixing(time, covariance, self.mean.shape[1])
        return lambda z: self.mean[time] + self.sd[time] * (z @ mixing)

    def _standard(self, truth: np.ndarray) -> np.ndarray:
        error = truth - self.mean
        near = np.abs(error) < _FAR * self.sd
        return np.divide(error, self.sd, out=_FAR * np.sign(error), where=near)


@dataclass(frozen=True)
class Points:
    """(M, N, K) equally weighted values, sorted: evenly spaced quantiles, or else the `draws`."""

    values: np.ndarray
    draws: np.ndarray | None = None

    def quantile(self, level: float) -> np.ndarray:
        return self._at(self.values, level)

    def at_deviates(self, z: np.ndarray) -> np.ndarray:
        """The (M, N, K) quantiles at the levels Phi(z). Evenly spaced quantiles go on in Gaussian
        tails, where much of a count's variance lies."""
        within = np.array([self.quantile(level) for level in ndtr(z)])
        if self.draws is not None or len(self.values) == 1:
            return within
        reach = ndtri(1 - 0.5 / len(self.values))
        inner = np.array([self.quantile(level) for level in ndtr([-reach / 2, reach / 2])])
        slopes = np.abs(self.values[[0, -1]] - inner) / (reach / 2)
        beyond = (z - z.clip(-reach, reach))[:, None, None]
        return within + np.where(beyond < 0, *slopes) * beyond

    def ranks(self, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range of the truth's rank, from 0 to 1. It is wide where values tie with it."""
        count = len(self.values)
        below, upto = (self.values < truth).sum(axis=0), (self.values <= truth).sum(axis=0)
        if self.draws is not None:
            return below / (count + 1), (upto + 1) / (count + 1)
        return np.maximum(below - 0.5, 0) / count, np.minimum(upto + 0.5, count) / count

    def crps(self, truth: np.ndarray) -> np.ndarray:
        """E|X - truth| - E|X - X'| / 2. Of draws, without the bias of pairing one with itself."""
        count = len(self.values)
        pairs = count**2 if self.draws is None else count * max(count - 1, 1)
        errors = self.values - truth
        spread = np.tensordot(2.0 * np.arange(count) - count + 1, errors, 1) / pairs
        return np.abs(errors).mean(axis=0) - spread

    def transport(self, time: int, covariance: np.ndarray | None) -> Transport:
        """A Gaussian copula through some of the quantiles, with Gaussian tails beyond them."""
        values = self.values[:, time]
        count, size = values.shape
        # Each stretch between knots needs enough draws to give it a steady density.
        reach = ndtri(1 - min((0.5 if self.draws is None else 10) / count, 0.2))
        knots = np.linspace(-reach, reach, 41 if self.draws is None else 2 * round(1.3 * reach) + 1)
        heights = np.array([self._at(values, level) for level in ndtr(knots)])
        inner = max(len(knots) // 4, 1)
        slopes = (heights[[inner, -1]] - heights[[0, -1 - inner]]) / (knots[inner] - knots[0])
        # Fewer draws than components would leave some directions with no spread.
        mixing = _mixing(time, covariance if self.draws is None or size < count else None, size)

        def states(z: np.ndarray) -> np.ndarray:
            z = z @ mixing
            within = np.column_stack(
                [np.interp(z[:, k], knots, heights[:, k]) for k in range(size)]
            )
            return within + np.where(z < 0, *slopes) * (z - z.clip(-reach, reach))

        return states

    def _at(self, values: np.ndarray, level: float) -> np.ndarray:
        # The truth falls below the i-th of M draws with probability i / (M + 1).
        count = len(values)
        place = level * count - 0.5 if self.draws is None else level * (count + 1) - 1
        below, share = divmod(min(max(place, 0), count - 1), 1)
        low, high = values[int(below)], values[min(int(below) + 1, count - 1)]
        return low + share * (high - low)


def _mixing(time: int, covariance: np.ndarray | None, size: int) -> np.ndarray:
    """The symmetric root of one time's correlation matrix, which may be singular."""
    if covariance is None:
        return np.eye(size)
    variances = covariance[time].diagonal()
    sd = np.sqrt(np.where(variances > 0, variances, np.inf))
    spectrum, axes = np.linalg.eigh(covariance[time] / sd / sd[:, None])
    return axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T


def marginals_of(estimate: Estimate) -> Normal | Points | None:
    if estimate.quantiles is not None:
        return Points(estimate.quantiles)
    if estimate.draws is not None:
        pooled = estimate.draws.reshape(-1, *estimate.state.shape)
        return Points(np.sort(pooled, axis=0), pooled)
    return None if estimate.sd is None else Normal(estimate.state, estimate.sd)


def interval(estimate: Estimate, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The (N, K) ends of each state's central posterior interval."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; give a probability between 0 and 1.")
    if (marginals := marginals_of(estimate)) is None:
        raise ValueError("the estimate has no sd, draws or quantiles; use another method.")
    return marginals.quantile((1 - level) / 2), marginals.quantile((1 + level) / 2)
