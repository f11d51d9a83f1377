"""A Gaussian posterior of a nonlinear problem, by linearising over that posterior itself.

    posterior <- solve(the problem with each function's `regression` over the posterior)

García-Fernández, Svensson and Särkkä, "Iterated posterior linearization smoother" (2017).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from workbench import priors
from workbench._approximation.linearisation import MOST_MISS, Errors, with_lines
from workbench._approximation.regression import regression
from workbench._approximation.start import extended_smoother
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.functions import scales_of
from workbench._model.nonlinear.sensors import sensors_of
from workbench._model.problem import Problem

ONE_PEAK = "This describes one peak of a posterior that may have several."
_MOST_LINEARISATIONS = 100
_LEAST_SHARE = 0.1
_FALSE_ALARMS = 1e-3  # a bound on the chance that a right model takes an unlikely step
_SLACK = 10  # times tol, as each linear problem is itself solved only to tol


def posterior_linearisation(
    problem: Problem, solve: Callable[[Problem, Errors], Estimate], max_iter: int, tol: float
) -> Estimate:
    """Repeat until the means and sds settle. `solve` gives the posterior of a linear problem to
    which the lines' errors are added."""
    found = extended_smoother(problem)
    mean, covariance = found.state, found.covariance
    extent = scales_of(problem.prior, problem.initial, problem.shape).extent
    changes = [math.inf]
    share = 1.0
    inner = 0
    for _ in range(min(max_iter, _MOST_LINEARISATIONS)):
        assert covariance is not None
        linear, errors = with_lines(problem, mean, partial(regression, covariance))
        found = solve(linear, errors)
        assert found.covariance is not None and found.sd is not None
        inner += found.iterations
        sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        moves = np.maximum(np.abs(found.state - mean), np.abs(found.sd - sd))
        # What is exact has no sd to measure its move by.
        least = 1e-6 * (sd.max(axis=0) + np.ptp(mean, axis=0)) + 1e-12 * (np.abs(mean) + extent)
        changes.append(float(np.max(moves / (found.sd + least))))
        if not changes[-1] > _SLACK * tol:
            break
        share = max(share / 2, _LEAST_SHARE) if changes[-1] > changes[-2] else min(1.2 * share, 1)
        mean = mean + share * (found.state - mean)
        covariance = covariance + share * (found.covariance - covariance)
    problem._nonlinear_objective().check_jacobians(mean)
    fault = _unlikely_step(linear, errors, found.state) or _poor_line(problem, errors)
    if not found.converged:
        fault = found.note
    if not changes[-1] <= _SLACK * tol:
        fault = f"Its linearisations still move the posterior by {changes[-1]:.2g} sd; use smc."
    return replace(
        found,
        converged=not fault,
        iterations=len(changes) - 1,
        history={"mismatch": np.array(changes[1:])},
        local_optimum=True,
        diagnostics=found.diagnostics | {"inner_iterations": inner},
        note=fault or f"{ONE_PEAK} {found.note}".strip(),
    )


def _poor_line(problem: Problem, errors: Errors) -> str:
    """What shows that the Gaussian spreads over states that the data rule out, or "": a gain whose
    line misses it by far more than the noise. It does so when it straddles two peaks."""
    for sensor, error in zip(sensors_of(problem.measurement), errors.gains, strict=True):
        if not error.size:
            continue
        block = sensor.measurement._entrywise()
        whitened = error if block.matrix is None else block.matrix @ error
        squares = (block.penalty.typical_curvature() * np.sum(whitened**2, axis=2)).max(axis=1)
        if squares.max() > MOST_MISS**2:
            return (
                f"At time {squares.argmax()} its Gaussian is too wide for one line to stand in for "
                "the gain, as when it straddles two peaks; use grid or smc."
            )
    return ""


def _unlikely_step(linear: Problem, errors: Errors, path: np.ndarray) -> str:
    """What shows that the iteration has settled on a minor peak, or "": a step that a Gaussian
    prior rules out. It does so where the data hide a state's sign."""
    if type(linear.prior) is not priors.Gaussian or not errors.transition.size:
        return ""
    law = linear.prior._law(linear.shape, slice(None))
    own = np.einsum("...kk->...k", law.covariance)
    variances = np.where(own > 0, own + np.sum(errors.transition**2, axis=2), np.inf)
    squares = ((linear.steps(path) - law.mean) ** 2 / variances)[1:]
    if squares.max() < 2 * math.log(path.size / _FALSE_ALARMS):
        return ""
    return (
        f"Its step at time {1 + squares.max(axis=1).argmax()} is {squares.max() ** 0.5:.2g} sd "
        "long, so it is on a minor peak, or the model fits badly; use grid or smc."
    )
