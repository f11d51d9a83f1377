"""Newton's method with a backtracking line search (Nocedal and Wright, Numerical Optimization).

    z <- z + t d,    H d = -g,    t halved until f(z + t d) <= f(z) + 1e-4 t g' d  (Armijo's rule).

The Hessian H is block tridiagonal, so each d is one pass of the smoother, as in the mode estimation
of Durbin and Koopman. Where H is not positive definite, positive curvatures take its place.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.expansion import Expansion
from workbench._numerics.layout import Layout
from workbench._numerics.model import Model
from workbench._numerics.penalty import Tilted
from workbench._numerics.rounding import swamping_note
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined

LOCAL_OPTIMUM = "The objective is not convex, so this is a local optimum."
NOT_UNIQUE = "The Hessian is singular, so there is no sd, and other paths may be as probable."
LOST_DIGITS = "Rounding keeps the path from its optimum: the states outgrow double precision."
_ATTEMPTS = 12  # at meeting the exact entries; each regains up to sixteen digits


@dataclass(frozen=True, eq=False)
class Mode:
    """Where Newton's method ended.

    Attributes:
        objectives: one after each step.
        hessian: factored at `states`, or None if it is singular.
        objective: at `states`, free of their rounding; infinite if the exact entries cannot be met.
        gap: what a further step would gain, which is half the square of Newton's decrement.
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
    blocks = problem._blocks
    if not all(block.penalty.smooth for block in blocks):
        raise Declined("Newton's method needs derivatives of every term; use admm.")
    layout = Layout(blocks, problem._dynamics)
    with np.errstate(all="ignore"):  # the loop watches for numbers that are not finite
        if start is None:
            start = np.zeros(layout.shape)
            if not all(block.penalty.convex for block in blocks):
                stand_ins = [replace(b, penalty=b.penalty.convex_stand_in()) for b in blocks]
                start = _descend(stand_ins, layout, start, max_iter, 1e-3).states
            elif any(block.penalty.may_level_off for block in blocks):
                start = min(start, _from_the_data(blocks, layout), key=problem.objective)
        mode = _descend(blocks, layout, start, max_iter, tol)
    if mode.shortfall or mode.hessian is None:
        return mode
    weights = np.asarray(mode.hessian.weights)
    allowed = 1e-6 * abs(mode.objective) + 1e-14
    note = swamping_note(problem, layout, mode.states, weights, mode.objective, allowed)
    return replace(mode, shortfall=note)


def _from_the_data(blocks: Sequence[Block], layout: Layout) -> np.ndarray:
    """Newton's step with each loss expanded near its own minimum, as a GLM's fit begins.

    From zero, the step for a large count would overshoot by orders of magnitude.
    """
    penalties = [block.penalty for block in blocks]
    if not all(isinstance(f, Entrywise) for f in penalties):
        return np.zeros(layout.shape)
    local = Expansion(blocks, layout)
    points = layout.join(
        [Tilted.require(f).first_sites()[0] if f.may_level_off else 0 for f in penalties]
    )
    if not local.expand(points):
        return np.zeros(layout.shape)
    weights = np.asarray(local.smoother.weights)
    linear = np.where(weights < np.inf, weights, 0) * points - local.gradient
    linear[local.exact] = local.values
    return local.smoother.means(linear).states


def _descend(
    blocks: Sequence[Block], layout: Layout, states: np.ndarray, max_iter: int, tol: float
) -> Mode:
    """The blocks' entries move by the solve's own steps, which are finer than the states."""
    local = Expansion(blocks, layout)
    states = np.array(states, float, order="C")
    points = None
    has_exact_data = (local.exact < layout.shape[0] * layout.channels).any()
    objectives: list[float] = []
    attempts = 0
    near = False
    while True:
        actual = layout.entries(states)
        sizes = optimality.term_sizes(layout, states)
        unchanged = points is not None and not optimality.resynchronise(points, actual, sizes)
        points = actual if points is None else points
        # Exact data can impose an unstable recursion, whose rounding only the states reveal.
        misses = local.values - (actual if has_exact_data else points)[local.exact]
        points[local.exact] = local.values
        definite = local.expand(points)
        objective = objectives[-1] if unchanged else local.value(points)
        if not definite:
            local.expand(points, positive=True)
        if not (np.abs(misses) <= optimality.EXACT_ROUNDING * sizes[local.exact]).all():
            attempts += 1
            if attempts > _ATTEMPTS:
                grown = not np.abs(states).max() < 1e100
                reason = LOST_DIGITS if grown else optimality.CONTRADICTION
                return Mode(states, objectives, None, math.inf, math.inf, reason)
            states += local.make_up(misses)
            points = None
            continue
        move, gap, imbalance = local.step(misses, checked=near)
        # The gain against the objective itself, which has its units; or a move lost in rounding.
        was_near = near
        near = gap <= 0.5 * tol**2 * abs(objective)
        near = near or bool(optimality.is_lost(move.entries, sizes).all())
        if not math.isfinite(objective + gap):
            contradicted = objective == math.inf and len(local.exact)
            shortfall = optimality.CONTRADICTION if contradicted else LOST_DIGITS
            break
        if near and was_near:
            shortfall = "" if imbalance <= optimality.BALANCED else LOST_DIGITS
            break
        if len(objectives) >= max_iter:
            shortfall = "" if near else stopped_at(max_iter)
            break
        # Below the objective's rounding a line search is blind, but the full step is safe.
        rounding = 1e-13 * abs(objective)
        if len(local.exact):
            rounding += abs(float(local.gradient @ move.entries) + 2 * gap)
        for length in (0.5**halvings for halvings in range(80)):
            trial = points + length * move.entries
            reached = local.value(trial)
            if near or reached <= objective - 2e-4 * length * gap + rounding:
                break
        else:
            shortfall = "No step along Newton's direction lowers the objective."
            break
        states += length * move.states
        points = trial
        objectives.append(reached)
    layout.restore_forecast(states, points, (local.smoother.weights != 0) | (local.gradient != 0))
    hessian = local.smoother if definite and math.isfinite(objective) else None
    return Mode(states, objectives, hessian, objective, max(gap, 0.0), shortfall)
