"""Laplace's approximation: N(mode, H^-1), with log p(y) = log p(y, mode) - log|H / 2 pi| / 2."""

from functools import partial
from typing import Any

import numpy as np

from workbench._approximation.draws import with_draws
from workbench._approximation.evidence import log_evidence
from workbench._approximation.existence import require_optimum
from workbench._approximation.gauss_newton import gauss_newton
from workbench._approximation.start import unwrapped
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics.newton import LOCAL_OPTIMUM, NOT_UNIQUE, find_mode
from workbench._support import checks
from workbench.toolkit._settings import positive


def newton(
    problem: Problem,
    *,
    max_iter: int = 200,
    tol: float = 1e-7,
    evidence: bool = True,
    start: Any = None,
    draws: int | None = None,
    rng: np.random.Generator | None = None,
) -> Estimate:
    """The mode of a smooth problem by damped Newton steps, each one pass of the banded smoother.

    `sd` and, with `evidence`, `log_likelihood` are those of the Gaussian with the same mode and
    Hessian. Raises `Declined` if a term has no derivatives. `start` is (N, K) states or an
    `Estimate`. A nonlinear problem takes Gauss-Newton steps, and has their Hessian. With `draws`
    and `rng`, it also draws that many paths from the Gaussian.
    """
    max_iter = checks.whole("max_iter", max_iter)
    tol = positive("tol", tol, or_zero=True)
    if not problem.is_linear:
        solve = partial(newton, max_iter=max_iter, tol=tol, evidence=evidence, draws=draws, rng=rng)
        return gauss_newton(problem, lambda p, at: solve(p, start=at), start, max_iter, tol**2)
    require_optimum(problem)
    if start is not None:
        given = start.state if isinstance(start, Estimate) else start
        start = checks.as_path("start", checks.numbers("start", given), problem.shape)
    else:
        problem = unwrapped(problem)
    mode = find_mode(problem, start, max_iter=max_iter, tol=tol)
    sd = log_likelihood = None
    if mode.hessian:
        sd = np.sqrt(mode.hessian.variances().states)
    if mode.hessian and evidence:
        log_determinant = mode.hessian.log_determinant()
        log_likelihood = log_evidence(problem, mode.states, log_determinant, mode.objective)
    convex = all(block.penalty.convex for block in problem._blocks)
    note = mode.shortfall or ("" if mode.hessian else NOT_UNIQUE)
    estimate = Estimate(
        mode.states,
        sd,
        mode.converged,
        len(mode.objectives),
        log_likelihood,
        {"objective": np.array(mode.objectives)},
        objective=problem.objective(mode.states),
        local_optimum=not convex,
        diagnostics={"optimality_gap": mode.gap},
        note=note if convex else f"{note} {LOCAL_OPTIMUM}".strip(),
        covariance=mode.hessian.lazy_covariances() if mode.hessian else None,
    )
    return with_draws(estimate, mode.hessian.draw if mode.hessian else None, rng, draws)
