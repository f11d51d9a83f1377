"""A Gaussian posterior of a nonlinear problem, by linearising over that posterior itself.

Each function f becomes A x + b + e, with e ~ N(0, Omega), by regression over the last posterior:

    A = Cov(f, x) Cov(x)^-1,    b = E f - A E x,    Omega = Cov(f - A x).

García-Fernández, Svensson and Särkkä, "Iterated posterior linearization smoother" (2017).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench._approximation.linearisation import linearised
from workbench._approximation.start import extended_smoother
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem

ONE_PEAK = "This describes one peak of a posterior that may have several."
_MOST_LINEARISATIONS = 100
_LEAST_SHARE = 0.1
_SLACK = 10  # times tol, as each linear problem is itself solved only to tol


def posterior_linearisation(
    problem: Problem, solve: Callable[[Problem], Estimate], max_iter: int, tol: float
) -> Estimate:
    """Repeat until the means and sds settle. `solve` gives a linear problem's posterior."""
    found = extended_smoother(problem)
    mean, covariance = found.state, found.covariance
    changes = [math.inf]
    share = 1.0
    inner = 0
    for _ in range(min(max_iter, _MOST_LINEARISATIONS)):
        found = solve(linearised(problem, mean, covariance))
        assert covariance is not None and found.covariance is not None and found.sd is not None
        inner += found.iterations
        sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
        moves = np.maximum(np.abs(found.state - mean), np.abs(found.sd - sd))
        # What is exact has no sd to measure its move by.
        changes.append(
            float(np.max(moves / (found.sd + 1e-6 * (np.abs(mean) + sd.max()) + 1e-300)))
        )
        if not changes[-1] > _SLACK * tol:
            break
        share = max(share / 2, _LEAST_SHARE) if changes[-1] > changes[-2] else min(1.2 * share, 1)
        mean = mean + share * (found.state - mean)
        covariance = covariance + share * (found.covariance - covariance)
    problem._nonlinear_objective().check_jacobians(mean)
    fault = "" if found.converged else found.note
    if not changes[-1] <= _SLACK * tol:
        fault = f"Its linearisations still move the posterior by {changes[-1]:.2g} sd; use smc."
    return replace(
        found,
        converged=not fault,
        iterations=len(changes) - 1,
        history={"mismatch": np.array(changes[1:])},
        local_optimum=True,
        diagnostics=found.diagnostics | {"inner_iterations": inner},
        note=fault or ONE_PEAK,
    )
