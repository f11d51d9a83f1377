"""ADMM as a method: its settings, its start, and the estimate that it returns."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench._core import newton, parameters
from workbench._core.blocks import EVERY_ROW
from workbench._core.existence import require_optimum
from workbench._core.term import as_path
from workbench._estimate import Estimate
from workbench._methods import method
from workbench._problem import Problem
from workbench.admm._loop import HISTORY, Consensus

_STAND_IN_TOL = 1e-3


@method("admm", accepts="any measurement and prior with a proximal step")
def admm(
    problem: Problem,
    rng: np.random.Generator,
    *,
    rho: float | None = None,
    max_iter: int = 10_000,
    tol: float = 1e-7,
    abs_tol: float = 1e-16,
    start: Any = None,
    trace: bool = False,
    callback: Callable[[int, float], None] | None = None,
) -> Estimate:
    """The most probable path, by consensus ADMM.

    Args:
        rho: None chooses and adapts it. A number gives the paper's algorithm: that fixed rho, no
            relaxation, and the measurement step's x as the result.
        max_iter: the most iterations to take.
        tol: the residuals' threshold, relative to the multipliers.
        abs_tol: added to that threshold, per entry, in units of the scaled residuals.
        start: (N, K) states to start from in place of zero, or an earlier `Estimate`, whose
            multipliers are then reused too.
        trace: also record the objective at every iteration.
        callback: called after each iteration with its number and residual / threshold.
    """
    if rho is not None:
        rho = parameters.single("rho", parameters.positive("rho", rho))
    max_iter = parameters.whole("max_iter", max_iter)
    tol = parameters.single("tol", parameters.non_negative("tol", tol))
    abs_tol = parameters.single("abs_tol", parameters.non_negative("abs_tol", abs_tol))
    require_optimum(problem)

    convex = all(block.penalty.convex for block in problem._blocks)
    consensus = Consensus(problem._blocks, problem._dynamics, rho)
    if isinstance(start, Estimate):
        consensus.start_from(_checked_start(start.state, problem), start._resume)
    elif start is not None:
        consensus.start_from(_checked_start(start, problem))
    elif not convex and rho is None:
        start_from_convex_stand_in(consensus, max_iter)

    objectives = []

    def watch() -> None:
        if trace:
            objectives.append(best_path(problem, consensus)[1])
        if callback:
            primal, dual, threshold, _ = consensus.history[-1]
            callback(len(consensus.history), max(primal, dual) / max(threshold, 1e-300))

    converged = consensus.run(max_iter, tol, abs_tol, watch if trace or callback else None)
    state, objective = best_path(problem, consensus)
    history = dict(zip(HISTORY, np.array(consensus.history).T, strict=True))
    if trace:
        history["objective"] = np.array(objectives)
    notes = [] if converged else [_shortfall(consensus)]
    if not convex:
        notes.append(newton.LOCAL_OPTIMUM)
    return Estimate(
        state,
        newton.standard_deviations(problem, state),
        converged,
        len(consensus.history),
        history=history,
        objective=objective,
        local_optimum=not convex,
        note=" ".join(notes),
        _resume=consensus.checkpoint(),
    )


def _checked_start(states: Any, problem: Problem) -> np.ndarray:
    return as_path("start", parameters.numbers("start", states), problem.shape)


def start_from_convex_stand_in(consensus: Consensus, max_iter: int) -> None:
    """Seen from zero all data may look like outliers, so find the right basin first."""
    blocks = [
        dataclasses.replace(part.block, penalty=part.penalty.convex_stand_in())
        for part in consensus.parts
    ]
    if all(block.penalty.convex for block in blocks):
        rough = Consensus(blocks, consensus.dynamics, None)
        rough.run(max_iter, _STAND_IN_TOL, 0.0)
        consensus.start_from(rough.states, rough.checkpoint())


def best_path(problem: Problem, consensus: Consensus) -> tuple[np.ndarray, float]:
    """The path to return, with its objective.

    Every block holds its own copy of the solution. The copy of a non-smooth block has exact
    zeros and meets its bounds, so it is preferred unless the consensus is measurably better.
    """
    first = consensus.parts[0]
    if not consensus.adaptive and first.block.matrix is None:
        objective = problem.objective(first.point)
        if objective < math.inf:
            return first.point.copy(), objective
    paths = []
    for part in reversed(consensus.parts):
        block = part.block
        if block.matrix is not None or part.penalty.smooth:
            continue
        if block.on_steps:
            steps = consensus.dynamics.steps(consensus.states)
            steps[block.rows] = part.point
            paths.append(consensus.dynamics.integrate(steps))
        elif block.rows == EVERY_ROW:
            paths.append(part.point)
    paths.append(consensus.states)
    objectives = [problem.objective(path) for path in paths]
    least = min((value for value in objectives if math.isfinite(value)), default=math.nan)
    for path, objective in zip(paths, objectives, strict=True):
        if objective <= least + 1e-10 * abs(least):
            return path.copy(), objective
    return paths[-1].copy(), objectives[-1]


def _shortfall(consensus: Consensus) -> str:
    if not all(map(math.isfinite, consensus.history[-1])):
        return "The iterates stopped being finite; check any proximal step that you wrote."
    return f"It stopped at max_iter={len(consensus.history)}, short of its tolerance."
