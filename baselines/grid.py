"""The exact posterior of a scalar state, by quadrature on a lattice: the floor of every table."""

from dataclasses import dataclass

import numpy as np

from baselines._approximation import approximate
from baselines._step_laws import Law, step_laws
from workbench import Declined, Estimate, Problem, method
from workbench._model.observations import Observations, log_constants
from workbench._support import checks

_MOST_POINTS = 4000
_MOST_CELLS = 50_000_000
_NEGLIGIBLE = 1e-6  # density at an end of the lattice, beside the largest at the same time


@dataclass(frozen=True, eq=False)
class _Posterior:
    mean: np.ndarray
    sd: np.ndarray
    log_likelihood: float
    spills: np.ndarray  # whether there is mass at the low end, and at the high end


@method("grid", accepts="a scalar state with independent steps")
def grid(
    problem: Problem, rng: np.random.Generator, *, tol: float = 3e-3, lag: int | None = None
) -> Estimate:
    """The posterior mean and sd, and the log-likelihood, by a forward and a backward pass.

    The lattice widens until its ends are empty, and its spacing halves until the means and sds
    move by less than `tol` of the sd. With `lag`, a state sees the data that far ahead only.
    """
    if problem.shape[1] != 1:
        raise Declined(f"grid needs a scalar state, not {problem.shape[1]} components.")
    if problem.state_penalty is not None:
        raise Declined("grid has no place for a state_penalty; use admm or pymc.")
    tol = checks.single("tol", checks.positive("tol", tol))
    lag = None if lag is None else checks.whole("lag", lag, least=0)
    observed, laws = Observations.of(problem.measurement), step_laws(problem)
    rough = approximate(problem, laws[1])
    ends = np.array([(rough.mode - 6 * rough.sd).min(), (rough.mode + 6 * rough.sd).max()])
    spacing = 0.7 * min(rough.sd.min(), laws[1].scale.min())

    last, before, passes = None, None, 0
    while (count := (ends[1] - ends[0]) / spacing) <= _MOST_POINTS:
        if count * problem.shape[0] > _MOST_CELLS:
            break
        # Multiples of the spacing, so that zero, where a point mass starts, is one of them.
        points = spacing * np.arange(np.floor(ends[0] / spacing), np.ceil(ends[1] / spacing) + 1)
        last, passes = _smooth(problem, observed, laws, points, lag), passes + 1
        if last.spills.any():
            ends += last.spills * np.array([-0.4, 0.4]) * (ends[1] - ends[0])
            continue
        if before is not None:
            change = np.maximum(np.abs(last.mean - before.mean), np.abs(last.sd - before.sd))
            if (change <= tol * np.maximum(last.sd, 0.1 * last.sd.max())).all():
                return Estimate(last.mean, last.sd, True, passes, last.log_likelihood)
        before, spacing = last, spacing / 2
    if last is None:
        raise Declined(
            "grid would need too many points, as the states range far beyond their uncertainty "
            "or the series is very long; use laplace or smc-guided."
        )
    note = "It reached its largest lattice, short of its tolerance."
    return Estimate(last.mean, last.sd, False, passes, last.log_likelihood, note=note)


def _smooth(
    problem: Problem,
    observed: Observations,
    laws: tuple[Law | None, Law],
    points: np.ndarray,
    lag: int | None,
) -> _Posterior:
    length, (first, later) = problem.shape[0], laws
    moves = _Moves(later, np.broadcast_to(problem._dynamics.matrices()[:, 0, 0], length), points)
    predicted, filtered = np.empty((2, length, len(points)))
    predicted[0] = (
        points[1] - points[0] if first is None else _spread(first, 0, np.zeros(1), points)
    )
    log_likelihood = log_constants(problem.measurement).sum()
    for n in range(length):
        if n:
            predicted[n] = filtered[n - 1] @ moves.into(n)
        with np.errstate(divide="ignore"):
            logs = np.log(predicted[n]) - observed.losses(n, points[:, None])
        peak = logs.max()
        if not np.isfinite(peak):
            raise Declined(f"grid underflows at time {n}: the data are impossible under the prior.")
        filtered[n] = np.exp(logs - peak)
        total = filtered[n].sum()
        filtered[n] /= total
        log_likelihood += peak + np.log(total)

    def step_back(n: int, smoothed: np.ndarray) -> np.ndarray:
        return filtered[n] * (moves.into(n + 1) @ (smoothed / np.maximum(predicted[n + 1], 1e-300)))

    smoothed = filtered.copy()
    # Each sweep lets every state see one time further; backwards, one sweep shows it all.
    for sweep in [range(length - 2, -1, -1)] if lag is None else [range(length - 1)] * lag:
        for n in sweep:
            smoothed[n] = step_back(n, smoothed[n + 1])
    mean = smoothed @ points
    sd = np.sqrt((smoothed * (points - mean[:, None]) ** 2).sum(axis=1))
    spills = (smoothed[:, [0, -1]] > _NEGLIGIBLE * smoothed.max(axis=1, keepdims=True)).any(axis=0)
    return _Posterior(mean, sd, float(log_likelihood), spills)


class _Moves:
    """The matrix of probabilities from each point to each, rebuilt only when parameters change."""

    def __init__(self, law: Law, transitions: np.ndarray, points: np.ndarray) -> None:
        self.law, self.transitions, self.points = law, transitions, points
        self._parameters: tuple[float, ...] = ()

    def into(self, time: int) -> np.ndarray:
        carry, points = self.transitions[time], self.points
        wanted = (carry, self.law.centre[time, 0], self.law.scale[time, 0])
        if wanted != self._parameters:
            if carry == 1:  # every row is the same, shifted
                offsets = (points[1] - points[0]) * np.arange(1 - len(points), len(points))
                row = _spread(self.law, time, np.zeros(1), offsets)[0]
                matrix = np.lib.stride_tricks.sliding_window_view(row, len(points))[::-1].copy()
            else:
                matrix = _spread(self.law, time, carry * points, points)
            self._parameters, self._matrix = wanted, matrix
        return self._matrix


def _spread(law: Law, time: int, origins: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(origins, points): the probability that a step from each origin ends at each point."""
    spacing, steps = points[1] - points[0], points - origins[:, None]
    if law.smooth:  # the trapezoidal rule converges geometrically on a smooth density
        return spacing * np.exp(law.log_density(time, steps.reshape(-1, 1))).reshape(steps.shape)
    edges = np.hstack([steps - spacing / 2, steps[:, -1:] + spacing / 2])
    # The point mass is shared between its two neighbours, which keeps its mean.
    nearness = 1 - np.abs(steps) / spacing
    return law.mass(time, edges) + law.atom * np.where(nearness > 1e-9, nearness, 0)
