"""The posterior-mode filter and its smoother, by the quickest way that keeps the digits."""

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._model.state_space import StateSpace
from workbench._numerics.entrywise import Entrywise
from workbench._support import checks
from workbench._support.covariances import precision
from workbench._support.errors import Declined
from workbench.measurements._per_time import PerTime
from workbench.toolkit._filter import dense, modes, scalar, sweeps
from workbench.toolkit._filter.equations import System

_DISAGREE = (
    "The forward and backward filters disagree, so digits were lost: a transition is nearly "
    "singular where the steps are exact, or the data barely determine a state. Give those a "
    "positive variance."
)


def mode_filter(problem: Problem, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density by a Gaussian at its mode, and then smooth backwards.

    The steps must be Gaussian. On a linear Gaussian model it is the exact Kalman smoother, and
    gives the log-likelihood; variances may be zero, and the start free. With `lag`, each state
    sees the data that far ahead only.
    """
    model, length = problem.state_space(), problem.shape[0]
    if model._later.family != "gaussian":
        raise Declined(
            f"fis needs Gaussian steps, not {type(problem.prior).__name__}; "
            "fis-matched uses their mean and variance."
        )
    if lag is not None and model.step(0) is None:
        raise Declined("fis takes a lag only if the start is not free; give initial a prior.")
    theirs = [PerTime.of(part) for part in model._theirs]
    if not all(each.joinable for each in _penalties(model)) or not all(
        each.smooth and each.convex for each in theirs
    ):
        raise Declined(modes.NOT_CONCAVE)

    ahead = length if lag is None else min(checks.whole("lag", lag, least=0), length)
    found, agree, linear = _scalar(model, ahead), True, is_linear_gaussian(model)
    if found is None:
        system = System.of(model) if linear else modes.expanded(model, System.of(model))
        found = dense.smooth(system) if ahead == length else None
    if found is None:
        *found, agree = sweeps.smooth(system, ahead)  # type: ignore[assignment]
    states, sd, value = found  # type: ignore[misc]
    known = value if linear and lag is None else None
    return Estimate(states, sd, agree, log_likelihood=known, note="" if agree else _DISAGREE)


def is_linear_gaussian(model: StateSpace) -> bool:
    quadratic = all(each.families[0].quadratic for each in _penalties(model))
    return quadratic and model._later.family == "gaussian" and not model._theirs


def log_likelihood(model: StateSpace) -> float:
    """log p(y) of a linear Gaussian model."""
    if found := _scalar(model, model.shape[0]) or dense.smooth(system := System.of(model)):
        return found[2]
    return sweeps.log_likelihood(system)


def _penalties(model: StateSpace) -> list[Entrywise]:
    return [part._entrywise().penalty for part in model._ours]


def _scalar(model: StateSpace, lag: int) -> tuple[np.ndarray, np.ndarray, float] | None:
    length, size = model.shape
    if size > 1 or model._theirs:
        return None
    first, later, carries = model.step(0), model._later, model._transitions.ravel()
    start = (0.0, 0.0) if first is None else (first.mean.item(), precision(first.covariance).item())
    steps = carries[len(carries) > 1 :].copy(), later.mean.flatten(), precision(later.covariance)
    block, *others = [part._entrywise() for part in model._ours]
    # The table of a lone channel is already as it should be, but for its exact entries.
    lone = not others and block.matrix is None and not block.penalty.has_pins
    observed = block.penalty.compiled if lone else model._observed[:3]
    states, sd = np.empty(length), np.empty(length)
    value = scalar.smooth(observed, (*steps[:2], steps[2].ravel()), start, lag, states, sd)
    return (states, sd, value) if np.isfinite(value) else None
