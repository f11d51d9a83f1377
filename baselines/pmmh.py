"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

With a particle filter's unbiased estimate L of p(y | theta), it accepts theta' and its path with
probability min(1, L' p(theta') q(theta | theta') / (L p(theta) q(theta' | theta))).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from baselines._particles import Bootstrap, require_noise, run
from workbench import Declined, Estimate, Problem, method, toolkit

_LARGEST_R_HAT = 1.05
_LEAST_ESS_A_CHAIN = 50
_FIRST_DRAWS = 400
_MOST_RUNS = 4
_ACCEPTANCE = 0.25  # that the warm-up aims at
_DOF = 5  # of the independent proposals, whose tails must outlast the posterior's


@method(
    "pmmh",
    accepts="built-in terms with independent steps, and priors on some parameters",
    budget={"draws": [25, 100, 400], "tune": [40, 100, 200]},
)
def pmmh(
    problem: Problem,
    rng: np.random.Generator,
    *,
    unknown: Mapping[str, Any] | None = None,
    particles: int = 100,
    draws: int | None = None,
    tune: int = 200,
    chains: int = 2,
) -> Estimate:
    """Particle Markov chain Monte Carlo (marginal Metropolis-Hastings) on states and parameters.

    `unknown` maps the addresses of scalar parameters to continuous SciPy distributions, as in
    {"prior.variance": stats.expon()}; their draws are in `metadata["parameters"]`. It has
    converged if every R-hat is at most 1.05 and every bulk ESS at least 50 for each chain. Unless
    `draws` is given, it takes 400 a chain and doubles them up to three times.
    """
    if not unknown:
        raise Declined("pmmh learns parameters; give their priors as unknown, or use smc-smoother.")
    for name, prior in unknown.items():
        if not hasattr(prior, "ppf") or np.ndim(prior.ppf(0.5)):
            raise TypeError(f"The prior of {name} must be a scalar SciPy distribution.")
    require_noise(problem)
    count = _FIRST_DRAWS if draws is None else toolkit.whole("draws", draws, 4)
    tune, chains = toolkit.whole("tune", tune, 20), toolkit.whole("chains", chains, 2)
    every = [_Chain(problem, unknown, particles, rng) for _ in range(chains)]
    visited = np.concatenate([chain.warm_up(tune)[tune // 2 :] for chain in every])
    for _ in range(_MOST_RUNS if draws is None else 1):
        spread = np.atleast_2d(np.cov(visited.T)) + 1e-8 * np.eye(len(unknown))
        proposal = visited.mean(axis=0), np.linalg.cholesky(spread)
        visited = np.concatenate([chain.sample(count, *proposal) for chain in every])
        kept = {name: np.array([c.kept[name] for c in every]) for name in ("states", *unknown)}
        estimate = toolkit.estimate_from_chains(kept, _LARGEST_R_HAT, _LEAST_ESS_A_CHAIN * chains)
        if estimate.converged:
            break
        count = kept["states"].shape[1]
    return estimate


class _Chain:
    """It moves the parameters' normal scores under their priors, whose own prior is N(0, I)."""

    def __init__(
        self, problem: Problem, unknown: Mapping[str, Any], particles: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.unknown, self.particles, self.rng = problem, unknown, particles, rng
        self.kept: dict[str, list[Any]] = {name: [] for name in ("states", *unknown)}
        self.scores = rng.uniform(-1, 1, len(unknown))
        self.log_target, self.draw = self._evaluate(self.scores)

    def warm_up(self, count: int) -> np.ndarray:
        """A random walk whose shape adapts, by Vihola's robust adaptive Metropolis."""
        size = len(self.scores)
        root = 0.5 * np.eye(size)
        visited = []
        for step in range(count):
            noise = self.rng.standard_normal(size)
            move = root @ noise
            excess = self._try(self.scores + move) - _ACCEPTANCE
            rate = min(1, 2 * size * (step + 1) ** -0.6) * excess / (noise @ noise)
            root = np.linalg.cholesky(root @ root.T + rate * np.outer(move, move))
            visited.append(self.scores)
        return np.array(visited)

    def sample(self, count: int, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Three proposals in four are independent, from a Student's t; the rest are a walk."""
        size = len(centre)
        unmix = np.linalg.inv(root)
        visited = []

        def log_proposal(scores: np.ndarray) -> float:
            return -(_DOF + size) / 2 * np.log1p(np.sum((unmix @ (scores - centre)) ** 2) / _DOF)

        for step in range(count):
            move = root @ self.rng.standard_normal(size)
            if step % 4:
                scores = centre + move * np.sqrt(_DOF / self.rng.chisquare(_DOF))
                self._try(scores, log_proposal(self.scores) - log_proposal(scores))
            else:
                self._try(self.scores + move * 2.4 / np.sqrt(size))
            visited.append(self.scores)
            for name, value in self.draw.items():
                self.kept[name].append(value)
        return np.array(visited)

    def _try(self, scores: np.ndarray, correction: float = 0.0) -> float:
        """Accept or reject, and return the chance of accepting."""
        if np.abs(scores).max() > 8:  # the prior has 1e-15 there, and its quantile is lost
            return 0.0
        log_target, draw = self._evaluate(scores)
        if not log_target > -np.inf:
            return 0.0
        chance = float(np.exp(min(log_target - self.log_target + correction, 0)))
        if self.rng.random() < chance:
            self.scores, self.log_target, self.draw = scores, log_target, draw
        return chance

    def _evaluate(self, scores: np.ndarray) -> tuple[float, dict[str, Any]]:
        levels = zip(self.unknown.items(), special.ndtr(scores), strict=True)
        values = {name: float(prior.ppf(level)) for (name, prior), level in levels}
        posed = toolkit.with_parameters(self.problem, values)
        log_likelihood, path = _filter(posed, self.rng, self.particles)
        return log_likelihood - scores @ scores / 2, {"states": path, **values}


def _filter(problem: Problem, rng: np.random.Generator, count: int) -> tuple[float, np.ndarray]:
    """An estimate of log p(y), and one path. Only a linear model has a compiled filter."""
    if problem.is_linear:
        return toolkit.particle_filter(problem, rng, count)
    found = run(Bootstrap(problem, rng), count, 0.5, problem.shape[0])
    if found.log_likelihood is None or found.draws is None:
        raise Declined("pmmh has no likelihood under a state_penalty; leave it out.")
    return found.log_likelihood, found.draws[0, 0]
