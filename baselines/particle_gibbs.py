"""Particle Gibbs with ancestor sampling, of Lindsten, Jordan and Schön (2014).

The reference path x' takes ancestor i at time n in proportion to W_(n-1)^i p(x'_n | x_(n-1)^i).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from baselines._particles import require_noise
from workbench import Declined, Estimate, Problem, method, toolkit

_LARGEST_R_HAT = 1.05
_LEAST_ESS_A_CHAIN = 50
_FIRST_DRAWS = 150
_MOST_RUNS = 4
_DOF = 4  # of the proposal for a first state, whose tails must outlast the posterior's
_VAGUE = 10  # a prior this many times wider than the posterior wastes nearly every particle


@method(
    "particle-gibbs",
    accepts="independent steps that can be sampled, and a free first state",
    budget={"draws": [5, 25, 100, 400], "particles": [50, 100, 200, 300]},
    sizes=[5000, 2000, 400, 80],
)
def particle_gibbs(
    problem: Problem,
    rng: np.random.Generator,
    *,
    particles: int = 200,
    draws: int | None = None,
    chains: int = 8,
) -> Estimate:
    """Particle Gibbs with ancestor sampling: a Markov chain of paths, exact for any particles.

    Each sweep is a bootstrap filter that keeps the last path among its particles. A warm-up a
    quarter as long as the draws goes before them. It has converged if every R-hat is at most 1.05
    and every bulk ESS at least 50 for each chain. Unless `draws` is given, it takes 150 a chain
    and doubles them up to three times.
    """
    count = _FIRST_DRAWS if draws is None else toolkit.whole("draws", draws, 4)
    chains, particles = toolkit.whole("chains", chains, 2), toolkit.whole("particles", particles, 2)
    conditional = _ConditionalFilter(problem, rng, chains, particles)
    paths = conditional.sweep(None)
    visited: list[np.ndarray] = []
    for _ in range(_MOST_RUNS if draws is None else 1):
        while len(visited) < count + count // 4:
            paths = conditional.sweep(paths)
            visited.append(paths.states)
        kept = {"states": np.array(visited[-count:]).transpose(2, 0, 1, 3)}
        estimate = toolkit.estimate_from_chains(kept, _LARGEST_R_HAT, _LEAST_ESS_A_CHAIN * chains)
        if estimate.converged:
            break
        count *= 2
    return estimate


class _Paths(NamedTuple):
    """Each chain's (N, chains, K) states, and whether the step into each has a density."""

    states: np.ndarray
    has_density: np.ndarray


class _ConditionalFilter:
    """All chains advance together, so a cloud is (chains, particles, K).

    Particle 0 follows the reference path. It draws a new ancestor at each time, unless its step
    lies at a point mass or in a subspace, from where no other ancestor could have reached it.
    """

    def __init__(
        self, problem: Problem, rng: np.random.Generator, chains: int, particles: int
    ) -> None:
        self.model = problem.state_space()
        self.rng = rng
        self.size = (chains, particles)
        require_noise(problem)
        self.laws: list[Any] = [self.model.step(n) for n in range(problem.shape[0])]
        self.proposal = _first_proposal(problem, self.laws[0])

    def sweep(self, reference: _Paths | None) -> _Paths:
        """A new path for each chain. Without a reference it is a plain filter's."""
        length, width = self.model.shape
        chains = np.arange(self.size[0])
        clouds = np.empty((length, *self.size, width))
        ancestors = np.zeros((length, *self.size), int)
        has_density = np.zeros((length, *self.size), bool)
        clouds[0] = self._first_states()
        for n, law in enumerate(self.laws):
            if reference is not None:
                clouds[n, :, 0] = reference.states[n]
                has_density[n, :, 0] = reference.has_density[n]
            cloud = clouds[n].reshape(-1, width)
            log_weights = self.model.log_likelihood(n, cloud).reshape(self.size)
            if n == 0 and self.proposal is not None:
                log_weights -= self.proposal.logpdf(clouds[0]).sum(axis=2)
                log_weights += 0 if law is None else law.log_density(cloud).reshape(self.size)
            if n + 1 == length:
                break
            advanced = self.model.advance(n + 1, cloud).reshape(clouds[n].shape)
            ancestors[n + 1] = self._choose(log_weights, self.size[1])
            steps = self.laws[n + 1].sample(self.rng, len(cloud)).reshape(advanced.shape)
            clouds[n + 1] = advanced[chains[:, None], ancestors[n + 1]] + steps
            has_density[n + 1] = _has_density(self.laws[n + 1], steps)
            if reference is not None:
                ancestors[n + 1, :, 0] = self._ancestor(reference, n + 1, advanced, log_weights)
        chosen = np.empty((length, len(chains)), int)
        chosen[-1] = self._choose(log_weights, 1)[:, 0]
        for n in range(length - 1, 0, -1):
            chosen[n - 1] = ancestors[n, chains, chosen[n]]
        lineage = np.arange(length)[:, None], chains, chosen
        return _Paths(clouds[lineage], has_density[lineage])

    def _first_states(self) -> np.ndarray:
        shape = *self.size, self.model.shape[1]
        if self.proposal is not None:
            return self.proposal.rvs(shape, self.rng)
        return self.laws[0].sample(self.rng, shape[0] * shape[1]).reshape(shape)

    def _ancestor(
        self, reference: _Paths, n: int, advanced: np.ndarray, log_weights: np.ndarray
    ) -> np.ndarray:
        """For each chain, in proportion to the weight times the density of reaching x_n."""
        movable = reference.has_density[n]
        found = np.zeros(self.size[0], int)
        if movable.any():
            steps = reference.states[n, movable, None] - advanced[movable]
            reaching = self.laws[n].log_density(steps.reshape(-1, steps.shape[2]))
            logs = log_weights[movable] + reaching.reshape(steps.shape[:2])
            found[movable] = self._choose(logs, 1)[:, 0]
        return found

    def _choose(self, log_weights: np.ndarray, count: int) -> np.ndarray:
        """(rows, count) independent choices from each row's weights."""
        heaviest = log_weights.max(axis=1, keepdims=True)
        if not np.isfinite(heaviest).all():
            raise FloatingPointError("every particle lost its weight; use more particles.")
        totals = np.exp(log_weights - heaviest).cumsum(axis=1)
        # Row r is laid over (r, r + 1], so that one search serves them all.
        rows = np.arange(len(totals))[:, None]
        levels = rows + self.rng.random((len(totals), count))
        found = np.searchsorted((rows + totals / totals[:, -1:]).ravel(), levels)
        return found - rows * totals.shape[1]


def _first_proposal(problem: Problem, law: Any) -> Any:
    """Student's t about the posterior of a free or vague first state; else None, for its prior."""
    if law is not None and not (law.has_density and problem.is_linear):
        return None  # a nonlinear problem may have modes far from the one that is found
    try:
        rough = toolkit.approximate(problem)
    except Declined:
        if law is None:
            raise
        return None
    if law is None or (law.scale > _VAGUE * rough.sd[0]).any():
        return stats.t(_DOF, rough.mode[0], 1.5 * rough.sd[0])
    return None


def _has_density(law: Any, steps: np.ndarray) -> np.ndarray | bool:
    if law.has_point_mass:
        return (steps != law.drift).all(axis=2)
    return law.has_density
