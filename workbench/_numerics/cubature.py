"""Tilted moments of a log density that is written in NumPy, and so is asked for many points."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from workbench._numerics.quadrature import EXCESS, KRONROD, PANEL_ERROR, PLACES
from workbench._numerics.tilted import Triple

LogDensity = Callable[[np.ndarray], np.ndarray]  # (M, K) points to (M,)
# The Gauss-Hermite points along each axis, for each number of axes that is feasible.
ORDERS = {2: 24, 3: 12, 4: 8}


def on_line(log_density: LogDensity, cavity: Triple) -> Triple:
    """The tilted moments of a function of (M, 1) points, whatever its shape.

    Panels start out over the cavity, and closer around its centre. They spread until their ends
    are empty, and those whose error counts are split.
    """
    centre, linear, precision = cavity
    steps = np.arange(-8, 8.5, 0.5) / math.sqrt(precision)
    edges = np.unique(np.r_[steps / 16, linear / precision + steps])
    starts = edges[:-1]
    widths = np.diff(edges)
    places, sizes, logs = np.empty((0, len(PLACES))), np.empty(0), np.empty((0, len(PLACES)))
    for _ in range(40):
        t = starts[:, None] + widths[:, None] * PLACES
        fresh = log_density(centre + t.reshape(-1, 1)).reshape(t.shape)
        fresh = fresh + t * (linear - 0.5 * precision * t)
        places, sizes = np.concatenate([places, t]), np.concatenate([sizes, widths])
        logs = np.concatenate([logs, np.where(fresh < np.inf, fresh, -np.inf)])
        if (peak := logs.max()) == -np.inf:
            return -np.inf, np.nan, np.nan
        values = np.exp(logs - peak) * sizes[:, None]
        masses, points = (values * KRONROD).ravel(), places.ravel()
        rough = np.abs(values @ EXCESS) > PANEL_ERROR * masses.sum()
        starts = (places[rough, :1] + sizes[rough, None] * np.arange(4) / 4).ravel()
        widths = np.repeat(sizes[rough] / 4, 4)
        span = np.ptp(points)
        for end, back in ((points.argmin(), span), (points.argmax(), 0.0)):
            if logs.flat[end] > peak - 25:
                starts, widths = np.r_[starts, points[end] - back], np.r_[widths, span]
        if not len(starts):
            break
        places, sizes, logs = places[~rough], sizes[~rough], logs[~rough]
    mean = masses @ points / masses.sum()
    return peak + math.log(masses.sum()), mean, masses @ (points - mean) ** 2 / masses.sum()


def in_space(
    log_density: LogDensity,
    cavity: tuple[np.ndarray, np.ndarray, np.ndarray],
    covariance: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Tilted moments of a density with one peak, for a cavity of shapes (K,), (K,) and (K, K).

    A product of Gauss-Hermite rules starts at the centre with this `covariance`. It is moved and
    reshaped until it fits the moments that it finds. They are NaN if it never does.
    """
    centre, linear, precision = cavity
    nodes, log_weights = _product_rule(len(centre))
    shift = np.zeros(len(centre))
    root = np.linalg.cholesky(covariance)
    identity = np.eye(len(centre))
    for _ in range(60):
        t = shift + nodes @ root.T
        logs = log_density(centre + t) + log_weights + np.sum(t * (linear - 0.5 * t @ precision), 1)
        logs = np.where(logs < np.inf, logs, -np.inf)
        if (peak := logs.max()) == -np.inf:
            break
        masses = np.exp(logs - peak)
        total = masses.sum()
        mean = masses @ nodes / total
        scatter = (nodes - mean).T * masses @ (nodes - mean) / total
        shift = shift + root @ mean
        if max(np.abs(mean).max(), np.abs(scatter - identity).max()) < 0.1:
            log_mass = peak + math.log(total) + np.log(root.diagonal()).sum()
            return log_mass, shift, root @ scatter @ root.T
        # Mass on the outermost nodes looks narrow, though it is only far away.
        root = root @ np.linalg.cholesky(scatter + 0.03 * identity + 0.1 * np.outer(mean, mean))
    return -np.inf, shift * np.nan, covariance


@cache
def _product_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """(M, K) nodes, and the logs of their weights for a plain integral."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(ORDERS[size])
    places = np.indices([len(nodes)] * size).reshape(size, -1).T
    return nodes[places], (np.log(weights) + nodes**2 / 2)[places].sum(axis=1)
