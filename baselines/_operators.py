"""A model's linear maps as sparse matrices on the flattened (N, K) states."""

from typing import Any

import numpy as np
from scipy import sparse

# A basis with larger entries, as of a transition that explodes, would cost too many digits.
_MOST_GROWTH = 1e6
_SMALL = 8  # components, up to which it is quicker to write a transition's zeros than to skip them


def banded(matrices: np.ndarray, below: int) -> Any:
    """The sparse matrix with matrices[n] in block row n and block column n - below."""
    length, height, width = matrices.shape
    starts = np.maximum(np.arange(length + 1) - below, 0)
    layout = np.array(matrices[below:]), np.arange(length - below), starts
    matrix = sparse.bsr_array(layout, shape=(length * height, length * width)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def step_matrix(transition: Any, shape: tuple[int, ...]) -> Any:
    """It takes flattened states to flattened steps."""
    length, size = shape
    carry = transition if np.ndim(transition) > 1 else transition * np.eye(size)
    if carry.ndim == 2 and size > _SMALL:
        carried = sparse.kron(sparse.eye_array(length, k=-1), sparse.csr_array(carry), "csr")
    else:
        carried = banded(np.broadcast_to(carry, (length, size, size)), 1)
    return sparse.csr_array(sparse.eye_array(length * size) - carried)


def null_space(steps: Any, exact: np.ndarray) -> Any:
    """A sparse basis of the paths whose (N, K) `exact` steps are zero; None if none is found.

    It is what one would write by hand. An exact step gives its component from the last state, so
    fixed seasonals and coefficients become plain variables. Where that would sum all the past, it
    gives the next component of the state before, as a slope is a level's difference.
    """
    rows = np.flatnonzero(exact)
    size = exact.shape[1]
    given = np.where(_summing(steps, exact)[rows % size], rows - size + 1, rows)
    if given.min() < 0 or len(np.unique(given)) < len(given):
        return None
    if not (pivots := steps[rows, given]).all():
        return None
    solve = sparse.csr_array((1 / pivots, (given, rows)), shape=steps.shape)
    basis = sparse.csr_array(sparse.eye_array(exact.size) - solve @ steps)
    for _ in range(exact.size.bit_length() + 1):  # each squaring substitutes twice as deep
        if basis.nnz > 4 * size * exact.size or abs(basis).max() > _MOST_GROWTH:
            break
        if not basis[:, given].count_nonzero():
            return basis[:, np.setdiff1d(np.arange(exact.size), given)]
        basis = basis @ basis
    return None


def _summing(steps: Any, exact: np.ndarray) -> np.ndarray:
    """Which components carry themselves forward, and are fed by some step that is not exact."""
    size = exact.shape[1]
    carried = sparse.coo_array(sparse.tril(steps, -1))
    feeds = np.zeros((size, size), bool)
    feeds[carried.row % size, carried.col % size] = True
    fed = ~exact[1:].all(axis=0)
    by_others = feeds & ~np.eye(size, dtype=bool)
    for _ in range(size):
        fed = fed | by_others @ fed
    return feeds.diagonal() & (by_others @ fed)


def lone_rows(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column that is alone in some row: the first such row, the column, and the entry."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, first = np.unique(matrix.indices[matrix.indptr[rows]], return_index=True)
    return rows[first], columns, matrix.data[matrix.indptr[rows[first]]]
