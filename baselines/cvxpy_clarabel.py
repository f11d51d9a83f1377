"""A general convex solver on the same objective: CVXPY with the interior-point method Clarabel."""

import pickle
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from baselines import _cones, _operators
from workbench import Declined, Estimate, Problem, method, toolkit

# With more, compiling with parameters costs more than many solves, and compiling at all is cheap
# beside one.
_MOST_PARAMETERS = 2000


@method("cvxpy", accepts="any convex problem made of built-in terms")
def cvxpy_clarabel(
    problem: Problem,
    rng: np.random.Generator,
    *,
    tol: float = 1e-8,
    max_iter: int = 200,
    refine: bool = True,
    eliminate: bool = False,
) -> Estimate:
    """The most probable path by CVXPY's interior-point solver, Clarabel.

    Small problems that differ in their data alone share one compiled program. `refine` is the
    iterative refinement of each linear solve, without which it is quicker and less sure.
    `eliminate` solves pinned steps for some states, where it can, in place of constraining them.
    `diagnostics` has Clarabel's own time, in seconds.
    """
    try:
        import cvxpy as cp
    except ImportError:
        raise Declined(
            'cvxpy is not installed; run pip install ".[convex]" in the project\'s folder.'
        ) from None
    tol, max_iter = toolkit.positive("tol", tol), toolkit.whole("max_iter", max_iter)
    terms, data = _describe(problem)
    toolkit.require_optimum(problem)
    form = pickle.dumps((problem.shape, problem.transition, terms, bool(eliminate)))
    if sum(values.size for values in data) <= _MOST_PARAMETERS:
        program, x, parameters = _compiled(form)
        for parameter, values in zip(parameters, data, strict=True):
            parameter.save_value(values)  # as setting `value` does, without its checks
    else:
        program, x, _ = _program(form, iter(data))
    exponential = any(piece.cost in _cones.EXPONENTIAL for *_, some in terms for piece in some)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
        try:
            program.solve(
                cp.CLARABEL,
                warm_start=False,  # which would make a result depend on the one before
                max_iter=max_iter,
                tol_gap_abs=tol,
                tol_gap_rel=tol,
                tol_feas=min(tol, 1e-8) if program.constraints else tol,
                max_threads=1,
                iterative_refinement_enable=bool(refine),
                # With its usual 0.99, Clarabel stalls on the exponential cones of long series.
                max_step_fraction=0.9 if exponential else 0.99,
            )
        except cp.SolverError:
            raise Declined("Clarabel stalled before it had an answer; use admm.") from None
    if x.value is None:
        raise Declined(f"Clarabel found the problem {program.status}; check its bounds and pins.")
    state, objective = _feasible(problem, x.value.reshape(problem.shape))
    return Estimate(
        state,
        converged=program.status == cp.OPTIMAL,
        iterations=program.solver_stats.num_iters or 0,
        objective=objective,
        diagnostics={"solver_time": program.solver_stats.solve_time or 0.0},
        note="" if program.status == cp.OPTIMAL else f"Clarabel's status is {program.status}.",
    )


def _describe(problem: Problem) -> tuple[list[Any], list[np.ndarray]]:
    """Each term as (whether it is on the steps, its matrices, its pieces); and their data apart."""
    found = [
        (False, channels.gain, _cones.loss_pieces(channels))
        for channels in _cones.channels_of(problem.measurement)
    ]
    every = np.ones(problem.shape, bool)
    later = every & (np.arange(len(every)) >= (problem.initial is not None))[:, None]
    found.append((True, *_cones.prior_pieces(problem.prior, later)))
    if problem.initial is not None and not isinstance(problem.initial, str):
        found.append((True, *_cones.prior_pieces(problem.initial, ~later)))
    if problem.state_penalty is not None:
        found.append((False, *_cones.prior_pieces(problem.state_penalty, every)))
    terms, data = [], []
    for on_steps, matrices, pieces in found:
        kept = [piece for piece in pieces if piece.where.any()]
        data += [_chosen(values, piece.where) for piece in kept for values in piece.data]
        terms.append((on_steps, matrices, [p._replace(data=(None,) * len(p.data)) for p in kept]))
    return terms, data


def _chosen(values: Any, where: np.ndarray) -> np.ndarray:
    return np.full(where.shape, values, float)[where]


@lru_cache(maxsize=16)
def _compiled(form: bytes) -> tuple[Any, Any, list[Any]]:
    return _program(form, None)


def _program(form: bytes, data: Iterator[np.ndarray] | None) -> tuple[Any, Any, list[Any]]:
    """The program, its flattened states, and the data or the parameters in their place."""
    import cvxpy as cp

    shape, transition, terms, eliminate = pickle.loads(form)
    steps, basis = _operators.step_matrix(transition, shape), None
    matrices, pieces = next(term[1:] for term in terms if term[0])  # the prior of the steps
    if pins := [p for p in pieces if eliminate and p.cost is _cones.zero and matrices is None]:
        basis = _operators.null_space(steps, pins[0].where)
    if basis is None:
        basis = sparse.eye_array(steps.shape[0])
    else:
        pieces[:] = [piece for piece in pieces if piece is not pins[0]]
    x = cp.Variable(basis.shape[1])
    costs: list[Any] = []
    constraints: list[Any] = []
    parameters = []
    for on_steps, matrices, pieces in terms:
        operator = (
            sparse.eye_array(basis.shape[0]) if matrices is None else _operators.banded(matrices, 0)
        )
        operator = sparse.csr_array((operator @ steps if on_steps else operator) @ basis)
        for cost, where, scale, places, fixed in pieces:
            u = sparse.diags_array(_chosen(scale, where)) @ operator[where.ravel()] @ x
            given = [
                next(data) if data else cp.Parameter(u.size, nonneg=cost in _cones.WEIGHTED)
                for _ in places
            ]
            parameters += given
            made = cost(cp, u, *given, *fixed)
            (constraints if isinstance(made, cp.Constraint) else costs).append(made)
    return cp.Problem(cp.Minimize(sum(costs, 0 * x[0])), constraints), basis @ x, parameters


def _feasible(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, float]:
    """An interior-point method meets bounds only to its tolerance, so finish the job.

    A proximal step with a huge rho is a projection onto them.
    """
    if (objective := problem.objective(states)) < np.inf:
        return states, objective
    from scipy.sparse.linalg import spsolve

    steps, first = problem.steps(states), int(problem.initial is not None)
    steps[first:] = problem.prior.prox(steps, 1e14)[first:]
    matrix = _operators.step_matrix(problem.transition, problem.shape)
    states = spsolve(matrix.tocsc(), steps.ravel()).reshape(problem.shape)
    if problem.state_penalty is not None and problem.objective(states) == np.inf:
        states = problem.state_penalty.prox(states, 1e14)
    return states, problem.objective(states)
