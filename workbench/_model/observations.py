"""Built-in measurements as one list of scalar channels, for kernels that go time by time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import inlined, kernel
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import GAIN, Family, codes_of, entry_loss, entry_slopes


class Observations(NamedTuple):
    """P independent channels; channel p at time n has the loss `entry_loss` of matrix[n, p] @ x_n.

    Attributes:
        codes, forms, table: as in `family`, with C = P and M = N.
        matrix: (1 or N, P, K). It is all ones if K = 1.
    """

    codes: np.ndarray
    forms: np.ndarray
    table: np.ndarray
    matrix: np.ndarray


def observations(blocks: Sequence[Block], length: int, size: int) -> Observations:
    """From blocks that each hold one family."""
    families: list[Family] = []
    tables, matrices = [np.empty((0, 4, length))], [np.empty((1, 0, size))]
    for block in blocks:
        assert isinstance(block.penalty, Entrywise)
        table, matrix = block.penalty.table[0].transpose(2, 0, 1), block.matrix
        if size == 1 and matrix is not None:
            table = table.copy()
            table[:, GAIN] *= matrix[:, :, 0].T
            matrix = np.ones((1, len(table), 1))
        families += block.penalty.families * len(table)
        tables.append(table)
        matrices.append(np.eye(size)[None] if matrix is None else matrix)
    times = max(map(len, matrices))
    matrices = [m if len(m) == times else m.repeat(times, axis=0) for m in matrices]
    return Observations(
        codes_of(*map(type, families)),
        np.array([each.form for each in families], float),
        np.ascontiguousarray(np.concatenate(tables)),
        np.ascontiguousarray(np.concatenate(matrices, axis=1)),
    )


@inlined
def mixed(matrix: np.ndarray, n: int, p: int, x: np.ndarray) -> float:
    """matrix[n, p] @ x."""
    total = 0.0
    for k in range(len(x)):
        total += matrix[min(n, len(matrix) - 1), p, k] * x[k]
    return total


@kernel
def losses(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    matrix: np.ndarray,
    n: int,
    states: np.ndarray,
) -> np.ndarray:
    """(M,) losses at time n of (M, K) states."""
    out = np.zeros(len(states))
    for p in range(len(codes)):
        for m in range(len(states)):
            out[m] += entry_loss(codes, forms, table, p, n, mixed(matrix, n, p, states[m]))
    return out


@kernel
def log_slopes(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    matrix: np.ndarray,
    n: int,
    x: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of minus the loss at time n."""
    gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))
    rows = matrix[min(n, len(matrix) - 1)]
    for p in range(len(codes)):
        slope, curvature = entry_slopes(codes, forms, table, p, n, mixed(matrix, n, p, x))
        for j in range(len(x)):
            gradient[j] -= slope * rows[p, j]
            for k in range(len(x)):
                hessian[j, k] -= curvature * rows[p, j] * rows[p, k]
    return gradient, hessian
