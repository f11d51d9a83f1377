"""Products of K x K matrices, each given as a place in a flat array so that no view is made.

Those for a `small` K are plain loops, which unroll. The others skip a matrix that is the identity,
visit only the entries of one that is sparse, and leave a dense one to BLAS. They keep what they
learn about it in a `pattern`: its place, the number of its entries, and their rows and columns.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from workbench._numerics.compiled import (
    inner,
    inner_inlined,
    inner_summing,
    kernel,
    literal_intrinsic,
)
from workbench._numerics.sweeps.layout import COUNT, MATRIX, START, STRIDE, WIDTH

_IDENTITY, _DENSE = -1, -2
_SPARSE = 4  # entries a row


@literal_intrinsic
def _add_lanes(
    _context: Any, lanes: Any, target: Any, _at: Any, source: Any, _start: Any, _factor: Any
) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), lanes.literal_value)
        into, out_of = (
            builder.bitcast(
                builder.gep(context.make_array(of)(context, builder, array).data, [at]),
                kind.as_pointer(),
            )
            for of, array, at in ((target, *given[1:3]), (source, *given[3:5]))
        )
        factors = ir.Constant(kind, ir.Undefined)
        for lane in range(kind.count):
            factors = builder.insert_element(factors, given[5], ir.IntType(32)(lane))
        product = builder.fmul(factors, builder.load(out_of, align=8), flags=["contract"])
        total = builder.fadd(builder.load(into, align=8), product, flags=["contract"])
        builder.store(total, into, align=8)

    return types.void(lanes, target, types.int64, source, types.int64, types.float64), generate


@inner_inlined
def add_multiple(
    target: np.ndarray,
    at: int,
    source: np.ndarray,
    start: int,
    factor: float,
    count: int,
    small: int,
) -> None:
    """target[at:] += factor source[start:], for `count` entries in flat order.

    The compiler's own SIMD loops take longer to begin than a row of ten takes to finish.
    """
    if small:
        for j in range(count):
            _add_lanes(1, target, at + j, source, start + j, factor)
        return
    for j in range(0, count - 7, 8):
        _add_lanes(8, target, at + j, source, start + j, factor)
    if count & 4:
        _add_lanes(4, target, at + (count & -8), source, start + (count & -8), factor)
    if count & 2:
        _add_lanes(2, target, at + (count & -4), source, start + (count & -4), factor)
    if count & 1:
        _add_lanes(1, target, at + count - 1, source, start + count - 1, factor)


@inner_summing
def dot(flat: np.ndarray, start: int, vector: np.ndarray) -> float:
    total = 0.0
    for j in range(np.uint64(len(vector))):
        total += flat[np.uint64(start) + j] * vector[j]
    return total


@inner_inlined
def small_times(
    matrix: np.ndarray,
    place: int,
    transposed: bool,
    vector: np.ndarray,
    work: np.ndarray,
    size: int,
) -> None:
    """vector = A vector, or if `transposed` A' vector."""
    down, across = (1, size) if transposed else (size, 1)
    for j in range(size):
        work[j] = matrix[np.uint64(place + j * down)] * vector[0]
        for k in range(1, size):
            work[j] += matrix[np.uint64(place + j * down + k * across)] * vector[k]
    for j in range(size):
        vector[j] = work[j]


@inner_inlined
def small_congruence(
    matrix: np.ndarray,
    place: int,
    square: np.ndarray,
    work: np.ndarray,
    noise: np.ndarray,
    size: int,
) -> None:
    """square = A' square A. `noise` follows the size of the terms in each diagonal entry."""
    for i in range(size):
        for j in range(size):
            total = square[i, 0] * matrix[np.uint64(place + j)]
            for k in range(1, size):
                total += square[i, k] * matrix[np.uint64(place + k * size + j)]
            work[i, j] = total
    for i in range(size):
        for j in range(i + 1):
            total = matrix[np.uint64(place + i)] * work[0, j]
            for k in range(1, size):
                total += matrix[np.uint64(place + k * size + i)] * work[k, j]
            square[i, j] = square[j, i] = total
    for j in range(size):
        work[0, j] = 0.0
        for k in range(size):
            term = matrix[np.uint64(place + k * size + j)] ** 2 * noise[k]
            work[0, j] = term if term > work[0, j] else work[0, j]
    for j in range(size):
        noise[j] = work[0, j]


@kernel
def new_patterns(size: int) -> np.ndarray:
    """One for the transition, one for a step's matrix, and one for its inverse."""
    patterns = np.empty((3, 2 + 2 * _SPARSE * size), np.int64)
    patterns[0, 0] = patterns[1, 0] = patterns[2, 0] = -1
    return patterns


