"""The programs in the states that CVXPY is given: as the problem stands, or made smaller."""

import pickle
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines import _blocks, _cones, _operators

# With more, compiling with parameters costs more than many solves, and compiling at all is cheap
# beside one.
_MOST_PARAMETERS = 2000


class Program(NamedTuple):
    """CVXPY's problem; its flattened path, once it is solved; and the cost of any such path."""

    posed: Any
    path: Callable[[], np.ndarray]
    cost: Callable[[np.ndarray], float]


def primal(cp: Any, outline: _blocks.Outline, data: list[np.ndarray]) -> Program:
    if sum(values.size for values in data) > _MOST_PARAMETERS:
        return _as_it_stands(cp, outline, data)
    program, parameters = _compiled(cp, pickle.dumps(outline))
    for parameter, values in zip(parameters, data, strict=True):
        parameter.save_value(values)  # as setting `value` does, without its checks
    return program


@lru_cache(maxsize=16)
def _compiled(cp: Any, pickled: bytes) -> tuple[Program, list[Any]]:
    outline = pickle.loads(pickled)
    parameters = [
        cp.Parameter(int(piece.where.sum()), nonneg=piece.cost in _cones.WEIGHTED)
        for *_, pieces in outline.terms
        for piece in pieces
        for _ in piece.data
    ]
    return _as_it_stands(cp, outline, parameters), parameters


def _as_it_stands(cp: Any, outline: _blocks.Outline, data: list[Any]) -> Program:
    x = cp.Variable(int(np.prod(outline.shape)))
    total, constraints = _blocks.spell(cp, _blocks.assemble(outline, iter(data)), x)

    def cost(path: np.ndarray) -> float:
        x.save_value(path)
        return float(total.value)

    return Program(cp.Problem(cp.Minimize(total), constraints), lambda: x.value, cost)


def eliminated(cp: Any, outline: _blocks.Outline, data: list[np.ndarray]) -> Program:
    """Without the variables that equalities determine, or that CVXPY would add for each square."""
    whole = _blocks.assemble(outline, iter(data))
    basis, blocks = _blocks.reduced(outline, whole)
    change = cp.Variable(basis.shape[1])
    centre = np.zeros(basis.shape[1])
    quadratic = 0
    if squares := [block for block in blocks if block.cost is _cones.squares]:
        matrix = sparse.vstack([block.matrix for block in squares], format="csr")
        shift = np.concatenate([block.data[0] for block in squares])
        # Clarabel's gap is relative to an objective without its constant, so keep that small.
        rows, columns, entries = _operators.lone_rows(matrix)
        centre[columns] = -shift[rows] / entries
        shift = shift + matrix @ centre
        quadratic = half_square(cp, matrix, shift, change)
    others = [block for block in blocks if block.cost is not _cones.squares]
    total, constraints = _blocks.spell(cp, others, change + centre)
    posed = cp.Problem(cp.Minimize(quadratic + total), constraints)
    return Program(posed, lambda: basis @ (change.value + centre), partial(cost_of, cp, whole))


def half_square(cp: Any, matrix: Any, shift: np.ndarray, x: Any) -> Any:
    """|matrix x + shift|² / 2, multiplied out."""
    curvature = cp.psd_wrap(sparse.csc_array(matrix.T @ matrix))
    return cp.quad_form(x, curvature) / 2 + (shift @ matrix) @ x + shift @ shift / 2


def cost_of(cp: Any, blocks: list[_blocks.Block], path: np.ndarray) -> float:
    return float(_blocks.spell(cp, blocks, cp.Constant(path))[0].value)
