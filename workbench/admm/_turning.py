"""A rho along each row of an isotropic penalty, and another across it.

A norm has no curvature along its argument and much across it, so no single rho suits a row. But it
is the same in every basis. So for the length of an iteration each row is reflected until it lies
along the first axis, where a rho for each entry can match the curvature in full.
"""

import math
from dataclasses import replace

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import inner, kernel
from workbench._numerics.sweeps.layout import COUNT, INVERSE, MATRIX, START, WIDTH
from workbench._support.checks import Shape
from workbench.admm._passes import (
    CENTRE,
    CONSENSUS,
    GRADIENT,
    MULTIPLIER,
    POINT,
    RHO,
    TARGET,
    WEIGHT,
)

LARGEST = 32  # components; beyond this, a matrix for each time costs more than it saves


def turnable(block: Block, shape: Shape) -> Block:
    """The block with a matrix for each row, which is the identity between iterations."""
    count, size = len(range(shape[0])[block.rows]), shape[1]
    return replace(block, matrix=np.broadcast_to(np.eye(size), (count, size, size)))


@kernel
def turn(rows: np.ndarray, block: np.ndarray, matrices: np.ndarray, back: bool) -> None:
    """Reflect the rows of `block`, which is its row of the layout's table; or reflect them `back`,
    and leave each with its rho across."""
    width = block[WIDTH]
    normal = np.empty(width)
    for n in range(block[COUNT]):
        first, place = block[START] + n * width, block[MATRIX] + n * width * width
        if rows[CENTRE, first] == rows[CENTRE, first]:
            continue
        mirror, squares = matrices[place : place + width * width], 0.0
        for k in range(width):
            normal[k] = 0.0 if back else rows[TARGET, first + k]
            squares += normal[k] ** 2
        normal[0] += math.copysign(math.sqrt(squares), normal[0])
        scale = 1 / (math.sqrt(squares) * abs(normal[0])) if squares > 1e-290 else 0.0
        if back:
            _reflect(rows, first, mirror, normal, (CONSENSUS, MULTIPLIER, POINT, GRADIENT))
            for k in range(width):
                rows[RHO, first + k] = rows[WEIGHT, first + k] = rows[RHO, first + width - 1]
        for j in range(width):
            for k in range(width):
                entry = -scale * normal[j] * normal[k] if scale else 0.0
                mirror[j * width + k] = entry + (j == k)
        for i in range(width * width if block[INVERSE] >= 0 else 0):
            matrices[block[INVERSE] + n * width * width + i] = mirror[i]
        if not back:
            _reflect(rows, first, mirror, normal, (CONSENSUS, MULTIPLIER, TARGET, GRADIENT))


@inner
def _reflect(
    rows: np.ndarray,
    first: int,
    mirror: np.ndarray,
    work: np.ndarray,
    which: tuple[int, int, int, int],
) -> None:
    width = len(work)
    for row in which:
        for j in range(width):
            work[j] = 0.0
            for k in range(width):
                work[j] += mirror[np.uint64(j * width + k)] * rows[row, np.uint64(first + k)]
        for j in range(width):
            rows[row, first + j] = work[j]
