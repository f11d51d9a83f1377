"""Symmetric block-tridiagonal matrices, and their L D L' factors.

A `band` is (N K, 2 K): band[i, j] is the matrix entry (i + j, i). Once factored, column 0 holds
1 / D and the rest holds L. LAPACK's banded Cholesky stops at a singular matrix and gives no
diagonal of the inverse; both are needed here.
"""

import numpy as np

from workbench._numerics.compiled import kernel, summing_kernel

# A pivot this small beside its diagonal entry is rounding error.
_SMALLEST_PIVOT = 1e-14


@kernel
def add_gram(matrix: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """out[n] += matrix[n]' diag(weights[n]) matrix[n]."""
    size = matrix.shape[2]
    for n in range(len(weights)):
        time = min(n, len(matrix) - 1)
        for p in range(weights.shape[1]):
            for j in range(size):
                scaled = weights[n, p] * matrix[time, p, j]
                for k in range(size if scaled else 0):
                    out[n, j, k] += scaled * matrix[time, p, k]


@kernel
def assemble(
    transition: np.ndarray, on_states: np.ndarray, on_steps: np.ndarray, band: np.ndarray
) -> None:
    """Fill `band` with H_x + A' H_w A, from (N, K, K) weights on the states and on the steps."""
    length, size = on_states.shape[:2]
    band[:] = 0
    for n in range(length):
        time = min(n + 1, len(transition) - 1)
        for k in range(size):
            row = n * size + k
            for j in range(size - k):
                band[row, j] = on_states[n, k, k + j] + on_steps[n, k, k + j]
            for p in range(size if n + 1 < length else 0):
                link = 0.0
                for q in range(size):
                    link += on_steps[n + 1, p, q] * transition[time, q, k]
                band[row, size - k + p] = -link
                for j in range(size - k):
                    band[row, j] += link * transition[time, p, k + j]


@kernel
def right_side(
    transition: np.ndarray, on_states: np.ndarray, on_steps: np.ndarray, out: np.ndarray
) -> None:
    """out = on_states + A' on_steps."""
    length, size = out.shape
    for n in range(length):
        time = min(n + 1, len(transition) - 1)
        for k in range(size):
            total = on_states[n, k] + on_steps[n, k]
            for p in range(size if n + 1 < length else 0):
                total -= transition[time, p, k] * on_steps[n + 1, p]
            out[n, k] = total


@kernel
def factor(band: np.ndarray) -> bool:
    """Factor in place; false if a pivot had to be raised, which regularises that direction."""
    rows, size = len(band), band.shape[1] // 2
    floors = _SMALLEST_PIVOT * np.abs(band[:, 0])
    definite = True
    for i in range(rows):
        definite &= band[i, 0] > floors[i]
        pivot = max(band[i, 0], floors[i])
        inverse = 1 / pivot if pivot > 0 else 0.0
        width = min(2 * size - i % size, rows - i)
        for j in range(1, width):
            multiplier = band[i, j] * inverse
            below, shift = np.uint64(i + j), np.uint64(j)
            for k in range(np.uint64(width - j)):
                band[below, k] -= multiplier * band[i, shift + k]
            band[i, j] = multiplier
        band[i, 0] = inverse
    return definite


@summing_kernel
def solve(band: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with the solution."""
    rows, width = band.shape
    for i in range(rows):
        for j in range(1, min(width, rows - i)):
            x[i + j] -= band[i, j] * x[i]
    for i in range(rows - 1, -1, -1):
        total = x[i] * band[i, 0]
        for j in range(1, min(width, rows - i)):
            total -= band[i, j] * x[i + j]
        x[i] = total


@summing_kernel
def inverse_diagonal(band: np.ndarray) -> np.ndarray:
    """By Takahashi's recursion, which needs the inverse only inside the band."""
    rows, size = len(band), band.shape[1] // 2
    inverse = np.zeros_like(band)
    for i in range(rows - 1, -1, -1):
        width = min(2 * size - i % size, rows - i)
        inverse[i, 0] = band[i, 0]
        for j in range(1, width):
            total = 0.0
            for k in range(1, j):
                total -= band[i, k] * inverse[i + k, j - k]
            for k in range(j, width):
                total -= band[i, k] * inverse[i + j, k - j]
            inverse[i, j] = total
            inverse[i, 0] -= band[i, j] * total
    return inverse[:, 0].copy()
