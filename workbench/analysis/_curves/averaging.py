"""A small weighted sample of the posterior of a few parameters."""

from collections.abc import Callable

import numpy as np
from scipy import special

from workbench.fitting._search import Minimum

_DRAWS = 89
_LATTICE = (1, 33, 21, 70, 85, 46, 5)  # Korobov's: the powers of 33 modulo _DRAWS
_SHIFT = np.sqrt([2, 3, 5, 7, 11, 13, 17])  # of those points, from one round to the next
_FEWEST = 15  # effective draws
_ROUNDS = 8
_DOF = 4  # the proposal's tails are heavier than the posterior's
_WIDEST = 10.0  # where a gain's two signs merge into one mode, its curvature vanishes


def draw_parameters(
    log_posterior: Callable[[np.ndarray], np.ndarray], mode: Minimum, mirrored: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """(M, D) points, (M,) weights and whether they suffice, by adaptive importance sampling.

    The first proposal is centred on the mode, and each later one on all the draws so far. The
    posterior is unchanged if the `mirrored` coordinates all change sign, so a point and its image
    count as one.
    """
    curvatures, directions = np.linalg.eigh(mode.hessian / np.outer(mode.widths, mode.widths))
    proposals = [(mode.point, directions * np.minimum(np.abs(curvatures) ** -0.5, _WIDEST))]
    size = len(mode.point)
    # Outcomes alone are cheap to sum over, and leave the most skewed posterior.
    enough = 200 if size == 2 else 2 * _FEWEST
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
        if _effective(logs) >= enough:
            break
        nearer = images[densities[-1].argmax(axis=0), range(len(points))]
        proposals.append(_matched(nearer, logs))
    # Systematic resampling drops the points that would hardly count.
    counts = np.diff(np.rint(1.5 * enough * special.softmax(logs).cumsum()), prepend=0)
    return points[counts > 0], counts[counts > 0] / counts.sum(), _effective(logs) >= _FEWEST


def _log_density(points: np.ndarray, centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
    standard = (points - centre) @ np.linalg.inv(factor).T
    kernel = -(_DOF + 1) / 2 * np.log1p(standard**2 / _DOF).sum(axis=-1)
    return kernel - np.linalg.slogdet(factor)[1]


def _effective(logs: np.ndarray) -> float:
    return float(1 / np.sum(special.softmax(logs) ** 2))


def _matched(points: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a factor of the covariance, under weights flattened until enough count."""
    while _effective(logs) < _FEWEST:
        logs = 0.8 * logs
    weights = special.softmax(logs)
    return weights @ points, 0.85 * np.linalg.cholesky(np.cov(points.T, aweights=weights))
