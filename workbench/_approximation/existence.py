"""Detect problems whose objective keeps falling along some direction, for ever."""

import numpy as np

from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.layout import Layout
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined


def require_optimum(problem: Problem) -> None:
    """Raise `Declined` if the objective has no minimiser.

    That happens when the states can move so that no term ever grows and some count fits ever
    better, as in separated logistic regression. Finding such a move is a linear programme.
    """
    if not problem.is_linear:  # then each linearisation is checked instead
        return
    blocks = problem._blocks
    counted = [b for b in blocks if b.penalty.may_level_off]
    if not counted:
        return
    loose_steps = any(b.penalty.has_free_directions for b in blocks if b.on_steps)
    if not (loose_steps or problem._free.any()):
        return
    if problem.shape[1] == 1 and not loose_steps and _scalar_start_is_held(problem):
        return
    if not _is_held(problem) and _can_escape(problem, counted):
        raise Declined(
            "The problem has no finite optimum: the states can run to infinity and fit the counts "
            "ever better, as when all outcomes agree; give initial a priors.Gaussian and every "
            "step a penalty."
        )


def _scalar_start_is_held(problem: Problem) -> bool:
    """A cheap proof for the common case: the one free direction is blocked both ways.

    It makes total variation of binary data 3.7 times as fast.
    """
    impulse = np.zeros(problem.shape)
    impulse[0] = 1
    move = problem._dynamics.accumulate(impulse)
    blocked_up = blocked_down = False
    for block in problem._blocks:
        if not block.on_steps:
            effect = block.apply(move, impulse)
            can_fall, can_rise = map(np.asarray, block.penalty.directions())
            blocked_up |= ((effect > 0) & ~can_rise | (effect < 0) & ~can_fall).any()
            blocked_down |= ((effect < 0) & ~can_rise | (effect > 0) & ~can_fall).any()
    return blocked_up and blocked_down


def _is_held(problem: Problem) -> bool:
    """Whether the entries that can neither fall nor rise determine the path by themselves."""
    layout = Layout(problem._blocks, problem._dynamics)
    weights = []
    for block in problem._blocks:
        loose = np.logical_or(*block.penalty.directions())
        weights.append(np.where(loose, 0, np.inf if block.on_steps else 1))
    return Smoother(layout).factor(layout.join(weights))


def _can_escape(problem: Problem, counted: list[Block]) -> bool:
    from scipy import optimize, sparse

    operators, lower, upper, reward = [], [], [], []
    for block in problem._blocks:
        operator, shape = problem._dynamics.operator(block)
        can_fall, can_rise = (np.broadcast_to(m, shape).ravel() for m in block.penalty.directions())
        operators.append(operator)
        lower.append(np.where(can_fall, -np.inf, 0))
        upper.append(np.where(can_rise, np.inf, 0))
        signs = np.subtract(can_rise, can_fall, dtype=float)
        reward.append(signs if block in counted else np.zeros(signs.shape))
    moves = sparse.csr_array(sparse.vstack(operators))
    # Equilibrate, so that the solver's tolerances mean the same in any units.
    for axis in (1, 0, 1):
        sizes = abs(moves).max(axis=axis).toarray().ravel()
        rescale = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
        moves = rescale @ moves if axis else moves @ rescale
    gain = moves.T @ np.concatenate(reward)
    limits = [
        optimize.LinearConstraint(moves, np.concatenate(lower), np.concatenate(upper)),
        optimize.LinearConstraint(gain[None], ub=1),
    ]
    result = optimize.milp(-gain, constraints=limits, bounds=(-np.inf, np.inf))
    return bool(result.success and result.fun < -0.5)
