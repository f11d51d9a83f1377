"""Products of K x K matrices, each given as a place in a flat array so that no view is made.

Those for a `small` K are plain loops, which unroll. The others skip a matrix that is the identity,
visit only the entries of one that is sparse, and leave a dense one to BLAS. They keep what they
learn about it in a `pattern`: its place, the number of its entries or its kind, and their rows and
columns. A caller may mark a pattern as that of a MIRROR.
"""

import numpy as np

from workbench._numerics.compiled import inner, kernel, unrolled
from workbench._numerics.sweeps.lanes import add_multiple, add_outer, dot
from workbench._numerics.sweeps.layout import COUNT, MATRIX, START, STRIDE, WIDTH
from workbench._numerics.sweeps.mirrors import reflect, reflect_square

_IDENTITY, _DENSE, MIRROR = -1, -2, -3
_SPARSE = 4  # entries a row


@unrolled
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


@unrolled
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
    if pattern[1] == MIRROR:
        reflect(matrix, place, vector)
    if pattern[1] == _IDENTITY or pattern[1] == MIRROR:
        return
    for j in range(size):
        work[j], vector[j] = vector[j], 0.0
    for e in range(pattern[1]):
        i, j = np.uint64(pattern[2 + 2 * e]), np.uint64(pattern[3 + 2 * e])  # type: ignore[assignment]
        entry = matrix[np.uint64(place) + i * np.uint64(size) + j]
        vector[j if transposed else i] += entry * work[i if transposed else j]
    for i in range(size if pattern[1] == _DENSE else 0):  # type: ignore[assignment]
        if transposed:
            add_multiple(vector, 0, matrix, place + i * size, work[i], size)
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
    if pattern[1] == MIRROR:
        reflect_square(matrix, place, square, work, noise)
    if pattern[1] == _IDENTITY or pattern[1] == MIRROR:
        return
    for j in range(size):
        work[0, j], noise[j] = noise[j], 0.0
    if pattern[1] == _DENSE:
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
    else:
        _sparse_congruence(matrix[place:], pattern, transposed, square, work, noise)
    # Rounding leaves an antisymmetric part, which the recursion would not damp.
    for i in range(np.uint64(size)):
        for j in range(i):
            square[j, i] = square[i, j]


@inner
def _sparse_congruence(
    matrix: np.ndarray,
    pattern: np.ndarray,
    transposed: bool,
    square: np.ndarray,
    work: np.ndarray,
    noise: np.ndarray,
) -> None:
    """The lower triangle alone. The old noise comes in the first row of `work`."""
    size = len(square)
    for stage in range(3):
        if stage:
            cleared = work if stage == 1 else square
            for i in range(np.uint64(size * size)):
                cleared.flat[i] = 0.0
        for e in range(pattern[1]):
            i, j = pattern[2 + 2 * e], pattern[3 + 2 * e]
            entry = matrix[np.uint64(i * size + j)]
            source, target = (j, i) if transposed else (i, j)
            if stage == 0:
                noise[target] = max(noise[target], entry * entry * work[0, source])
            elif stage == 1:
                add_multiple(work, target * size, square, source * size, entry, size)
            else:
                for k in range(np.uint64(target + 1)):
                    square[np.uint64(target), k] += entry * work[k, np.uint64(source)]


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
    for i in range(np.uint64(size * size if fresh and not direct else 0)):
        gram.flat[i] = 0.0
    for p in range(width if fresh else 0):
        if own[p]:
            add_outer(
                square if direct else gram, matrices, (place + p * size, own[p], -1, 0.0), size, 0
            )
    if not direct:
        add_multiple(square, 0, gram, 0, 1.0, size * size)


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
