"""From a model to an estimate: where ADMM starts, and which of its paths it returns."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics import newton
from workbench._numerics.blocks import EVERY_ROW
from workbench._numerics.model import Model
from workbench.admm._loop import HISTORY, Checkpoint, Consensus

_STAND_IN_TOL = 1e-3


@dataclasses.dataclass(frozen=True)
class Settings:
    """Those of `admm`, once checked."""

    max_iter: int
    tol: float
    abs_tol: float = 0.0
    rho: float | None = None
    trace: bool = False
    callback: Callable[[int, float], None] | None = None


def minimise(
    model: Model,
    settings: Settings,
    start: np.ndarray | None = None,
    checkpoint: Checkpoint | None = None,
) -> Estimate:
    rho, max_iter, trace, callback = (
        settings.rho,
        settings.max_iter,
        settings.trace,
        settings.callback,
    )
    convex = all(block.penalty.convex for block in model._blocks)
    consensus = Consensus(model._blocks, model._dynamics, rho)
    if start is not None:
        consensus.start_from(start, checkpoint)
    elif not convex and rho is None:
        _start_from_convex_stand_in(consensus, max_iter)

    objectives = []

    def watch() -> None:
        if trace:
            objectives.append(_best_path(model, consensus)[1])
        if callback:
            primal, dual, threshold, _ = consensus.history[-1]
            callback(len(consensus.history), max(primal, dual) / max(threshold, 1e-300))

    watcher = watch if trace or callback else None
    converged = consensus.run(max_iter, settings.tol, settings.abs_tol, watcher)
    state, objective = _best_path(model, consensus)
    history = dict(zip(HISTORY, np.array(consensus.history).T, strict=True))
    if trace:
        history["objective"] = np.array(objectives)
    notes = [] if converged else [_shortfall(consensus)]
    if not convex:
        notes.append(newton.LOCAL_OPTIMUM)
    return Estimate(
        state,
        newton.standard_deviations(model, state),
        converged,
        len(consensus.history),
        history=history,
        objective=objective,
        local_optimum=not convex,
        note=" ".join(notes),
        _resume=consensus.checkpoint(),
    )


def _start_from_convex_stand_in(consensus: Consensus, max_iter: int) -> None:
    """Seen from zero all data may look like outliers, so find the right basin first."""
    blocks = [
        dataclasses.replace(part.block, penalty=part.penalty.convex_stand_in())
        for part in consensus.parts
    ]
    if all(block.penalty.convex for block in blocks):
        rough = Consensus(blocks, consensus.dynamics, None)
        rough.run(max_iter, _STAND_IN_TOL, 0.0)
        consensus.start_from(rough.states, rough.checkpoint())


def _best_path(model: Model, consensus: Consensus) -> tuple[np.ndarray, float]:
    """The path to return, with its objective.

    Every block holds its own copy of the solution. The copy of a non-smooth block has exact
    zeros and meets its bounds, so it is preferred unless the consensus is measurably better.
    """
    first = consensus.parts[0]
    if not consensus.adaptive and first.block.matrix is None:
        objective = model.objective(first.point)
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
    objectives = [model.objective(path) for path in paths]
    least = min((value for value in objectives if math.isfinite(value)), default=math.nan)
    for path, objective in zip(paths, objectives, strict=True):
        if objective <= least + 1e-10 * abs(least):
            return path.copy(), objective
    return paths[-1].copy(), objectives[-1]


def _shortfall(consensus: Consensus) -> str:
    if not all(map(math.isfinite, consensus.history[-1])):
        return "The iterates stopped being finite; check any proximal step that you wrote."
    return stopped_at(len(consensus.history))


def stopped_at(iterations: int) -> str:
    return f"It stopped at max_iter={iterations}, short of its tolerance."
