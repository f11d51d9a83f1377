"""The posterior of `simulators.structured.low_rank`."""

from typing import Any

import numpy as np

from experiments._exact._mixture import mixture
from simulators.structured import RANK, WALK_SD
from workbench import Estimate, Problem, measurements, priors, solve

_WARM_UP = 300  # sweeps


def low_rank(
    problem: Problem,
    rng: np.random.Generator,
    *,
    rank: int = RANK,
    step_sd: float = WALK_SD,
    sweeps: int = 2000,
) -> Estimate:
    """A Gibbs sampler that draws in turn the plane of the steps and the walks within it.

    The states are x_n = U z_n, for a (K, rank) plane U and (N, rank) walks z. Given U, the walks
    come from the Kalman smoother, whose exact moments make the mean and sd; a sweep keeps two
    paths. The noise has unit variance. U and z are known only up to a rotation, but x is the same.
    """
    seen: Any = problem.measurement
    size = problem.shape[1]
    steps = priors.Gaussian(0, step_sd**2)
    plane = rng.normal(size=(size, rank)) / np.sqrt(size)
    parts = []
    for _ in range(_WARM_UP + sweeps):
        walks = solve(Problem(measurements.Gaussian(seen.y, plane), steps), "fis", rng, draws=2)
        assert walks.draws is not None and walks.covariance is not None
        variance = ((plane @ walks.covariance) * plane).sum(axis=2)  # the diagonal of U P_n U'
        parts.append(Estimate(walks.state @ plane.T, variance**0.5, draws=walks.draws @ plane.T))
        plane = _draw_plane(seen.y, walks.draws[0, 0], rng)
    return mixture(np.ones(sweeps), parts[_WARM_UP:])


def _draw_plane(y: np.ndarray, walks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Row k of U is a Bayesian regression of what is seen of y[:, k] on the walks Z.

    Its prior is N(0, I / K), so its precision is A = K I + Z'Z and its mean is A^-1 Z'y.
    """
    size, rank = y.shape[1], walks.shape[1]
    precision = size * np.eye(rank) + np.einsum("nk,ni,nj->kij", ~np.isnan(y), walks, walks)
    linear = (np.nan_to_num(y).T @ walks)[..., None]
    # Noise of covariance A, once multiplied by A^-1, has the covariance A^-1.
    noise = np.linalg.cholesky(precision) @ rng.normal(size=linear.shape)
    return np.linalg.solve(precision, linear + noise)[..., 0]