@inner
def _learn(matrix: np.ndarray, place: int, size: int, pattern: np.ndarray) -> None:
    pattern[0], pattern[1], count, ones = place, _DENSE, 0, 0
    for i in range(size):
        ones += matrix[np.uint64(place + i * size + i)] == 1
    for i in range(np.uint64(size * size)):
        count += matrix[np.uint64(place) + i] != 0
    if count == ones == size:
        pattern[1] = _IDENTITY
    elif count <= _SPARSE * size:
        pattern[1], slot = count, 2
        for i in range(size):
            for j in range(size):
                if matrix[np.uint64(place + i * size + j)]:
                    pattern[slot], pattern[slot + 1], slot = i, j, slot + 2


@inner
def times(
    matrix: np.ndarray,
    place: int,
    pattern: np.ndarray,
    transposed: bool,
    vector: np.ndarray,
    work: np.ndarray,
) -> None:
    """As `small_times`."""
    size = len(vector)
    if pattern[0] != place:
        _learn(matrix, place, size, pattern)
    if pattern[1] == _IDENTITY:
        return
    for j in range(size):
        work[j], vector[j] = vector[j], 0.0
    for e in range(pattern[1]):
        i, j = np.uint64(pattern[2 + 2 * e]), np.uint64(pattern[3 + 2 * e])  # type: ignore[assignment]
        entry = matrix[np.uint64(place) + i * np.uint64(size) + j]
        vector[j if transposed else i] += entry * work[i if transposed else j]
    for i in range(size if pattern[1] == _DENSE else 0):  # type: ignore[assignment]
        if transposed:
            add_multiple(vector, 0, matrix, place + i * size, work[i], size, 0)
        else:
            vector[i] = dot(matrix, place + i * size, work)


@kernel
def congruence(
    matrix: np.ndarray,
    place: int,
    pattern: np.ndarray,
    transposed: bool,
    square: np.ndarray,
    work: np.ndarray,
    noise: np.ndarray,
) -> None:
    """As `small_congruence`, or if `transposed` square = A square A'."""
    size = len(square)
    if pattern[0] != place:
        _learn(matrix, place, size, pattern)
    if pattern[1] == _IDENTITY:
        return
    dense = pattern[1] == _DENSE
    for j in range(size):
        work[0, j], noise[j] = noise[j], 0.0
    if dense:
        mix = matrix[place : place + size * size].reshape(size, size)
        for i in range(size):
            for j in range(size):
                noise[j] = max(noise[j], (mix[j, i] if transposed else mix[i, j]) ** 2 * work[0, i])
        if transposed:
            np.dot(mix, square, work)
            np.dot(work, mix.T, square)
        else:
            np.dot(square, mix, work)
            np.dot(mix.T, work, square)
    for stage in range(0 if dense else 3):
        for i in range(size if stage else 0):
            for j in range(size):
                work[i, j] = square[j, i]
        for i in range(size if stage else 0):
            for j in range(size):
                square[i, j] = 0.0
        for e in range(pattern[1]):
            i, j = pattern[2 + 2 * e], pattern[3 + 2 * e]
            entry = matrix[place + i * size + j]
            source, target = (j, i) if transposed else (i, j)
            if stage:
                add_multiple(square, target * size, work, source * size, entry, size, 0)
            else:
                noise[target] = max(noise[target], entry * entry * work[0, source])
    # Rounding leaves an antisymmetric part, which the recursion would not damp.
    for i in range(size):
        for j in range(i):
            square[j, i] = square[i, j]


@inner
def add_gram(
    table: np.ndarray,
    matrices: np.ndarray,
    b: int,
    row: int,
    weights: np.ndarray,
    gram: np.ndarray,
    square: np.ndarray,
) -> None:
    """square += M' diag(weights) M, for one row of block b; `gram` has that of the next row."""
    size, width = len(square), table[b, WIDTH]
    own, place = weights[table[b, START] + row * width :], table[b, MATRIX] + row * table[b, STRIDE]
    if table[b, MATRIX] < 0:
        for k in range(size):
            square[k, k] += own[k]
        return
    direct = table[b, STRIDE] > 0 or width == 1
    fresh = direct or row == table[b, COUNT] - 1
    for p in range(0 if fresh else width):
        fresh |= own[p] != own[width + p]
    for k in range(size if fresh else 0):
        for j in range(0 if direct else size):
            gram[k, j] = 0.0
        for p in range(width):
            scaled = own[p] * matrices[np.uint64(place + p * size + k)]
            if scaled:
                add_multiple(
                    square if direct else gram,
                    k * size,
                    matrices,
                    place + p * size,
                    scaled,
                    size,
                    0,
                )
    if not direct:
        add_multiple(square, 0, gram, 0, 1.0, size * size, 0)


@inner
def settled(square: np.ndarray, last: np.ndarray) -> bool:
    """Whether a recursion has stopped changing `square`, to rounding. `last` gets a copy."""
    same = True
    for i in range(len(square)):
        for j in range(len(square) if same else 0):
            same &= (square[i, j] - last[i, j]) ** 2 <= 1e-29 * square[i, i] * square[j, j]
        for j in range(len(square)):
            last[i, j] = square[i, j]
    return same
