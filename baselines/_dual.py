"""The Fenchel dual of a sum of blocks that are piecewise linear or quadratic.

The least of c'x + sum f(A x) is minus the least of sum f*(v), over the v with c + A'v = 0. A row
of A that sees one state alone solves that state's equation for its own v. So total variation
and trend filters come out as their textbook programs, in a box and with no equations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from baselines import _blocks, _cones, _operators, _programs
from workbench import Declined

# Cost -> (curved, shift, lower, upper), for the conjugate curved v² / 2 - shift v in its bounds.
_CONJUGATES: dict[Any, Callable[..., tuple[Any, ...]]] = {
    _cones.squares: lambda shift: (1, shift, -np.inf, np.inf),
    _cones.hubers: lambda shift, threshold: (1, shift, -threshold, threshold),
    _cones.deviations: lambda shift: (0, shift, -1, 1),
    _cones.absolutes: lambda weight: (0, 0, -weight, weight),
    _cones.at_least: lambda value: (0, -value, -np.inf, 0),
    _cones.equal: lambda value: (0, -value, -np.inf, np.inf),
    _cones.zero: lambda: (0, 0, -np.inf, np.inf),
}


def dual(cp: Any, outline: _blocks.Outline, data: list[np.ndarray]) -> _programs.Program:
    whole = _blocks.assemble(outline, iter(data))
    if any(block.cost not in (*_CONJUGATES, _cones.linear) for block in whole):
        raise Declined('cvxpy has a dual of piecewise quadratic costs only; use form="eliminated".')
    basis, blocks = _blocks.reduced(outline, whole)
    size = basis.shape[1]
    slope = sum((b.data[0] @ b.matrix for b in blocks if b.cost is _cones.linear), np.zeros(size))
    blocks = [block for block in blocks if block.cost is not _cones.linear]
    matrix = sparse.vstack([sparse.csr_array((0, size)), *(b.matrix for b in blocks)], format="csr")
    rows, columns, entries = _operators.lone_rows(matrix)
    if len(rows) == (count := matrix.shape[0]):
        raise Declined('The dual of this problem has no unknowns; use form="eliminated".')
    curved, shift, lower, upper = np.hstack([_conjugate(block) for block in blocks])

    # v = spread @ free + start meets the equations of `columns`.
    solve = sparse.csr_array((1 / entries, (rows, columns)), shape=matrix.shape)
    spread = sparse.csr_array(sparse.eye_array(count) - solve @ matrix.T)
    spread = spread[:, np.setdiff1d(np.arange(count), rows)]
    start = -solve @ slope
    free = cp.Variable(spread.shape[1])
    total = -(shift @ spread) @ free - shift @ start
    if (bent := curved > 0).any():
        total += _programs.half_square(cp, spread[bent], start[bent], free)
    bounds = [
        (sign, where, sign * spread[where] @ free <= sign * (bound - start)[where])
        for sign, bound in ((-1, lower), (1, upper))
        if (where := np.isfinite(bound)).any()
    ]
    unsolved = np.setdiff1d(np.arange(size), columns)
    left = matrix[:, unsolved].T
    equations = [left @ spread @ free == -slope[unsolved] - left @ start] if len(unsolved) else []

    def path() -> np.ndarray:
        """A x is a subgradient of f* at v, in which the multipliers stand for the bounds."""
        seen = curved * (spread @ free.value + start) - shift
        x = np.empty(size)
        for sign, where, bound in bounds:
            seen[where] += sign * bound.dual_value
        x[columns] = seen[rows] / entries
        for equation in equations:
            x[unsolved] = -equation.dual_value
        return basis @ x

    posed = cp.Problem(cp.Minimize(total), [bound for *_, bound in bounds] + equations)
    return _programs.Program(posed, path, partial(_programs.cost_of, cp, whole))


def _conjugate(block: _blocks.Block) -> np.ndarray:
    parts = _CONJUGATES[block.cost](*block.data, *block.fixed)
    return np.array([np.full(block.matrix.shape[0], part, float) for part in parts])
