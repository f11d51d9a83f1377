"""A problem as a sum of blocks, each a cost of a sparse matrix times the flattened states."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines import _cones, _operators
from workbench import Declined, Problem


class Outline(NamedTuple):
    """All but the data. A term is (whether it is on the steps, its matrices, its pieces)."""

    shape: tuple[int, ...]
    transition: Any
    terms: list[Any]
    drift: np.ndarray | None


class Block(NamedTuple):
    """`cost(cp, matrix @ x - drift, *data, *fixed)`. If its rows are steps, `steps` says which."""

    cost: Callable[..., Any]
    matrix: Any
    data: tuple[Any, ...]
    fixed: tuple[Any, ...]
    steps: np.ndarray | None = None
    drift: np.ndarray | None = None


def describe(problem: Problem) -> tuple[Outline, list[np.ndarray]]:
    found = [
        (False, channels.gain, _cones.loss_pieces(channels))
        for channels in _cones.channels_of(problem.measurement)
    ]
    every = np.ones(problem.shape, bool)
    later = every & (np.arange(len(every)) >= (problem.initial is not None))[:, None]
    found.append((True, *_cones.prior_pieces(problem.prior, later)))
    if problem.initial is not None and not isinstance(problem.initial, str):
        infinite = problem.initial.variance == np.inf
        free = infinite.any(axis=-1) if np.ndim(infinite) > 1 else infinite
        finite = problem.initial.replace(variance=np.where(infinite, 1, problem.initial.variance))
        found.append((True, *_cones.prior_pieces(finite, ~later & ~np.asarray(free))))
    if problem.state_penalty is not None:
        found.append((False, *_cones.prior_pieces(problem.state_penalty, every)))
    terms, data = [], []
    for on_steps, matrices, pieces in found:
        kept = [piece for piece in pieces if piece.where.any()]
        data += [_chosen(values, piece.where) for piece in kept for values in piece.data]
        terms.append((on_steps, matrices, [p._replace(data=(None,) * len(p.data)) for p in kept]))
    drift = -problem.steps(np.zeros(problem.shape)).ravel() if np.any(problem.drift) else None
    return Outline(problem.shape, problem.transition, terms, drift), data


def _chosen(values: Any, where: np.ndarray) -> np.ndarray:
    return np.full(where.shape, values, float)[where]


def assemble(outline: Outline, data: Iterator[Any]) -> list[Block]:
    """`data` gives the arrays of `describe` in their order, or parameters in their place."""
    steps = _operators.step_matrix(outline.transition, outline.shape)
    blocks = []
    for on_steps, matrices, pieces in outline.terms:
        plain = matrices is None
        operator = sparse.eye_array(steps.shape[0]) if plain else _operators.banded(matrices, 0)
        moved = operator @ outline.drift if on_steps and outline.drift is not None else None
        operator = sparse.csr_array(operator @ steps if on_steps else operator)
        for cost, where, scale, places, fixed in pieces:
            matrix = sparse.diags_array(_chosen(scale, where)) @ operator[where.ravel()]
            given = tuple(next(data) for _ in places)
            which = where if on_steps and plain else None
            drift = None if moved is None else _chosen(scale, where) * moved[where.ravel()]
            blocks.append(Block(cost, sparse.csr_array(matrix), given, fixed, which, drift))
    return blocks


def reduced(outline: Outline, blocks: list[Block]) -> tuple[Any, list[Block]]:
    """A basis that holds an optimal path, and the blocks as costs of its coefficients."""
    if outline.drift is not None:
        raise Declined('cvxpy takes a drift only in the problem as it stands; use form="primal".')
    basis, blocks = _without_equalities(outline, _level_across_gaps(outline, blocks))
    return basis, [_weighted_inside(b) if b.cost is _cones.absolutes else b for b in blocks]


def _weighted_inside(block: Block) -> Block:
    """|w u| for w |u|. Clarabel's residuals are then costs, and no weight multiplies them."""
    (weight,) = block.data
    matrix = sparse.csr_array(sparse.diags_array(weight) @ block.matrix)
    return block._replace(matrix=matrix, data=(np.ones_like(weight),))


def _level_across_gaps(outline: Outline, blocks: list[Block]) -> list[Block]:
    """Under plain total variation, a state that nothing else sees may as well not move."""
    if outline.shape[1] > 1 or np.any(outline.transition != 1):
        return blocks
    for block in blocks:
        if block.cost is not _cones.absolutes or block.steps is None or np.ptp(block.data[0]):
            continue
        unseen = np.arange(outline.shape[0])[:, None] > 0
        for other in (each for each in blocks if each is not block):
            unseen[other.matrix.indices] = False
        if block.steps[1:].all() and unseen.any():
            rows = unseen[block.steps]
            weight = block.data[0]
            moving = Block(block.cost, block.matrix[~rows], (weight[~rows],), ())
            still = Block(_cones.zero, block.matrix[rows], (), (), unseen)
            return [*(moving if each is block else each for each in blocks), still]
    return blocks


def _without_equalities(outline: Outline, blocks: list[Block]) -> tuple[Any, list[Block]]:
    steps = _operators.step_matrix(outline.transition, outline.shape)
    for equality in blocks:
        if (
            equality.cost is not _cones.zero
            or equality.steps is None
            or not equality.steps[1:].any()
        ):
            continue
        later = equality.steps & (np.arange(len(equality.steps)) > 0)[:, None]
        if (basis := _operators.null_space(steps, later)) is not None:
            first = equality._replace(matrix=equality.matrix[: equality.steps[0].sum()])
            left = [first if block is equality else block for block in blocks]
            return basis, [b._replace(matrix=b.matrix @ basis) for b in left if b.matrix.shape[0]]
    return sparse.eye_array(steps.shape[0], format="csr"), blocks


def spell(cp: Any, blocks: list[Block], x: Any) -> tuple[Any, list[Any]]:
    """The total cost of the expression `x`, and the constraints on it."""
    made = []
    for block in blocks:
        u = block.matrix @ x if block.drift is None else block.matrix @ x - block.drift
        made.append(block.cost(cp, u, *block.data, *block.fixed))
    costs = [each for each in made if not isinstance(each, cp.Constraint)]
    return sum(costs, 0 * x[0]), [each for each in made if isinstance(each, cp.Constraint)]
