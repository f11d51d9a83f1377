"""Products of K x K matrices, each given as a place in a flat array so that no view is made."""

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined, kernel
from workbench._numerics.sweeps.layout import COUNT, MATRIX, START, STRIDE, WIDTH

_BLAS_SIZE = 10


@inner_inlined
def times(
    matrix: np.ndarray,
    place: int,
    down: int,
    across: int,
    vector: np.ndarray,
    work: np.ndarray,
    size: int,
) -> None:
    """vector = A vector, where A[j, k] is matrix[place + j down + k across]."""
    for j in range(size):
        work[j] = 0.0
    for k in range(size):
        for j in range(size):
            work[j] += matrix[np.uint64(place + j * down + k * across)] * vector[k]
    for j in range(size):
        vector[j] = work[j]


@inner_inlined
def small_congruence(
    matrix: np.ndarray, place: int, square: np.ndarray, work: np.ndarray, size: int
) -> None:
    """square = A' square A, for the A at that place."""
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


@kernel
def congruence(
    matrix: np.ndarray, place: int, transposed: bool, square: np.ndarray, work: np.ndarray
) -> None:
    """square = A' square A, or if `transposed` A square A'."""
    size = len(square)
    mix = matrix[place : place + size * size].reshape(size, size)
    filled = 0
    for i in range(size * size):
        filled += matrix[np.uint64(place + i)] != 0
    if size >= _BLAS_SIZE and filled > 3 * size:
        if transposed:
            np.dot(mix, square, work)
            np.dot(work, mix.T, square)
        else:
            np.dot(square, mix, work)
            np.dot(mix.T, work, square)
        # Rounding leaves an antisymmetric part, which the recursion would not damp.
        for i in range(size):
            for j in range(i):
                square[j, i] = square[i, j]
        return
    for second in range(2):
        for i in range(size):
            for j in range(size):
                work[i, j] = 0.0
            for k in range(size):
                entry = mix[i, k] if transposed else mix[k, i]
                for j in range(size if entry else 0):
                    work[i, j] += entry * square[k, j]
        for i in range(size):
            for j in range(i + 1):
                square[j, i] = work[i, j]
                square[i, j] = work[i, j] if second else work[j, i]


@inner_inlined
def carry_noise(
    matrix: np.ndarray, place: int, noise: np.ndarray, work: np.ndarray, size: int
) -> None:
    """The size of the terms that went into each diagonal entry, after a congruence."""
    for j in range(size):
        work[j] = 0.0
    for k in range(size):
        for j in range(size):
            work[j] = max(work[j], matrix[np.uint64(place + k * size + j)] ** 2 * noise[k])
    for j in range(size):
        noise[j] = work[j]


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
    own = weights[table[b, START] + row * width :]
    if table[b, MATRIX] < 0:
        for k in range(size):
            square[k, k] += own[k]
        return
    fresh = table[b, STRIDE] > 0 or row == table[b, COUNT] - 1
    for p in range(0 if fresh else width):
        fresh |= own[p] != own[width + p]
    if fresh:
        matrix = matrices[table[b, MATRIX] + row * table[b, STRIDE] :]
        for k in range(size):
            for j in range(size):
                gram[k, j] = 0.0
            for p in range(width):
                scaled = own[p] * matrix[np.uint64(p * size + k)]
                for j in range(size if scaled else 0):
                    gram[k, j] += scaled * matrix[np.uint64(p * size + j)]
    for k in range(size):
        for j in range(size):
            square[k, j] += gram[k, j]
