"""A general convex solver on the same objective: CVXPY with the interior-point method Clarabel."""

import warnings
from typing import Any

import numpy as np

from baselines import _blocks, _cones, _dual, _operators, _programs
from workbench import Declined, Estimate, Problem, method, toolkit

_FORMS = {"primal": _programs.primal, "eliminated": _programs.eliminated, "dual": _dual.dual}


@method(
    "cvxpy", accepts="any convex problem made of built-in terms", budget={"max_iter": [3, 10, 200]}
)
def cvxpy_clarabel(
    problem: Problem,
    rng: np.random.Generator,
    *,
    tol: float = 1e-8,
    max_iter: int = 200,
    form: str = "primal",
    refine: bool = True,
    equilibrate: bool | None = None,
    regularisation: float = 1e-8,
) -> Estimate:
    """The most probable path by CVXPY's interior-point solver, Clarabel.

    `form` is the program that it is given. "primal" is the problem as it stands, and small ones
    that differ in their data alone are compiled once. "eliminated" solves exact steps for some
    states, multiplies out the squares and scales each l1 term by its weight. "dual" is the dual of
    that, for costs that are piecewise linear or quadratic.

    `refine`, `equilibrate` and `regularisation` are Clarabel's safeguards of its linear solves.
    With less of them it is quicker and less sure. By default it equilibrates the primal alone,
    since that would undo the scaling of the others. `diagnostics` has its own time, in seconds.
    """
    try:
        import cvxpy as cp
    except ImportError:
        raise Declined(
            'cvxpy is not installed; run pip install ".[convex]" in the project\'s folder.'
        ) from None
    tol = toolkit.positive("tol", tol)
    max_iter = toolkit.whole("max_iter", max_iter)
    regularisation = toolkit.positive("regularisation", regularisation)
    if form not in _FORMS:
        raise ValueError(f"form is {form!r}; choose from {', '.join(_FORMS)}.")
    if not problem.is_linear:
        raise Declined("cvxpy needs a convex problem, which a Nonlinear rules out; use admm.")
    outline, data = _blocks.describe(problem)
    toolkit.require_optimum(problem)
    program = _FORMS[form](cp, outline, data)
    exponential = any(p.cost in _cones.EXPONENTIAL for *_, some in outline.terms for p in some)
    value, dual_value = _run(
        cp,
        program.posed,
        max_iter=max_iter,
        tol_gap_abs=tol,
        tol_gap_rel=tol,
        tol_feas=min(tol, 1e-8) if form == "primal" and program.posed.constraints else tol,
        max_threads=1,
        iterative_refinement_enable=bool(refine),
        equilibrate_enable=form == "primal" if equilibrate is None else bool(equilibrate),
        static_regularization_constant=regularisation,
        # With its usual 0.99, Clarabel stalls on the exponential cones of long series.
        max_step_fraction=0.9 if exponential else 0.99,
    )
    state, objective = _feasible(problem, program.path().reshape(problem.shape))
    cost = program.cost(state.ravel()) if objective < np.inf else np.inf
    doubt = _doubt(program.posed.status, cost, -value if form == "dual" else dual_value, tol)
    return Estimate(
        state,
        converged=not doubt,
        iterations=program.posed.solver_stats.num_iters or 0,
        objective=objective,
        diagnostics={"solver_time": program.posed.solver_stats.solve_time or 0.0},
        note=doubt,
    )


def _run(cp: Any, posed: Any, **settings: Any) -> tuple[float, float]:
    """Clarabel's primal and dual objectives. CVXPY's own `solve` would keep neither."""
    data, chain, inverse = posed.get_problem_data(cp.CLARABEL, solver_opts={})
    # A warm start would make a result depend on the one before.
    found = chain.solve_via_data(posed, data, warm_start=False, solver_opts=settings)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
        try:
            posed.unpack_results(found, chain, inverse)
        except cp.SolverError:
            raise Declined("Clarabel stalled; use another form, or admm.") from None
    if posed.status not in cp.settings.SOLUTION_PRESENT:
        raise Declined(
            f"Clarabel found its program {posed.status}; check the bounds and equalities."
        )
    value = posed.solution.opt_val
    return value, value - found.obj_val + found.obj_val_dual


def _doubt(status: str, cost: float, least: float, tol: float) -> str:
    """Why a path of this `cost` may not be optimal, if Clarabel claims that `least` is the least.

    Its status vouches for small residuals alone. A large weight, or a long sum of steps, can make
    them a large cost.
    """
    if status != "optimal":
        return f"Clarabel's status is {status}."
    if abs(cost - least) <= max(10 * tol, 1e-6) * max(1, abs(least)):
        return ""
    return (
        f"The path's objective differs by {cost - least:.3g} from the optimum that Clarabel "
        "claims; lower tol, or try another form."
    )


def _feasible(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, float]:
    """An interior-point method meets bounds only to its tolerance, so finish the job.

    A proximal step with a huge rho is a projection onto them.
    """
    if (objective := problem.objective(states)) < np.inf:
        return states, objective
    from scipy.sparse.linalg import spsolve

    steps = problem.steps(states)
    first = int(problem.initial is not None)
    steps[first:] = problem.prior.prox(steps, 1e14)[first:]
    steps -= problem.steps(np.zeros(problem.shape))  # which adds the drift
    matrix = _operators.step_matrix(problem.transition, problem.shape)
    states = spsolve(matrix.tocsc(), steps.ravel()).reshape(problem.shape)
    if problem.state_penalty is not None and problem.objective(states) == np.inf:
        states = problem.state_penalty.prox(states, 1e14)
    return states, problem.objective(states)
