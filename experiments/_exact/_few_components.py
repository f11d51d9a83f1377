"""The posterior of `simulators.structured.few_components`."""

from collections import Counter
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import linalg, special

from experiments._exact._mixture import allot
from simulators.structured import MOVING_SD, MOVING_SHARE
from workbench import Estimate, Problem, measurements, priors, solve

Moving = frozenset[int]  # a configuration: the components that move
_WARM_UP = 20  # sweeps


def few_components(
    problem: Problem,
    rng: np.random.Generator,
    *,
    share: float = MOVING_SHARE,
    step_sd: float = MOVING_SD,
    sweeps: int = 1000,
    draws: int = 4000,
) -> Estimate:
    """A Gibbs sampler over which components move, with the states integrated out.

    A component's mean and sd average its exact moments given which of the others move, so they are
    accurate even if it is never drawn as moving. The noise has unit variance, and no observation
    is missing.
    """
    seen: Any = problem.measurement
    gain = seen.gain
    size = problem.shape[1]
    # A path is `walk` times N standard normal steps, so component k adds designs[k] times them to
    # the N P observations.
    walk = step_sd * np.tri(len(gain))
    designs = np.einsum("npk,nm->knpm", gain, walk).reshape(size, seen.y.size, -1)

    @lru_cache(maxsize=32)
    def root(moving: Moving) -> np.ndarray:
        """The Cholesky factor of the observations' covariance, if only these components move."""
        design = np.hstack([np.eye(seen.y.size, 0), *designs[sorted(moving)]])
        return np.linalg.cholesky(np.eye(seen.y.size) + design @ design.T)

    @cache
    def conditional(k: int, others: Moving) -> tuple[float, np.ndarray]:
        """The chance that k moves, and the (2, N) first two moments of its path, given `others`.

        With the others' paths as part of the noise, this is a Bayesian regression on k's steps.
        """
        both = np.column_stack([seen.y.ravel(), designs[k]])
        white = linalg.solve_triangular(root(others), both, lower=True, check_finite=False)
        y, design = white[:, 0], white[:, 1:]
        covariance = np.linalg.inv(np.eye(len(walk)) + design.T @ design)
        linear = design.T @ y
        log_bayes_factor = (linear @ covariance @ linear + np.linalg.slogdet(covariance)[1]) / 2
        chance = special.expit(special.logit(share) + log_bayes_factor)
        mean = walk @ covariance @ linear
        variance = ((walk @ covariance) * walk).sum(axis=1)
        return chance, chance * np.array([mean, mean**2 + variance])

    moving: Moving = frozenset()
    moments = np.zeros((2, *problem.shape))
    visited = []
    for sweep in range(-_WARM_UP, sweeps):
        for k in range(size):
            chance, given_others = conditional(k, moving - {k})
            moving = moving | {k} if rng.random() < chance else moving - {k}
            if sweep >= 0:
                moments[..., k] += given_others / sweeps
        visited.append(moving)
    mean, square = moments
    paths = _draw_paths(problem, Counter(visited[_WARM_UP:]), step_sd, draws, rng)
    return Estimate(mean, np.sqrt(square - mean**2), draws=paths[None])


def _draw_paths(
    problem: Problem, visits: Counter[Moving], step_sd: float, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """(draws, N, K) paths, by the simulation smoother on the components that move in each visit."""
    seen: Any = problem.measurement
    counts = allot(np.array(list(visits.values())), draws, rng)
    blocks = []
    for moving, count in zip(map(sorted, visits), counts, strict=True):
        blocks.append(np.zeros((count, *problem.shape)))
        if moving and count:
            told = measurements.Gaussian(seen.y, seen.gain[..., moving])
            found = solve(Problem(told, priors.Gaussian(0, step_sd**2)), "fis", rng, draws=count)
            blocks[-1][..., moving] = found.draws
    return rng.permutation(np.concatenate(blocks))
