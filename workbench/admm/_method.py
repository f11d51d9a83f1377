"""ADMM as a method: its settings, checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench._approximation.existence import require_optimum
from workbench._approximation.gauss_newton import gauss_newton
from workbench._approximation.start import unwrapped
from workbench._model.estimate import Estimate
from workbench._model.methods import method
from workbench._model.problem import Problem
from workbench._support import checks
from workbench._support.checks import as_path
from workbench.admm._screening import minimise_screened
from workbench.admm._solver import minimise
from workbench.admm._stopping import Settings


@method(
    "admm",
    accepts="any measurement and prior with a proximal step",
    budget={"max_iter": [3, 10, 10_000]},
)
def admm(
    problem: Problem,
    rng: np.random.Generator,
    *,
    rho: float | None = None,
    max_iter: int = 10_000,
    tol: float = 1e-7,
    abs_tol: float = 1e-16,
    start: Any = None,
    screen: bool = True,
    trace: bool = False,
    callback: Callable[[int, float], None] | None = None,
    threads: int = 1,
) -> Estimate:
    """The most probable path, by the alternating direction method of multipliers (ADMM).

    Args:
        rho: None chooses and adapts it. A number gives the paper's algorithm: that fixed rho, no
            relaxation, and the measurement step's x as the result.
        max_iter: the most iterations to take.
        tol: the residuals' threshold, relative to the multipliers; and that of the duality gap
            which then checks the path, relative to the objective.
        abs_tol: added to that threshold, per entry, in units of the scaled residuals.
        start: (N, K) states to start from in place of zero, or an earlier `Estimate`, whose
            multipliers are then reused too. A nonlinear problem otherwise starts from the extended
            Kalman smoother, and is solved by Gauss-Newton steps, each a run of ADMM.
        screen: in pursuit, leave out the frequencies that an optimality check shows to be zero.
        trace: also record the objective at every iteration.
        callback: called after each iteration with its number and residual / threshold.
        threads: accepted, and ignored. A solve runs on one thread.
    """
    if rho is not None:
        rho = checks.single("rho", checks.positive("rho", rho))
    max_iter = checks.whole("max_iter", max_iter)
    tol = checks.single("tol", checks.non_negative("tol", tol))
    abs_tol = checks.single("abs_tol", checks.non_negative("abs_tol", abs_tol))
    checks.whole("threads", threads)
    if not problem.is_linear:
        tol /= 100  # the linear problems' errors must not hide the last gains

        def solve(linear: Problem, start: Estimate) -> Estimate:
            given = {"max_iter": max_iter, "tol": tol, "abs_tol": abs_tol, "callback": callback}
            return admm(linear, rng, rho=rho, start=start, **given)  # type: ignore[arg-type]

        return gauss_newton(problem, solve, start, max_iter, tol)
    require_optimum(problem)

    checkpoint = None
    if isinstance(start, Estimate):
        start, checkpoint = start.state, start._resume
    if start is not None:
        start = as_path("start", checks.numbers("start", start), problem.shape)
    else:
        problem = unwrapped(problem)
    settings = Settings(max_iter, tol, abs_tol, rho, trace, callback)
    return (minimise_screened if screen else minimise)(problem, settings, start, checkpoint)
