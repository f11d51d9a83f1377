"""The map from states to steps: w_1 = x_1 - u_1 and w_n = x_n - D_n x_(n-1) - u_n."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._support import checks
from workbench._support.checks import Shape, Values

if TYPE_CHECKING:
    from scipy import sparse


class Dynamics:
    """The transition as `diagonal` (N, K) or else as `full` (1 or N, K, K); the other is None.

    `drift` is the (N, K) known input u, or None if that is zero. `steps` and `integrate` allow
    for it; the matrices and operators are the linear part alone.
    """

    def __init__(self, transition: Values, shape: Shape, drift: Values = None) -> None:
        self.shape = shape
        self.drift = np.full(shape, drift, float) if np.count_nonzero(drift) else None
        diagonal, self.full = checks.square("transition", transition, shape)
        self.diagonal = np.full(shape, diagonal) if self.full is None else None

    def without_drift(self) -> "Dynamics":
        linear = copy.copy(self)
        linear.drift = None
        return linear

    def matrices(self) -> np.ndarray:
        """The transition as (1 or N, K, K), whatever its structure."""
        if self.diagonal is None:
            assert self.full is not None
            return self.full
        constant = (self.diagonal == self.diagonal[0]).all()
        return self.diagonal[: 1 if constant else None, :, None] * np.eye(self.shape[1])

    def steps(self, states: np.ndarray) -> np.ndarray:
        out = np.empty(self.shape)
        if self.full is None:
            diagonal_steps(self.diagonal, states, out)
        else:
            full_steps(self.full, states, out)
        if self.drift is not None:
            out -= self.drift
        return out

    def integrate(self, steps: np.ndarray) -> np.ndarray:
        """The states whose steps these are."""
        states = steps.copy() if self.drift is None else steps + self.drift
        if self.full is None:
            _diagonal_integrate(self.diagonal, states)
        else:
            _full_integrate(self.full, states)
        return states

    def on_steps(self, forces: np.ndarray) -> np.ndarray:
        """The forces on the steps that amount to these on the states, for a diagonal transition."""
        carried = forces.copy()
        _carry_back(self.diagonal, carried)
        return carried

    def restricted(self, components: np.ndarray) -> "Dynamics":
        """The dynamics of some components alone, for a diagonal transition."""
        assert self.diagonal is not None
        part = Dynamics(0.0, (self.shape[0], len(components)))
        part.diagonal = self.diagonal.take(components, axis=1)
        return part

    def operator(self, block: Block) -> tuple["sparse.csr_array", Shape]:
        """The block's M as a sparse matrix on flattened states, and the shape of M x."""
        from scipy import sparse

        length, size = self.shape
        times = np.arange(length)[block.rows]
        matrix = np.eye(size)[None] if block.matrix is None else block.matrix
        height = matrix.shape[1]
        stacked = np.broadcast_to(matrix, (len(times), height, size))
        layout = (stacked, times, np.arange(len(times) + 1))
        mix = sparse.bsr_array(layout, shape=(len(times) * height, length * size)).tocsr(copy=True)
        mix.eliminate_zeros()
        return mix @ self.step_matrix() if block.on_steps else mix, (len(times), height)

    def step_matrix(self) -> "sparse.csr_array":
        """The (N K, N K) matrix that takes flattened states to flattened steps."""
        from scipy import sparse

        length, size = self.shape
        if self.diagonal is not None:
            square = (length * size, length * size)
            data = np.r_[self.diagonal[1:].ravel(), np.zeros(size)]
            carried = sparse.dia_array((data, -size), shape=square)
        else:
            blocks = np.broadcast_to(self.matrices(), (length, size, size))[1:]
            layout = (blocks, np.arange(length - 1), np.r_[0, np.arange(length)])
            carried = sparse.bsr_array(layout, shape=(length * size, length * size))
        return sparse.csr_array(sparse.eye_array(length * size) - carried)


@kernel
def diagonal_steps(diagonal: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    size = states.shape[1]
    for k in range(size):
        out[0, k] = states[0, k]
    before, after = states.ravel(), states.ravel()[size:]
    carried, steps = diagonal.ravel()[size:], out.ravel()[size:]
    for i in range(len(steps)):
        steps[i] = after[i] - carried[i] * before[i]


@kernel
def full_steps(full: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    length, size = states.shape
    for n in range(length):
        time = min(n, len(full) - 1)
        for k in range(size):
            total = states[n, k]
            for j in range(size if n else 0):
                total -= full[time, k, j] * states[n - 1, j]
            out[n, k] = total


@kernel
def _diagonal_integrate(diagonal: np.ndarray, path: np.ndarray) -> None:
    size = path.shape[1]
    before, after, carried = path.ravel(), path.ravel()[size:], diagonal.ravel()[size:]
    for i in range(len(after)):
        after[i] += carried[i] * before[i]


@kernel
def _carry_back(diagonal: np.ndarray, forces: np.ndarray) -> None:
    for n in range(len(forces) - 1, 0, -1):
        for k in range(forces.shape[1]):
            forces[n - 1, k] += diagonal[n, k] * forces[n, k]


@kernel
def _full_integrate(full: np.ndarray, path: np.ndarray) -> None:
    length, size = path.shape
    for n in range(1, length):
        time = min(n, len(full) - 1)
        for k in range(size):
            for j in range(size):
                path[n, k] += full[time, k, j] * path[n - 1, j]
