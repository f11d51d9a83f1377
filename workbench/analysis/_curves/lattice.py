"""The exact posterior of one learning curve, on a fixed lattice and for many parameters at once.

A Gaussian approximation will not do for its interval: after a run of right answers the posterior
has a hard lower edge and a long upper tail.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, special

from workbench import measurements, priors

_SPACING = 0.0625
_STATES = _SPACING * np.arange(-80, 81)  # five sds of the whole walk, either way
_LOG_ODDS = np.sinh(np.linspace(-4.5, 4.5, 241))  # where their distribution function is kept
_TINY = 1e-100  # products of two stay clear of subnormal numbers, which are slow
_MOST_HELD = 40_000_000


class Lattice:
    """`parts` are the modalities, the outcomes first. Each of M `points` holds their gains, their
    offsets, and the log variance of any Gaussian one."""

    def __init__(self, parts: Sequence[Any], steps: priors.Gaussian | priors.JumpMixture) -> None:
        self.parts, self.length = parts, parts[0].shape[0]
        cells = np.arange(len(_STATES))
        if isinstance(steps, priors.Gaussian):
            # The lattice's own Gaussian, whose variance is right however small it is.
            chances = special.ive(cells, steps.variance / _SPACING**2)
        else:
            decay = np.exp(-_SPACING / (2 * steps.scale))
            chances = (1 - steps.zero_probability) * (1 - decay) / (1 + decay) * decay**cells
            chances[0] += steps.zero_probability
        self.move = linalg.toeplitz(np.maximum(chances, _TINY))

    def log_likelihoods(self, points: np.ndarray) -> np.ndarray:
        """(M,), up to a constant."""
        return np.sum([gained for _, gained in self._filter(points)], axis=0)

    def summary(self, points: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
        """(4, N): the lower bound, median, upper bound and sd of the outcomes' log-odds."""
        below, moments = np.zeros((self.length, len(_LOG_ODDS))), np.zeros((self.length, 2))
        for point, weight, smoothed in zip(points, weights, self._smooth(points), strict=True):
            odds = point[len(self.parts)] + point[0] * _STATES
            width = max(abs(point[0]) * _SPACING, _TINY)
            below += weight * smoothed @ np.clip((_LOG_ODDS - odds[:, None]) / width + 0.5, 0, 1)
            moments += weight * smoothed @ np.c_[odds, odds**2]
        shares = 0.5 + np.array([-level, 0, level]) / 2
        bounds = np.transpose([np.interp(shares, row, _LOG_ODDS) for row in below])
        return np.vstack([bounds, np.sqrt(np.maximum(moments[:, 1] - moments[:, 0] ** 2, 0))])

    def _smooth(self, points: np.ndarray) -> Iterator[np.ndarray]:
        """For each point, the (N, states) posterior probabilities."""
        together = max(_MOST_HELD // (self.length * len(_STATES)), 1)
        for first in range(0, len(points), together):
            held = np.array([each for each, _ in self._filter(points[first : first + together])])
            for n in range(self.length - 2, -1, -1):
                held[n] *= (held[n + 1] / (held[n] @ self.move)) @ self.move
                np.maximum(held[n], _TINY, out=held[n])
            yield from held.swapaxes(0, 1)

    def _filter(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each trial, the (M, states) filtering probabilities and (M,) log-likelihoods."""
        count = len(self.parts)
        eta = points.T[count : 2 * count, :, None] + points.T[:count, :, None] * _STATES
        wrong, rate = -np.logaddexp(0, eta[0]), np.exp(np.minimum(eta[-1], 100))
        filtered = np.tile(1.0 * (_STATES == 0), (len(points), 1))
        for n in range(self.length):
            logs = np.zeros(filtered.shape)
            for part, predictor in zip(self.parts, eta, strict=True):
                if np.isnan(y := part.y[n]):
                    continue
                if isinstance(part, measurements.Binomial):
                    logs += wrong + y * predictor
                elif isinstance(part, measurements.Gaussian):
                    logs -= ((y - predictor) ** 2 * np.exp(-points[:, -1:]) + points[:, -1:]) / 2
                else:
                    logs += y * predictor - part.exposure[n] * rate
            peak = logs.max(axis=1, keepdims=True)
            # In single precision the exponential is several times faster.
            filtered = filtered @ self.move * np.exp(np.maximum(logs - peak, -80, dtype=np.float32))
            total = filtered.sum(axis=1, keepdims=True)
            filtered = np.maximum(filtered / total, _TINY)
            yield filtered, (peak + np.log(total))[:, 0]
