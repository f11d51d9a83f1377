"""A general convex solver on the same objective: CVXPY with the interior-point method Clarabel."""

import warnings
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, method
from workbench._model.existence import require_optimum
from workbench._model.observations import channels
from workbench._numerics import families
from workbench._numerics.blocks import Block, Penalty
from workbench._numerics.entrywise import Entrywise
from workbench._support import checks
from workbench.measurements._base import is_built_in, parts_of
from workbench.priors._gamma import LogBarrier
from workbench.priors._norms import GroupNorms, NuclearNorm
from workbench.priors._shrinkage import Shrinkage

# The nuclear norm is a semidefinite cone of side N + K, and an iteration costs its sixth power.
_LARGEST_CONE = 120


@method("cvxpy", accepts="any convex problem made of built-in terms")
def cvxpy_clarabel(
    problem: Problem, rng: np.random.Generator, *, tol: float = 1e-8, max_iter: int = 200
) -> Estimate:
    """The most probable path by CVXPY. `diagnostics` has Clarabel's own time, in seconds."""
    try:
        import cvxpy as cp
    except ImportError:
        raise Declined(
            'cvxpy is not installed; run pip install ".[convex]" in the project\'s folder.'
        ) from None
    tol = checks.single("tol", checks.positive("tol", tol))
    parts = parts_of(problem.measurement)
    if not all(block.penalty.convex for block in problem._blocks):
        raise Declined("cvxpy needs a convex objective; use admm, or a sampling method.")
    if not all(map(is_built_in, parts)):
        raise Declined("cvxpy cannot read a measurement written in NumPy; use admm.")
    require_optimum(problem)

    blocks = [channels(part) for part in parts]
    blocks += problem._blocks[len(problem.measurement._split()) :]
    x = cp.Variable(problem.shape[0] * problem.shape[1])
    costs: list[Any] = []
    constraints: list[Any] = []
    for block in blocks:
        operator, shape = problem._dynamics.operator(block)
        _add_cost(cp, block, operator, shape, x, costs, constraints)
    program = cp.Problem(cp.Minimize(sum(costs, cp.Constant(0))), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
        program.solve(
            cp.CLARABEL,
            max_iter=checks.whole("max_iter", max_iter),
            tol_gap_abs=tol,
            tol_gap_rel=tol,
            tol_feas=min(tol, 1e-8) if constraints else tol,
            max_threads=1,
            # With its usual 0.99, Clarabel stalls on the exponential cones of long series.
            max_step_fraction=0.9 if any(b.penalty.has_counts for b in blocks) else 0.99,
        )
    if x.value is None:
        raise Declined(f"Clarabel found the problem {program.status}; check its bounds and pins.")
    state = _feasible(problem, x.value.reshape(problem.shape))
    return Estimate(
        state,
        converged=program.status == cp.OPTIMAL,
        iterations=program.solver_stats.num_iters or 0,
        objective=problem.objective(state),
        diagnostics={"solver_time": program.solver_stats.solve_time or 0.0},
        note="" if program.status == cp.OPTIMAL else f"Clarabel's status is {program.status}.",
    )


def _add_cost(
    cp: Any,
    block: Block,
    operator: Any,
    shape: checks.Shape,
    x: Any,
    costs: list[Any],
    constraints: list[Any],
) -> None:
    """Append the block's cost and constraints. Entries without effect make no cones."""
    penalty: Penalty = block.penalty
    if isinstance(penalty, Entrywise):
        y, weight, gain, offset = penalty.table[0].reshape(4, -1)
        if (seen := weight > 0).any():
            eta = operator[seen].multiply(gain[seen, None]).tocsr() @ x + offset[seen]
            costs.append(_loss(cp, penalty.kinds[0], penalty.forms[0], eta, y[seen], weight[seen]))
    elif isinstance(penalty, Shrinkage):
        beta, precision, lower, upper = penalty.table.reshape(4, -1)
        if (some := beta > 0).any():
            costs.append(beta[some] @ cp.abs(operator[some] @ x))
        if (some := precision > 0).any():
            costs.append(0.5 * precision[some] @ cp.square(operator[some] @ x))
        if (pinned := lower == upper).any():
            constraints.append(operator[pinned] @ x == lower[pinned])
        if (some := np.isfinite(lower) & ~pinned).any():
            constraints.append(operator[some] @ x >= lower[some])
        if (some := np.isfinite(upper) & ~pinned).any():
            constraints.append(operator[some] @ x <= upper[some])
    elif isinstance(penalty, LogBarrier):
        height, rate = penalty.table.reshape(2, -1)
        costs.append(rate @ (operator @ x) - height @ cp.log(operator @ x))
    elif isinstance(penalty, GroupNorms):
        pinned = np.isinf(penalty.beta)
        norms = cp.norm(cp.reshape(operator @ x, shape, order="C"), 2, axis=penalty.axis)
        costs.append(np.where(pinned, 0, penalty.beta).ravel() @ norms)
        if pinned.any():
            constraints.append(operator[np.broadcast_to(pinned, shape).ravel()] @ x == 0)
    elif isinstance(penalty, NuclearNorm):
        if min(shape) == 1:
            costs.append(penalty.beta * cp.norm(operator @ x))
        elif sum(shape) <= _LARGEST_CONE:
            costs.append(penalty.beta * cp.normNuc(cp.reshape(operator @ x, shape, order="C")))
        else:
            raise Declined(f"cvxpy can hold a nuclear norm only up to N + K = {_LARGEST_CONE}.")
    else:
        raise Declined("cvxpy has no expression for this prior; use admm.")


def _loss(cp: Any, kind: int, form: float, eta: Any, y: np.ndarray, weight: np.ndarray) -> Any:
    if kind == families.GAUSSIAN:
        return 0.5 * cp.sum_squares(cp.multiply(np.sqrt(weight), eta - y))
    if kind == families.BINOMIAL:
        return weight @ cp.logistic(eta) - y @ eta
    if kind == families.POISSON:
        return cp.sum(cp.exp(eta + np.log(weight))) - y @ eta
    if kind == families.HUBER:
        return 0.5 * cp.sum(cp.huber(cp.multiply(weight, eta - y), form))
    return weight @ cp.abs(eta - y)


def _feasible(problem: Problem, states: np.ndarray) -> np.ndarray:
    """An interior-point method meets bounds only to its tolerance, so finish the job."""
    for block in problem._blocks:
        if problem.objective(states) < np.inf:
            break
        if block.matrix is None:
            values = problem.steps(states) if block.on_steps else states.copy()
            values[block.rows] = block.penalty.snap(values[block.rows], np.inf)
            states = problem._dynamics.integrate(values) if block.on_steps else values
    return states
