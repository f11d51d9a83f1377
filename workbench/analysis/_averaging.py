"""Average a Gaussian posterior of the states over the posterior of a few parameters."""

from collections.abc import Callable

import numpy as np
from scipy import special

from workbench.fitting._search import Minimum

_DRAWS = 89
_LATTICE = (1, 33, 21, 70, 85, 46, 5)  # Korobov's: the powers of 33 modulo _DRAWS
_KEPT = 32
_DOF = 4  # the proposal's tails are heavier than the posterior's
_WIDEST = 10.0  # where a gain's two signs merge into one mode, its curvature vanishes


def draw_parameters(
    log_posterior: Callable[[np.ndarray], float], mode: Minimum, mirrored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(M, D) points and (M,) weights, by importance sampling about the mode on a lattice.

    The posterior is unchanged if the `mirrored` coordinates all change sign, so a point and its
    image count as one.
    """
    precision = mode.hessian / np.outer(mode.widths, mode.widths)
    curvatures, directions = np.linalg.eigh(precision)
    reach = np.minimum(np.abs(curvatures) ** -0.5, _WIDEST)
    uniform = (np.outer(range(_DRAWS), _LATTICE[: len(reach)]) % _DRAWS + 0.5) / _DRAWS
    points = mode.point + special.stdtrit(_DOF, uniform) * reach @ directions.T
    images = np.array([points, np.where(mirrored, -points, points)])
    standard = (images - mode.point) @ directions / reach
    proposed = -(_DOF + 1) / 2 * np.log1p(standard**2 / _DOF).sum(axis=2)
    logs = np.array([log_posterior(point) for point in points]) - np.logaddexp(*proposed)
    # Systematic resampling drops the points that would hardly count.
    counts = np.diff(np.rint(_KEPT * special.softmax(logs).cumsum()), prepend=0)
    return points[counts > 0], counts[counts > 0] / _KEPT


def summarise_mixture(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The lower bound, median, upper bound and sd of N mixtures, from (M, N) means and sds."""
    sds = np.maximum(sds, 1e-9)
    levels = 0.5 + np.array([[-level], [0], [level]]) / 2
    below, above = (means - 9 * sds).min(axis=0), (means + 9 * sds).max(axis=0)
    for _ in range(40):
        middle = (below + above) / 2 * np.ones_like(levels)
        short = weights @ special.ndtr((middle[:, None] - means) / sds) < levels
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    low, median, high = middle
    return low, median, high, np.sqrt(weights @ (sds**2 + (means - weights @ means) ** 2))
