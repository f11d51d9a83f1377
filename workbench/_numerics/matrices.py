"""Matrices that may vary in time.

A stack is (T, P, K). Time n has its matrix min(n, T - 1), so T = 1 is constant and T = N is not.
"""

import numpy as np


def times(stack: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(N, P): each time's matrix times its row of the (N, K) vectors."""
    count = len(stack)
    if count == 1:
        return vectors.dot(stack[0].T)
    if count >= len(vectors):
        return np.einsum("npk,nk->np", stack[: len(vectors)], vectors)
    products = vectors.dot(stack[-1].T)
    products[:count] = np.einsum("npk,nk->np", stack, vectors[:count])
    return products


def transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(1, 2)


def extended(stack: np.ndarray, count: int) -> np.ndarray:
    """A stack of one matrix or of `count`, as a stack of `count`."""
    return stack if len(stack) == count else stack[np.minimum(np.arange(count), len(stack) - 1)]


def diagonalised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, K) weights d and (n, K, K) invertible B, such that each matrix is B' diag(d) B."""
    units = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))[:, None]
    units = np.where(units > 0, units, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices / units / transposed(units)))
    return np.where(np.abs(values) > 1e-14, values, 0), transposed(vectors) * units
