"""The exact posterior of a scalar state, by quadrature on a lattice: the floor of every table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method, toolkit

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
    model, tol = problem.state_space(), toolkit.positive("tol", tol)
    rough = toolkit.approximate(problem)
    ends = np.array([(rough.mode - 6 * rough.sd).min(), (rough.mode + 6 * rough.sd).max()])
    laws = {model.step(n) for n in range(problem.shape[0] > 1, problem.shape[0])}
    widths = np.concatenate([rough.sd[:, 0], *(law.scale for law in laws if law)])
    if not rough.sd.all():
        raise Declined("grid needs every state to be uncertain, but some are exact; use fis.")
    spacing = 0.7 * widths[widths > 0].min()

    last, before, passes = None, None, 0
    while (count := (ends[1] - ends[0]) / spacing) <= _MOST_POINTS:
        if count * problem.shape[0] > _MOST_CELLS:
            break
        # Multiples of the spacing, so that zero, where a point mass starts, is one of them.
        points = spacing * np.arange(np.floor(ends[0] / spacing), np.ceil(ends[1] / spacing) + 1)
        last, passes = _smooth(model, points, lag), passes + 1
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


def _smooth(model: Any, points: np.ndarray, lag: int | None) -> _Posterior:
    smoothed, log_likelihood = toolkit.on_lattice(model, points, lag)
    mean = smoothed @ points
    sd = np.sqrt((smoothed * (points - mean[:, None]) ** 2).sum(axis=1))
    spills = (smoothed[:, [0, -1]] > _NEGLIGIBLE * smoothed.max(axis=1, keepdims=True)).any(axis=0)
    return _Posterior(mean, sd, log_likelihood, spills)
