"""A small weighted sample of the posterior of a few parameters, by importance sampling.

It serves both `Fit.averaged` and the learning curves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

Proposal = tuple[np.ndarray, np.ndarray]  # a centre, and a factor of the covariance

_DRAWS = 89
_LATTICE = (1, 34, 21, 70)  # Korobov's rule for _DRAWS points, Fibonacci's in two dimensions
_SHIFT = np.sqrt([2, 3, 5, 7])  # of those points, from one round to the next
_FEWEST = 15  # effective draws
_ROUNDS = 12
_DOF = 4  # the proposal's tails are heavier than the posterior's


@dataclass(frozen=True, eq=False)
class Sample:
    """(M, D) points with (M,) weights, and a proposal that fits them."""

    points: np.ndarray
    weights: np.ndarray
    proposal: Proposal

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(self.weights**2))

    @property
    def converged(self) -> bool:
        return self.effective_size >= 2 * _FEWEST

    def thinned(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` points and their weights, by systematic resampling."""
        copies = np.diff(np.rint(count * self.weights.cumsum()), prepend=0)
        return self.points[copies > 0], copies[copies > 0] / copies.sum()


def draw(
    log_posterior: Callable[[np.ndarray], np.ndarray],
    start: Proposal,
    wanted: float,
    mirrored: np.ndarray | None = None,
) -> Sample:
    """Adaptive importance sampling, in which each proposal is fitted to all the draws so far.

    `log_posterior` takes (M, D) points to (M,) values. It stops at the `wanted` effective sample
    size. If the posterior is unchanged when the `mirrored` coordinates all change sign, a point
    and its image count as one.
    """
    proposals = [start]
    size = len(start[0])
    points, values = np.empty((0, size)), np.empty(0)
    for uniform in _uniform_points(size):
        centre, factor = proposals[-1]
        fresh = centre + special.stdtrit(_DOF, uniform) @ factor.T
        points, values = np.r_[points, fresh], np.r_[values, log_posterior(fresh)]
        images = np.array(
            [points] if mirrored is None else [points, np.where(mirrored, -points, points)]
        )
        densities = np.array([_log_density(images, *each) for each in proposals])
        logs = values - special.logsumexp(densities, axis=(0, 1))
        if (inside := np.isfinite(logs)).sum() <= _fewest(size):  # too few to fit a proposal to
            proposals.append((centre, factor if inside.mean() > 0.5 else factor / 2))
            continue
        nearer = images[densities[-1].argmax(axis=0), range(len(points))]
        proposals.append(_matched(nearer, logs))
        if _effective(logs) >= wanted:
            break
    if not inside.any():
        raise ValueError("No draw of the parameters gives a valid model; free fewer of them.")
    return Sample(points, special.softmax(logs), proposals[-1])


def _uniform_points(size: int) -> Iterator[np.ndarray]:
    """(M, size) points of the unit cube for each round: a shifted lattice, padded with random
    coordinates beyond its own. They are the same on every call."""
    lattice = (np.outer(range(_DRAWS), _LATTICE[:size]) + 0.5) / _DRAWS
    rng = np.random.default_rng(0)
    for turn in range(_ROUNDS):
        padding = rng.random((_DRAWS, size - lattice.shape[1]))
        yield np.hstack([(lattice + turn * _SHIFT[:size]) % 1, padding])


def _fewest(size: int) -> int:
    """The effective draws from which a proposal may be fitted."""
    return max(_FEWEST, size**2 // 2)


def _log_density(points: np.ndarray, centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
    standard = (points - centre) @ np.linalg.inv(factor).T
    kernel = -(_DOF + 1) / 2 * np.log1p(standard**2 / _DOF).sum(axis=-1)
    return kernel - np.linalg.slogdet(factor)[1]


def _effective(logs: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(logs) ** 2))


def _matched(points: np.ndarray, logs: np.ndarray) -> Proposal:
    """The proposal with the points' moments, under weights flattened until enough count."""
    while _effective(logs) < _fewest(points.shape[1]):
        logs = 0.8 * logs
    weights = special.softmax(logs)
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights))
    return weights @ points, 0.85 * np.linalg.cholesky(covariance)
