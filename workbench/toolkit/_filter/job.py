"""The posterior-mode filter and its smoother, by the quickest way that keeps the digits."""

import math

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._model.state_space import StateSpace
from workbench._numerics.nonlinear import NEEDS_LINEAR
from workbench._support import checks
from workbench._support.errors import Declined
from workbench.measurements._per_time import PerTime
from workbench.toolkit._filter import dense, modes, scalar, sweeps
from workbench.toolkit._filter.equations import Smoothed, System

_DISAGREE = (
    "The forward and backward filters disagree, so digits were lost. Give the exact steps a small "
    "variance, or a free start a prior."
)


def mode_filter(problem: Problem, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density by a Gaussian at its mode, and then smooth backwards.

    The steps must be Gaussian. On a linear Gaussian model it is the exact Kalman smoother, and
    gives the log-likelihood; variances may be zero, and the start free. With `lag`, each state
    sees the data that far ahead only.
    """
    model, length = problem.state_space(), problem.shape[0]
    if not problem.is_linear:
        raise Declined(NEEDS_LINEAR)
    if model._later.family != "gaussian":
        raise Declined(
            f"fis needs Gaussian steps, not {type(problem.prior).__name__}; "
            "fis-matched uses their mean and variance."
        )
    if lag is not None and model.step(0) is None:
        raise Declined("fis takes a lag only if the start is not free; give initial a prior.")
    linear = is_linear_gaussian(model)
    if not (linear or _is_log_concave(model)):
        raise Declined(modes.NOT_CONCAVE)

    ahead = length if lag is None else min(checks.whole("lag", lag, least=0), length)
    found, agree = _scalar(model, ahead), True
    if found is None:
        system = System.of(model) if linear else modes.expanded(model, System.of(model))
        found = dense.smooth(system) if ahead == length else None
        if found is None:
            found, agree = sweeps.smooth(system, ahead)
    states, sd, value = found
    known = value if linear and lag is None else None
    return Estimate(states, sd, agree, log_likelihood=known, note="" if agree else _DISAGREE)


def is_linear_gaussian(model: StateSpace) -> bool:
    for part in model._ours:
        if not part._entrywise().penalty.families[0].quadratic:
            return False
    return model._later.family == "gaussian" and not model._theirs


def log_likelihood(model: StateSpace) -> float:
    """log p(y) of a linear Gaussian model."""
    if found := _scalar(model, model.shape[0]) or dense.smooth(system := System.of(model)):
        return found[2]
    return sweeps.log_likelihood(system)


def _is_log_concave(model: StateSpace) -> bool:
    for part in model._ours:
        if not part._entrywise().penalty.joinable:
            return False
    return all(each.smooth and each.convex for each in map(PerTime.of, model._theirs))


def _scalar(model: StateSpace, lag: int) -> Smoothed | None:
    length, size = model.shape
    if size > 1 or model._theirs:
        return None
    first, later, carries = model.step(0), model._later, model._transitions.flatten()
    start = (0.0, np.inf) if first is None else (first.mean.item(), first.covariance.item())
    steps = carries[len(carries) > 1 :], later.mean.flatten(), later.covariance.flatten()
    block = model._ours[0]._entrywise()
    # The table of a lone channel is already as it should be, but for its exact entries.
    lone = len(model._ours) == 1 and block.matrix is None and not block.penalty.has_pins
    observed = block.penalty.compiled if lone else model._observed[:3]
    states, sd = np.empty((length, 1)), np.empty((length, 1))
    value = scalar.smooth(observed, steps, start, lag, states.ravel(), sd.ravel())
    return (states, sd, value) if math.isfinite(value) else None
