"""Newton's method on the banded Hessian, with Laplace's approximation at the optimum."""

import numpy as np

from workbench import Estimate, Problem, method
from workbench._model.evidence import log_evidence
from workbench._model.existence import require_optimum
from workbench._numerics import newton
from workbench._support import checks


@method("laplace", accepts="any problem whose terms all have derivatives")
def laplace(
    problem: Problem,
    rng: np.random.Generator,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    evidence: bool = True,
) -> Estimate:
    """The most probable path by damped Newton steps, each one Kalman smoother pass.

    `sd` and `log_likelihood` come from the Gaussian with the same mode and Hessian, so they are
    exact for linear Gaussian models. Without `evidence` it leaves out the latter, as ADMM does.
    """
    max_iter = checks.whole("max_iter", max_iter)
    tol = checks.single("tol", checks.non_negative("tol", tol))
    require_optimum(problem)
    mode = newton.find_mode(problem, max_iter=max_iter, tol=tol)
    sd = log_likelihood = None
    if mode.hessian:
        sd = np.sqrt(mode.hessian.variances())
    if mode.hessian and evidence:
        log_likelihood = log_evidence(problem, mode.states, mode.hessian.log_determinant())
    convex = all(block.penalty.convex for block in problem._blocks)
    return Estimate(
        mode.states,
        sd,
        mode.converged,
        len(mode.objectives),
        log_likelihood,
        {"objective": np.array(mode.objectives)},
        objective=problem.objective(mode.states),
        local_optimum=not convex,
        note="" if convex else newton.LOCAL_OPTIMUM,
    )
