"""A rho along each row of an isotropic penalty, and another across it.

A norm has no curvature along its argument and much across it, so no single rho suits a row. But it
is the same in every basis. So for the length of an iteration each row is reflected until it lies
along the first axis, where a rho for each entry can match the curvature in full.
"""

import math
from dataclasses import replace

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._numerics.sweeps.lanes import combine
from workbench._numerics.sweeps.layout import COUNT, MATRIX, START, WIDTH
from workbench._numerics.sweeps.mirrors import reflect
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
    return replace(block, matrix=np.broadcast_to(np.eye(size), (count, size, size)), mirrors=True)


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
        if back:
            for row in (CONSENSUS, MULTIPLIER, POINT, GRADIENT):
                reflect(matrices, place, rows[row, first : first + width])
            for k in range(width):
                rows[RHO, first + k] = rows[WEIGHT, first + k] = rows[RHO, first + width - 1]
        squares = 0.0
        for k in range(width):
            normal[k] = 0.0 if back else rows[TARGET, first + k]
            squares += normal[k] ** 2
        normal[0] += math.copysign(math.sqrt(squares), normal[0])
        scale = 1 / (math.sqrt(squares) * abs(normal[0])) if squares > 1e-290 else 0.0
        for j in range(width):
            factor = -scale * normal[j]
            given = place + j * width, 0, factor, False, j, 1 + factor * normal[j]
            combine(matrices, normal, given, width, 0)
        if not back:
            for row in (CONSENSUS, MULTIPLIER, TARGET, GRADIENT):
                reflect(matrices, place, rows[row, first : first + width])
