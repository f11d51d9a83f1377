"""The model behind one learning curve, and its posterior with the parameters averaged out.

A hidden walk x, of variance 1 over the whole session, drives each modality by its own gain and
offset. So a gain is the size of the change, and zero, for no learning, is an ordinary value.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from workbench import Declined, Problem, cross_validate, measurements, priors, solve
from workbench._numerics import newton
from workbench._numerics.family import GAIN, OFFSET, WEIGHT
from workbench.analysis._curves.averaging import draw_parameters
from workbench.analysis._curves.lattice import Lattice
from workbench.fitting._search import minimise

_GAIN_SCALE = 2.5  # of a weak prior, Student's t with 4 degrees of freedom
_OFFSET_SD = 1.5  # of the start's log-odds about chance, and of other offsets and log variances
_RT_VARIANCE = 0.7  # the prior's guess at the share that learning does not explain
_JUMPS = 2  # expected in a session of abrupt learning
EXACT = "grid"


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
    found = minimise(lambda p: -posterior(p), posterior.start, posterior.is_variance, tol=2.0)
    centre = posterior.problem_at(found.point)
    steps = _jumps(len(correct)) if learning == "abrupt" else centre.prior
    lattice = Lattice(posterior.parts, steps)
    points, weights, converged = draw_parameters(
        lambda p: lattice.log_likelihoods(p) + posterior.log_prior(p), found, posterior.is_gain
    )
    low, odds, high, sd = lattice.summary(points, weights, level)
    note = ""
    if method != EXACT:
        steps = _treatable(centre.replace(prior=steps), method, rng)
        estimates = [
            solve(posterior.problem_at(p).replace(prior=steps), method, rng) for p in points
        ]
        paths = np.array([estimate.state[:, 0] for estimate in estimates])
        odds = weights @ (points[:, [len(parts)]] + points[:, :1] * paths)
        converged &= all(estimate.converged for estimate in estimates)
        note = "with an l1 prior" if isinstance(steps, priors.L1) else estimates[0].note
    bounded = np.array([np.minimum(low, odds), odds, np.maximum(high, odds)]) - logit(chance)
    return Curve(
        bounded[0], bounded[1], bounded[2], sd, _named(list(parts), centre), converged, note
    )


def _jumps(length: int) -> priors.JumpMixture:
    """Rare jumps either way, with the variance of the smooth walk."""
    rate = min(_JUMPS / length, 0.5)
    return priors.JumpMixture(1 - rate, np.sqrt(1 / length / rate / 8), symmetric=True)


def _treatable(problem: Problem, method: str, rng: np.random.Generator) -> Any:
    """The problem's prior; or if the method cannot treat its jumps, a cross-validated l1 prior."""
    if isinstance(problem.prior, priors.JumpMixture):
        try:
            solve(problem, method, rng)
        except Declined:
            sparse, length = problem.replace(prior=priors.L1(1.0)), problem.shape[0]
            if length < 5:
                return sparse.prior
            # The walk has a variance of 1, which sets the range of beta.
            return cross_validate(sparse, betas=np.geomspace(1, 100, 11).tolist()).problem.prior
    return problem.prior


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
    method and up to a constant. It only guides the exact sums. It edits one problem in
    place, as building each takes longer than solving it."""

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

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        gains = points[..., self.is_gain] / _GAIN_SCALE
        others = (points - self.start)[..., ~self.is_gain] / _OFFSET_SD
        return -2.5 * np.log1p(gains**2 / 4).sum(axis=-1) - (others**2).sum(axis=-1) / 2

    def __call__(self, point: np.ndarray) -> float:
        count, value = len(self.parts), float(self.log_prior(point))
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


def _named(names: list[str], problem: Problem) -> dict[str, float]:
    """The parameters, for the walk whose outcome gain is positive: its mirror image fits alike."""
    sign = np.copysign(1, problem.measurement[0].gain)
    return {
        f"{name}_{argument}": getattr(part, argument) * (sign if argument == "gain" else 1)
        for name, part in zip(names, problem.measurement.parts, strict=True)
        for argument in ("gain", "offset", "variance")
        if hasattr(part, argument)
    }
