"""Newton's method by the smoother, and the Laplace approximation at its optimum."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.expansion import Expansion
from workbench._numerics.model import Model
from workbench._numerics.shifted import without_drift
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined

LOCAL_OPTIMUM = "The objective is not convex, so this is a local optimum."
NOT_UNIQUE = "The Hessian is singular, so there is no sd, and other paths may be as probable."
LOST_DIGITS = "Rounding keeps the path from its optimum: the states outgrow double precision."
_ATTEMPTS = 12  # at meeting the pins; each regains up to sixteen digits


@dataclass(frozen=True, eq=False)
class Mode:
    """Where Newton's method ended.

    Attributes:
        objectives: one after each step.
        hessian: factored at `states`, or None if it is singular.
        objective: at `states`, free of their rounding; infinite if the pins cannot be met.
        gap: what a further step would gain, which is half of Newton's decrement.
        shortfall: why it did not converge, or empty.
    """

    states: np.ndarray
    objectives: list[float]
    hessian: Smoother | None
    objective: float
    gap: float
    shortfall: str = ""

    @property
    def converged(self) -> bool:
        return not self.shortfall


def stopped_at(iterations: int) -> str:
    return f"It stopped at max_iter={iterations}, short of its tolerance."


def find_mode(
    problem: Model, start: np.ndarray | None = None, max_iter: int = 200, tol: float = 1e-7
) -> Mode:
    """Minimise a smooth objective, until a Newton step would gain less than tol^2 of it.

    Raises `Declined` if some term has no derivatives.
    """
    problem = Model(*without_drift(problem._blocks, problem._dynamics))
    blocks = problem._blocks
    if not all(block.penalty.smooth for block in blocks):
        raise Declined("Newton's method needs derivatives of every term; use admm.")
    if start is None:
        start = np.zeros(problem._dynamics.shape)
        if not all(block.penalty.convex for block in blocks):
            stand_ins = [
                dataclasses.replace(b, penalty=b.penalty.convex_stand_in()) for b in blocks
            ]
            start = _descend(stand_ins, problem._dynamics, start, max_iter, 1e-3).states
        elif any(block.penalty.has_counts for block in blocks):
            start = min(start, _from_the_data(blocks, problem._dynamics), key=problem.objective)
    return _descend(blocks, problem._dynamics, start, max_iter, tol)


def _from_the_data(blocks: Sequence[Block], dynamics: Dynamics) -> np.ndarray:
    """Newton's step with each loss expanded near its own minimum, as a GLM's fit begins.

    From zero, the step for a large count would overshoot by orders of magnitude.
    """
    if not all(isinstance(block.penalty, Entrywise) for block in blocks):
        return np.zeros(dynamics.shape)
    local = Expansion(blocks, dynamics)
    points = np.zeros(local.layout.size)
    for block, u in zip(blocks, local.layout.split(points), strict=True):
        if block.penalty.has_counts:
            stiffness = block.penalty.stiffness()
            block.penalty.prox(u.copy(), np.where(stiffness > 0, stiffness / 50, 1), u.copy(), u)
    if not local.expand(points):
        return np.zeros(dynamics.shape)
    weights = local.smoother.weights
    forces = np.where(weights < np.inf, weights, 0) * points - local.gradient
    forces[local.pinned] = local.pins
    local.smoother.solve_vector(forces)
    return local.smoother.states


def _descend(
    blocks: Sequence[Block], dynamics: Dynamics, states: np.ndarray, max_iter: int, tol: float
) -> Mode:
    """The blocks' entries move by the solve's own steps, which are finer than the states."""
    local = Expansion(blocks, dynamics)
    states, points = np.array(states, float, order="C"), None
    objectives: list[float] = []
    attempts, near, gap, shortfall = 0, False, math.inf, ""
    while True:
        located, misses = local.locate(states)
        # Entries that agree with the states to rounding keep their finer values.
        unchanged = points is not None and optimality.agree(points, located)
        points = located[0] if points is None else points
        definite = local.expand(points)
        objective = objectives[-1] if unchanged else local.value(points)
        if not definite:
            local.expand(points, positive=True)
        if misses is not None:
            attempts += 1
            if attempts > _ATTEMPTS:
                grown = not np.abs(states).max() < 1e100
                reason = LOST_DIGITS if grown else optimality.CONTRADICTION
                return Mode(states, objectives, None, math.inf, math.inf, reason)
            states += local.move_pins(misses)
            points = None
            continue
        move, gap = local.step(checked=near)
        # The gain against the objective itself, which has its units; or a move lost in rounding.
        was_near, near = near, gap <= 0.5 * tol**2 * abs(objective)
        near = near or optimality.is_lost(move, located[1])
        if not math.isfinite(objective + gap):
            contradicted = objective == math.inf and len(local.pins)
            shortfall = optimality.CONTRADICTION if contradicted else LOST_DIGITS
        elif near and was_near:
            shortfall = "" if local.imbalance <= optimality.BALANCED else LOST_DIGITS
            break
        elif len(objectives) >= max_iter:
            shortfall = "" if near else stopped_at(max_iter)
            break
        if shortfall:
            break
        # Below the objective's rounding a line search is blind, but the full step is safe.
        rounding = 1e-13 * abs(objective)
        if len(local.pins):
            rounding += abs(float(local.gradient @ move) + 2 * gap)
        for length in (0.5**halvings for halvings in range(80)):
            trial = points + length * move
            reached = local.value(trial)
            if near or reached <= objective - 2e-4 * length * gap + rounding:
                break
        else:
            shortfall = "No step along Newton's direction lowers the objective."
            break
        states += length * local.smoother.states
        points = trial
        objectives.append(reached)
    hessian = local.smoother if definite and math.isfinite(objective) else None
    return Mode(states, objectives, hessian, objective, max(gap, 0.0), shortfall)


def standard_deviations(smoother: Smoother, points: np.ndarray) -> np.ndarray | None:
    """(N, K) from the inverse Hessian at these entries; None unless it exists and is definite."""
    if not all(block.penalty.smooth for block in smoother.blocks):
        return None
    local = Expansion(smoother.blocks, smoother.dynamics, smoother)
    try:
        return np.sqrt(local.smoother.variances()) if local.expand(points) else None
    except Declined:
        return None
