"""Statistical linearisation: the line that fits a function best over x ~ N(mean, covariance).

    f(x) = A x + b + e,    A = Cov(f, x) Cov(x)^-1,    b = E f - A E x,    e ~ N(0, Cov(f - A x))

As in Särkkä and Svensson, "Bayesian Filtering and Smoothing". The expectations are by quasi-Monte
Carlo, as 2 K + 1 sigma points cannot tell a function that saturates from one that does not.
"""

from functools import cache

import numpy as np
from scipy import special

from workbench._approximation.linearisation import Affine, root_of, tangent
from workbench._model.nonlinear.functions import Function

_POINTS_AT_ONCE = 2**15
_RIDGE = 1e-4  # of a correlation matrix; in directions narrower than this the tangent serves
_SLIGHT = 1e-4  # of the errors' correlation matrix: an eigenvalue that is not worth a component
_MOST_OUTSIDE = 0.05  # of the Gaussian's mass, beyond the function's domain


def regression(
    covariance: np.ndarray, function: Function, times: np.ndarray, mean: np.ndarray
) -> Affine:
    """Over the Gaussians with these (M, K) means, and the first M (K, K) covariances."""
    runs = np.array_split(
        np.arange(len(times)), 1 + len(times) * len(_rule(mean.shape[1])[0]) // _POINTS_AT_ONCE
    )
    fits = [_fit(function, times[run], mean[run], covariance[run]) for run in runs]
    slope, intercept, unexplained = map(np.concatenate, zip(*fits, strict=True))
    sd = np.sqrt(np.einsum("npp->np", unexplained))[..., None]
    units = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(unexplained / units / units.swapaxes(1, 2))
    error = sd * vectors * np.sqrt(np.maximum(values, 0))[:, None]
    return Affine(slope, intercept, error[..., (values > _SLIGHT).any(axis=0)])


def _fit(
    function: Function, times: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, b and Cov(e). What the tangent misses is regressed, so Cov(x) may be singular."""
    points, weights = _rule(size := mean.shape[1])
    away = points @ root_of(covariance).swapaxes(1, 2)  # (M, S, K)
    at = np.repeat(times, len(points))
    states = (mean[:, None] + away).reshape(-1, size)
    values = function.where_defined(at, states).reshape(*away.shape[:2], function.width)
    if (np.isnan(values).any(axis=2) @ weights > _MOST_OUTSIDE).any():
        function.values(at, states)  # which names the fault
    slope, intercept, _ = tangent(function, times, mean)
    rises = away @ slope.swapaxes(1, 2)
    misses = np.nan_to_num(function.change(function.values(times, mean)[:, None], values) - rises)
    # A linear function must come out with no error at all.
    rounding = 1e-14 * (np.abs(slope) @ np.abs(mean)[..., None] + np.abs(intercept)[..., None])
    rounding += 1e-7 * np.abs(slope) @ np.abs(away).max(axis=1)[..., None]
    misses.swapaxes(1, 2)[np.abs(misses).max(axis=1) <= rounding[..., 0]] = 0

    sd = np.sqrt(np.abs(np.einsum("nkk->nk", covariance)))
    units = np.where(sd > 1e-13 * (np.abs(mean) + function.scales.extent), sd, np.inf)[:, None]
    weighted = (away / units).swapaxes(1, 2) * weights
    gram = weighted @ (away / units) + _RIDGE * np.eye(size)
    correction = np.linalg.solve(gram, weighted @ misses).swapaxes(1, 2) / units
    level = weights @ misses
    misses -= level[:, None] + away @ correction.swapaxes(1, 2)
    intercept += level - np.einsum("npk,nk->np", correction, mean)
    return slope + correction, intercept, misses.swapaxes(1, 2) * weights @ misses


@cache
def _rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """(S, K) points and (S,) weights with just the mean and covariance of a standard normal.

    They are Sobol's and their mirror images, drawn from a wider Gaussian so as to reach the tails.
    """
    from scipy.stats.qmc import Sobol

    half = Sobol(size, scramble=False).random_base2(
        int(np.log2(max(min(16 * size**2, 128), 8 * size)))
    )
    standard = special.ndtri(half + 0.25 / len(half))
    points = (1 + 1 / size) * np.vstack([standard, -standard])
    weights = special.softmax(np.tile(np.sum(standard**2, 1), 2) / 2 - np.sum(points**2, 1) / 2)
    return points @ np.linalg.inv(root_of(points.T * weights @ points)).T, weights
