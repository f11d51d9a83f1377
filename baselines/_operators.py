"""A model's linear maps as sparse matrices on the flattened (N, K) states."""

from typing import Any

import numpy as np
from scipy import sparse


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
    carried = banded(np.broadcast_to(carry, (length, size, size)), 1)
    return sparse.csr_array(sparse.eye_array(length * size) - carried)


def null_space(steps: Any, pinned: np.ndarray) -> Any:
    """A sparse basis of the paths whose (N, K) `pinned` steps are zero; None if none is found.

    It is what one would write by hand. A pin gives its own component from the state before, as in
    a seasonal model, or the next component of the state before, as a slope is a level's difference.
    """
    rows, size = np.flatnonzero(pinned), pinned.shape[1]
    for given in (rows, rows - size + 1):
        if given.min() < 0 or not (pivots := steps[rows, given]).all():
            continue
        solve = sparse.csr_array((1 / pivots, (given, rows)), shape=steps.shape)
        substitute = basis = sparse.csr_array(sparse.eye_array(pinned.size) - solve @ steps)
        for _ in range(size):
            if not basis[:, given].count_nonzero():
                return basis[:, np.setdiff1d(np.arange(pinned.size), given)]
            basis = basis @ substitute
    return None
