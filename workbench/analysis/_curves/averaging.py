"""A small weighted sample of the posterior of a few parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

Proposal = tuple[np.ndarray, np.ndarray]  # a centre, and a factor of the covariance

_DRAWS = 89
_LATTICE = (1, 34, 21, 70)  # Korobov's rule for _DRAWS points, Fibonacci's in two dimensions
_SHIFT = np.sqrt([2, 3, 5, 7])  # of those points, from one round to the next
_ENOUGH = 150  # effective draws
_FEWEST = 15
_ROUNDS = 12
_DOF = 4  # the proposal's tails are heavier than the posterior's


@dataclass(frozen=True, eq=False)
class Sample:
    """(M, D) points with (M,) weights, whether they suffice, and a proposal that fits them."""

    points: np.ndarray
    weights: np.ndarray
    converged: bool
    proposal: Proposal

    def thinned(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` points and their weights, by systematic resampling."""
        copies = np.diff(np.rint(count * self.weights.cumsum()), prepend=0)
        return self.points[copies > 0], copies[copies > 0] / copies.sum()


def draw(
    log_posterior: Callable[[np.ndarray], np.ndarray], start: Proposal, mirrored: np.ndarray
) -> Sample:
    """Adaptive importance sampling, in which each proposal is fitted to all the draws so far.

    The posterior is unchanged if the `mirrored` coordinates all change sign, so a point and its
    image count as one.
    """
    proposals, size = [start], len(mirrored)
    even = np.outer(range(_DRAWS), _LATTICE[:size]) + 0.5
    points, values = np.empty((0, size)), np.empty(0)
    for turn in range(_ROUNDS):
        uniform = (even / _DRAWS + turn * _SHIFT[:size]) % 1
        centre, factor = proposals[-1]
        fresh = centre + special.stdtrit(_DOF, uniform) @ factor.T
        points, values = np.r_[points, fresh], np.r_[values, log_posterior(fresh)]
        images = np.array([points, np.where(mirrored, -points, points)])
        densities = np.array([_log_density(images, *each) for each in proposals])
        logs = values - special.logsumexp(densities, axis=(0, 1))
        nearer = images[densities[-1].argmax(axis=0), range(len(points))]
        proposals.append(_matched(nearer, logs))
        if _effective(logs) >= _ENOUGH:
            break
    return Sample(points, special.softmax(logs), _effective(logs) >= 2 * _FEWEST, proposals[-1])


def _log_density(points: np.ndarray, centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
    standard = (points - centre) @ np.linalg.inv(factor).T
    kernel = -(_DOF + 1) / 2 * np.log1p(standard**2 / _DOF).sum(axis=-1)
    return kernel - np.linalg.slogdet(factor)[1]


def _effective(logs: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(logs) ** 2))


def _matched(points: np.ndarray, logs: np.ndarray) -> Proposal:
    """The proposal with the points' moments, under weights flattened until enough count."""
    while _effective(logs) < _FEWEST:
        logs = 0.8 * logs
    weights = special.softmax(logs)
    return weights @ points, 0.85 * np.linalg.cholesky(np.cov(points.T, aweights=weights))
