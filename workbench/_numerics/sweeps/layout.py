"""Every entry of every block in one flat vector, and the kernels that map states to it.

The vector begins with the (N, K) states and the (N, K) steps. A block without a matrix lives in
one of those two if its rows are vacant there; the other blocks follow.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import float64, int64, types

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import (
    caller,
    inner,
    inner_inlined,
    kernel,
    specialised,
)
from workbench._support.checks import Shape

# The columns of `Layout.table`. MATRIX is a place in `matrices`, or -1 for the identity, and
# STRIDE the distance to the next time's. INVERSE is the same for the inverse of a step's matrix,
# and equals MATRIX if that is a reflection.
START, FIRST, COUNT, WIDTH, ON_STEPS, MATRIX, STRIDE, INVERSE = range(8)

Vector = np.ndarray
# A layout's table and matrices, the transition, the sweeps' own store, and N.
System = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]
_VECTOR = float64[::1]
_SYSTEM = types.Tuple((int64[:, ::1], _VECTOR, float64[:, :, ::1], _VECTOR, int64))
# Every sweep takes a system, weights, forces, `out` and multipliers, so that one loop can call any.
SWEEP = float64(_SYSTEM, *[_VECTOR] * 4)
call_sweep = caller(SWEEP)
NOTHING = np.empty(0)
_CHUNK = 128  # times whose rows stay in the cache together


class Layout:
    """Where each block lies in the vector.

    Attributes:
        size: the vector's length.
        plain: whether no block has a matrix.
        regular: whether each step has at most one block, with an invertible matrix or none.
    """

    def __init__(self, blocks: Sequence[Block], shape: Shape) -> None:
        length, size = shape
        self.size, self.regular = 2 * length * size, True
        self.spans: list[tuple[slice, tuple[int, int]]] = []
        rows, matrices, stored = [], [], 0
        taken: tuple[list[range], list[range]] = [], []
        for block in blocks:
            times, side, matrix = range(length)[block.rows], int(block.on_steps), block.matrix
            vacant = all(t.stop <= times.start or times.stop <= t.start for t in taken[side])
            width, place, stride, inverse = size, -1, 0, -1
            if matrix is not None:
                width, place = matrix.shape[1], stored
                stride = width * size * (len(matrix) > 1)
                matrices.append(matrix.ravel())
                stored += matrix.size
                if side and block.mirrors:
                    inverse = place
                elif side and (undone := _inverse(matrix)) is not None:
                    matrices.append(undone.ravel())
                    inverse, stored = stored, stored + matrix.size
            if side:
                self.regular &= vacant and (matrix is None or inverse >= 0)
            if side or matrix is None:
                taken[side].append(times)
            start = (side * length + times.start) * size
            if matrix is not None or not vacant:
                start, self.size = self.size, self.size + len(times) * width
            self.spans.append((slice(start, start + len(times) * width), (len(times), width)))
            rows.append((start, times.start, len(times), width, side, place, stride, inverse))
        self.table = np.array(rows, np.int64).reshape(-1, INVERSE + 1)
        self.matrices = np.concatenate(matrices, dtype=float) if matrices else NOTHING
        self.plain = not matrices

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """An (n, P) view for each block."""
        return [vector[span].reshape(shape) for span, shape in self.spans]

    def join(self, values: Sequence[np.ndarray]) -> np.ndarray:
        vector = np.zeros(self.size)
        for view, value in zip(self.split(vector), values, strict=True):
            view[:] = value
        return vector


def _inverse(matrix: np.ndarray) -> np.ndarray | None:
    try:
        repeated = matrix.strides[0] == 0
        return np.broadcast_to(np.linalg.inv(matrix[:1] if repeated else matrix), matrix.shape)
    except np.linalg.LinAlgError:
        return None


@cache
def machine_code(template: Any, fixed_size: int = 0) -> Any:
    """A sweep, compiled when first needed; with a `fixed_size`, for that K alone."""
    owner = type(f"Size{fixed_size}", (), {"__module__": template.__module__})
    return specialised(template, SWEEP, owner, FIXED_SIZE=fixed_size)


@kernel
def sweep(
    address: int, system: System, weights: Vector, forces: Vector, out: Vector, multipliers: Vector
) -> float:
    return call_sweep(address, (system, weights, forces, out, multipliers))


@inner_inlined
def coefficient(
    table: np.ndarray, matrices: np.ndarray, b: int, row: int, p: int, k: int, size: int
) -> float:
    """Entry (p, k) of block b's matrix at one of its rows."""
    if table[b, MATRIX] < 0:
        return 1.0 if p == k else 0.0
    return matrices[np.uint64(table[b, MATRIX] + row * table[b, STRIDE] + p * size + k)]


@inner
def add_products(
    matrix: np.ndarray,
    strides: tuple[int, int, int],
    shape: tuple[int, int, int],
    sign: float,
    source: np.ndarray,
    target: np.ndarray,
) -> None:
    """target[n] += sign A_n source[n], for A of this `shape`, (times, P, K), and these `strides`.

    A `sign` of zero stands for the sizes of A's entries. Time is the inner loop, since the others
    may be too short to be worth beginning.
    """
    (stride, down, across), (count, height, width) = strides, shape
    for first in range(0, count, _CHUNK):
        for p in range(height):
            for k in range(width):
                place = p * down + k * across
                for n in range(first, min(first + _CHUNK, count) if stride or matrix[place] else 0):
                    entry = matrix[np.uint64(n * stride + place)]
                    entry = sign * entry if sign else abs(entry)
                    target[np.uint64(n * height + p)] += entry * source[np.uint64(n * width + k)]


@inner_inlined
def spread(
    table: np.ndarray, matrices: np.ndarray, length: int, size: int, sides: int, out: np.ndarray
) -> None:
    """From the states and steps with which `out` begins, fill in the blocks beyond them: those
    on the states, and if `sides` is 2 those on the steps."""
    for b in range(len(table)):
        if not 2 * length * size <= table[b, START] < len(out) or table[b, ON_STEPS] >= sides:
            continue
        source = out[(table[b, ON_STEPS] * length + table[b, FIRST]) * size :]
        target, width, stride = out[table[b, START] :], table[b, WIDTH], table[b, STRIDE]
        if table[b, MATRIX] < 0:
            for i in range(table[b, COUNT] * size):
                target[i] = source[i]
            continue
        for i in range(table[b, COUNT] * width):
            target[i] = 0.0
        matrix, shape = matrices[table[b, MATRIX] :], (table[b, COUNT], width, size)
        add_products(matrix, (stride, size, 1), shape, 1.0, source, target)


@inner_inlined
def gather(
    table: np.ndarray,
    matrices: np.ndarray,
    length: int,
    size: int,
    side: int,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to `out`, of N K entries, the sum of M' values over the blocks of one side."""
    own = values[side * length * size :]
    for i in range(length * size):
        out[i] = own[i]
    for b in range(len(table)):
        if table[b, START] < 2 * length * size or table[b, ON_STEPS] != side:
            continue
        source, target = values[table[b, START] :], out[table[b, FIRST] * size :]
        width, stride = table[b, WIDTH], table[b, STRIDE]
        if table[b, MATRIX] < 0:
            for i in range(table[b, COUNT] * size):
                target[i] += source[i]
            continue
        matrix, shape = matrices[table[b, MATRIX] :], (table[b, COUNT], size, width)
        add_products(matrix, (stride, 1, size), shape, 1.0, source, target)
