"""The model behind one learning curve, and its posterior with the parameters averaged out.

A hidden walk x, of variance 1 over the whole session, drives each modality by its own gain and
offset. So a gain is the size of the change, and zero, for no learning, is an ordinary value.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from workbench import Declined, Estimate, Problem, cross_validate, measurements, priors, solve
from workbench._core import newton
from workbench._core.families import GAIN, OFFSET, WEIGHT
from workbench.analysis._averaging import draw_parameters, summarise_mixture
from workbench.fitting._search import minimise

_GAIN_SCALE = 2.5  # of a weak prior, Student's t with 4 degrees of freedom
_OFFSET_SD = 1.5  # of the start's log-odds about chance, and of other offsets and log variances
_RT_VARIANCE = 0.7  # the prior's guess at the share that learning does not explain
_JUMPS = 2  # expected in a session of abrupt learning
_GRID_TOL = 0.02


@dataclass(frozen=True, eq=False)
class Curve:
    """(N,) summaries of the log-odds of a correct answer, less those of chance: the posterior's
    lower bound, median, upper bound and sd."""

    low: np.ndarray
    state: np.ndarray
    high: np.ndarray
    sd: np.ndarray
    parameters: dict[str, float]
    converged: bool
    note: str


def fit_curve(
    correct: np.ndarray,
    rt: np.ndarray | None,
    spikes: np.ndarray | None,
    chance: float,
    level: float,
    learning: str,
    method: str,
    rng: np.random.Generator,
) -> Curve:
    """`spikes` is (N, 2): each trial's count, and the share of it that was recorded."""
    parts = _modalities(correct, rt, spikes, chance)
    posterior = _Posterior(parts)
    found = minimise(lambda p: -posterior(p), posterior.start, posterior.is_variance, tol=0.5)
    centre = posterior.problem_at(found.point)
    points, weights = draw_parameters(posterior, found, posterior.is_gain)
    solver = _Abrupt(centre, method, rng) if learning == "abrupt" else _Smooth(method, rng)
    means, sds, converged = [], [], found.converged
    for problem in map(posterior.problem_at, points):
        estimate, outcome = solver.solve(problem), problem.measurement[0]
        means.append(outcome.offset + outcome.gain * estimate.state[:, 0] - logit(chance))
        sds.append(abs(outcome.gain) * np.asarray(estimate.sd)[:, 0])
        converged &= estimate.converged
    summary = summarise_mixture(weights, np.array(means), np.array(sds), level)
    return Curve(*summary, _named(list(parts), centre), converged, estimate.note)


def _modalities(
    correct: np.ndarray, rt: np.ndarray | None, spikes: np.ndarray | None, chance: float
) -> dict[str, measurements.Measurement]:
    parts: dict[str, measurements.Measurement] = {
        "outcome": measurements.Binomial(correct, gain=1.5, offset=logit(chance))
    }
    if rt is not None and _varies(log_rt := np.log(rt), "reaction times"):
        # Standardised logarithms are the same in seconds as in milliseconds.
        standard = (log_rt - np.nanmean(log_rt)) / np.nanstd(log_rt)
        parts["rt"] = measurements.Gaussian(standard.round(9), gain=-0.5, variance=_RT_VARIANCE)
    if spikes is not None and _varies(spikes[:, 0], "spike counts"):
        counts, share = spikes.T
        usual = np.nansum(counts) / share[~np.isnan(counts)].sum()
        parts["spikes"] = measurements.Poisson(counts, usual * share, gain=0.3)
    return parts


def _varies(values: np.ndarray, name: str) -> bool:
    varies = len(np.unique(values[~np.isnan(values)])) > 1
    if not varies:
        warnings.warn(f"A curve's {name} are constant or missing, so it omits them.", stacklevel=5)
    return varies


