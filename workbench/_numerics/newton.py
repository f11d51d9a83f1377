"""Newton's method on the banded Hessian, and the Laplace approximation at its optimum."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.model import Model
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined

LOCAL_OPTIMUM = "The objective is not convex, so this is a local optimum."


@dataclass(frozen=True, eq=False)
class Mode:
    """Where Newton's method ended. `hessian` is factored there, or None if it is singular."""

    states: np.ndarray
    objectives: list[float]
    converged: bool
    hessian: Smoother | None


def find_mode(
    problem: Model, start: np.ndarray | None = None, max_iter: int = 200, tol: float = 1e-7
) -> Mode:
    """Minimise a smooth objective, until the Newton step is `tol` times the multipliers' size.

    Raises `Declined` if some term has no derivatives.
    """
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
    zero = np.zeros(dynamics.shape)
    points = [np.zeros(u.shape) for u in _points(blocks, dynamics, zero)]
    for block, u in zip(blocks, points, strict=True):
        if not isinstance(block.penalty, Entrywise):
            return zero
        if block.penalty.has_counts:
            stiffness = block.penalty.stiffness()
            block.penalty.prox(u.copy(), np.where(stiffness > 0, stiffness / 50, 1), u.copy(), u)
    gradients, curvatures = _derivatives(blocks, points)
    smoother = Smoother(dynamics, blocks)
    if not smoother.factor(curvatures):
        return zero
    smoother.solve([h * u - g for u, g, h in zip(points, gradients, curvatures, strict=True)])
    return smoother.states


def _descend(
    blocks: Sequence[Block], dynamics: Dynamics, states: np.ndarray, max_iter: int, tol: float
) -> Mode:
    def value(points: list[np.ndarray]) -> float:
        return sum(block.penalty.value(u) for block, u in zip(blocks, points, strict=True))

    points = _points(blocks, dynamics, states)
    objectives, smoother, converged = [value(points)], None, False
    while True:
        gradients, curvatures = _derivatives(blocks, points)
        smoother = smoother or Smoother(dynamics, blocks, dense=_has_matrices(curvatures))
        definite = smoother.factor(curvatures)
        if converged or len(objectives) > max_iter:
            return Mode(states, objectives[1:], converged, smoother if definite else None)
        if not definite:
            pairs = zip(blocks, points, curvatures, strict=True)
            curvatures = [block.penalty.positive_curvature(u, h) for block, u, h in pairs]
            smoother.factor(curvatures)
        smoother.solve(gradients)
        moves = [block.apply(smoother.states, smoother.steps) for block in blocks]
        decrement = sum(np.vdot(g, move) for g, move in zip(gradients, moves, strict=True))
        # Twice the predicted gain, against the objective itself, which has its units.
        converged = decrement <= tol**2 * abs(objectives[-1])
        # Below the objective's rounding a line search is blind, but the full step is safe.
        rounding = 1e-13 * abs(objectives[-1])
        for length in (0.5**halvings for halvings in range(80)):
            trial = [u - length * move for u, move in zip(points, moves, strict=True)]
            objective = value(trial)
            if objective <= objectives[-1] - 1e-4 * length * decrement + rounding:
                break
        else:
            # No descent is left, which is convergence only if rounding explains it.
            at_rest = np.abs(smoother.states).max() <= 1e-12 * np.abs(states).max()
            return Mode(
                states, objectives[1:], converged or at_rest, smoother if definite else None
            )
        states, points = states - length * smoother.states, trial
        converged |= np.abs(smoother.states).max() <= 1e-14 * np.abs(states).max()
        objectives.append(objective)


def _points(blocks: Sequence[Block], dynamics: Dynamics, states: np.ndarray) -> list[np.ndarray]:
    steps = dynamics.steps(states)
    return [block.apply(states, steps) for block in blocks]


def _derivatives(
    blocks: Sequence[Block], points: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    pairs = [block.penalty.derivatives(u) for block, u in zip(blocks, points, strict=True)]
    return [gradient for gradient, _ in pairs], [curvature for _, curvature in pairs]


def _has_matrices(curvatures: list[np.ndarray]) -> bool:
    return any(curvature.ndim == 3 for curvature in curvatures)


def standard_deviations(problem: Model, states: np.ndarray) -> np.ndarray | None:
    """(N, K) from the inverse Hessian at `states`; None unless that exists and is definite."""
    blocks = problem._blocks
    if not all(block.penalty.smooth for block in blocks):
        return None
    _, curvatures = _derivatives(blocks, _points(blocks, problem._dynamics, states))
    hessian = Smoother(problem._dynamics, blocks, dense=_has_matrices(curvatures))
    return np.sqrt(hessian.variances()) if hessian.factor(curvatures) else None
