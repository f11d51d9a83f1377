"""A twisted particle filter, which looks ahead through the posterior's Gaussian approximation.

    weight = p(y_n | x_n) p(x_n | x_(n-1)) psi_n(x_n) / (proposal(x_n) psi_(n-1)(x_(n-1))).

The twisting is that of Guarniero, Johansen and Lee (2017), with psi fixed in advance.
"""

import math
from dataclasses import replace

import numpy as np

from baselines._particles import Bootstrap, run
from workbench import Declined, Estimate, Problem, method, toolkit


@method(
    "smc-guided",
    accepts="as smc, and a free first state",
    budget={"particles": [100, 300, 1000, 3000, 10_000]},
    sizes=[50_000, 30_000, 15_000, 5000, 3000],
)
def smc_guided(
    problem: Problem, rng: np.random.Generator, *, particles: int = 100, resample_below: float = 0.5
) -> Estimate:
    """Sequential Monte Carlo that looks ahead, through a Gaussian approximation to the posterior.

    It is a twisted filter, whose weights agree if all is Gaussian.
    Gaussian steps are proposed from the approximation. Others, whose tails or point mass it would
    miss, are proposed from their own law, and it guides their weights alone. Paths are sampled
    backwards, or with a point mass traced through their ancestors.
    """
    model = _Twisted(problem, rng)
    found = run(model, particles, resample_below, None if model.has_density else model.T)
    if not model.local:
        return found
    one_peak = "It is guided to one peak, and this model's posterior may have several."
    return replace(found, local_optimum=True, note=found.note or one_peak)


class _Twisted(Bootstrap):
    """Time n's target is the filtering density times psi_n(x), which approximates the likelihood
    of all later data. For d = x - mode,

        log psi_n = slope_n' d - d' future_n d / 2,    d_n | d_(n-1) ~ N(follow_n d_(n-1), C_n).
    """

    looks_ahead = True
    remedy = "use more particles, or pymc"

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem, rng)
        rough = toolkit.approximate(problem)
        length, size = problem.shape
        gaussian = rough.problem.state_space()
        self.carry = np.array([gaussian.transition(n) for n in range(length)])
        means, precisions = np.zeros((length, size)), np.zeros((length, size, size))
        for n in range(length):
            if law := gaussian.step(n):
                if not law.has_density:
                    raise Declined("smc-guided needs steps that vary in every direction; use smc.")
                means[n] = law.mean - law.drift
                precisions[n] = np.linalg.inv(law.covariance)
        self.mode, self.local = rough.mode, rough.local
        gradients = np.einsum("njk,nk->nj", precisions, rough.problem.steps(rough.mode) - means)
        self.slope = np.zeros((length, size))
        self.slope[:-1] = np.einsum("njk,nj->nk", self.carry[1:], gradients[1:])
        self.future, self.follow, spread = np.zeros((3, length, size, size))
        for n in range(length - 1, -1, -1):
            known = rough.information[n] + self.future[n]
            spread[n] = np.linalg.inv(precisions[n] + known)
            self.follow[n] = spread[n] @ precisions[n] @ self.carry[n]
            if n:
                self.future[n - 1] = self.follow[n].T @ known @ self.carry[n]
        self.factor = np.linalg.cholesky(spread)
        self.log_volume = np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(axis=1)
        self.log_volume += 0.5 * size * math.log(2 * math.pi)

    def M0(self, count: int) -> np.ndarray:
        if self.laws[0] is None or self.laws[0].family == "gaussian":
            return self._propose(0, np.zeros((count, self.mode.shape[1])))
        self._log_ratio: np.ndarray | float = 0.0
        return super().M0(count)

    def M(self, time: int, before: np.ndarray) -> np.ndarray:
        if self.laws[time].family == "gaussian":
            return self._propose(time, before)
        self._log_ratio = 0.0
        return super().M(time, before)

    def logG(self, time: int, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        logs = super().logG(time, before, states) + self._log_ratio + self._log_psi(time, states)
        return logs - self._log_psi(time - 1, before) if time else logs

    def logpt(self, time: int, before: np.ndarray, states: np.ndarray) -> np.ndarray:
        return super().logpt(time, before, states) - self._log_psi(time - 1, before)

    def _propose(self, time: int, before: np.ndarray) -> np.ndarray:
        """Draw from the approximation, and keep log(prior / proposal) for the weights."""
        noise = self.rng.standard_normal(before.shape)
        states = self.mode[time] + noise @ self.factor[time].T
        if time:
            states += (before - self.mode[time - 1]) @ self.follow[time].T
        self._log_ratio = 0.5 * np.einsum("mk,mk->m", noise, noise) + self.log_volume[time]
        if law := self.laws[time]:
            self._log_ratio += law.log_density(states - self.model.advance(time, before))
        return states

    def _log_psi(self, time: int, states: np.ndarray) -> np.ndarray:
        away = states - self.mode[time]
        return np.einsum("mk,mk->m", away, self.slope[time] - 0.5 * away @ self.future[time])