class _Posterior:
    """The log posterior of (gains, offsets, log variance of any reaction times), by Laplace's
    method and up to a constant. It edits one problem in place, as building each takes longer
    than solving it."""

    def __init__(self, parts: dict[str, Any]) -> None:
        self.parts, count = list(parts.values()), len(parts)
        start = [getattr(part, name) for name in ("gain", "offset") for part in self.parts]
        self.start = np.array(start + [np.log(_RT_VARIANCE)] * ("rt" in parts))
        self.is_gain = np.arange(len(self.start)) < count
        self.is_variance = np.arange(len(self.start)) == 2 * count
        self._problem = self.problem_at(self.start)
        self._table = self._problem._blocks[0].penalty.table[..., 0]
        self._timed = self._table[1, WEIGHT] > 0 if "rt" in parts else None
        self._states: np.ndarray | None = None

    def problem_at(self, point: np.ndarray) -> Problem:
        gains, offsets, log_variance = np.split(point, [len(self.parts), 2 * len(self.parts)])
        changes = [{"gain": g, "offset": o} for g, o in zip(gains, offsets, strict=True)]
        if len(log_variance):
            changes[1]["variance"] = np.exp(log_variance[0])
        parts = tuple(part.replace(**own) for part, own in zip(self.parts, changes, strict=True))
        return Problem(measurements.Joint(parts), priors.Gaussian(0.0, 1 / parts[0].shape[0]))

    def __call__(self, point: np.ndarray) -> float:
        count = len(self.parts)
        gains, others = point[:count] / _GAIN_SCALE, (point - self.start)[count:] / _OFFSET_SD
        value = -2.5 * np.log1p(gains**2 / 4).sum() - others @ others / 2
        self._table[:, GAIN] = point[:count, None]
        self._table[:, OFFSET] = point[count : 2 * count, None]
        if self._timed is not None:
            self._table[1, WEIGHT] = self._timed * np.exp(-point[-1])
            value -= self._timed.sum() * point[-1] / 2
        mode = newton.find_mode(self._problem, self._states, tol=1e-5)
        if mode.hessian is None or not mode.objectives:
            return -np.inf
        self._states = mode.states
        return value - mode.objectives[-1] - mode.hessian.log_determinant() / 2


@dataclass
class _Smooth:
    method: str
    rng: np.random.Generator

    def solve(self, problem: Problem) -> Estimate:
        estimate = solve(problem, self.method, self.rng)
        return replace(estimate, sd=solve(problem).sd) if estimate.sd is None else estimate


@dataclass
class _Abrupt:
    """Rare jumps with the walk's variance. A method that cannot treat a point mass gets an l1
    stand-in, cross-validated once at the `centre` of the parameters."""

    centre: Problem
    method: str
    rng: np.random.Generator
    stand_in: priors.L1 | None = None

    def solve(self, problem: Problem) -> Estimate:
        rate = min(_JUMPS / problem.shape[0], 0.5)
        scale = np.sqrt(problem.prior.variance / rate / 8)
        jumps = problem.replace(prior=priors.JumpMixture(1 - rate, scale, symmetric=True))
        if self.method == "grid":
            return solve(jumps, "grid", tol=_GRID_TOL)
        if self.stand_in is None:
            try:
                return solve(jumps, self.method, self.rng)
            except Declined:
                sparse = self.centre.replace(prior=priors.L1(1.0))
                self.stand_in = cross_validate(sparse).problem.prior
        estimate = solve(problem.replace(prior=self.stand_in), self.method, self.rng)
        sd = solve(jumps, "grid", tol=_GRID_TOL).sd
        return replace(estimate, sd=sd, note="an l1 prior, with the sd of the jump model")


def _named(names: list[str], problem: Problem) -> dict[str, float]:
    """The parameters, for the walk whose outcome gain is positive: its mirror image fits alike."""
    sign = np.copysign(1, problem.measurement[0].gain)
    return {
        f"{name}_{argument}": getattr(part, argument) * (sign if argument == "gain" else 1)
        for name, part in zip(names, problem.measurement.parts, strict=True)
        for argument in ("gain", "offset", "variance")
        if hasattr(part, argument)
    }
