"""The map from states to steps: w_n = x_n - D_n x_(n-1) - drift_n, with no x before the first."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._support import checks
from workbench._support.checks import Shape, Values

if TYPE_CHECKING:
    from scipy import sparse


class Dynamics:
    """The transition as `diagonal` (N, K) or else as a stack `full` (T, K, K); the other is None.

    `drift` is the (N, K) known input, or None if that is zero.
    """

    def __init__(self, transition: Values, shape: Shape, drift: Values = None) -> None:
        self.shape = shape
        self.drift = np.full(shape, drift, float) if drift is not None and np.any(drift) else None
        diagonal, self.full = checks.square("transition", transition, shape)
        self.diagonal = np.full(shape, diagonal) if self.full is None else None

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, so that solving a problem does not change its digest."""
        return {name: value for name, value in vars(self).items() if name != "nonzeros"}

    @classmethod
    def of(cls, shape: Shape, diagonal: np.ndarray | None, full: np.ndarray | None) -> Dynamics:
        """From one of those two arrays, with no drift and no checks."""
        dynamics = cls.__new__(cls)
        dynamics.shape = shape
        dynamics.drift = None
        dynamics.diagonal, dynamics.full = diagonal, full
        return dynamics

    def restricted(self, components: np.ndarray) -> Dynamics:
        """The dynamics of some components, if the others and the drift were zero."""
        shape = self.shape[0], len(components)
        if self.full is None:
            assert self.diagonal is not None
            return Dynamics.of(shape, self.diagonal.take(components, 1), None)
        full = self.full.take(components, 1).take(components, 2)
        if len(components) == 1 and len(full) in (1, shape[0]):
            return Dynamics.of(shape, np.full(shape, full[:, 0]), None)
        return Dynamics.of(shape, None, full)

    def matrices(self) -> np.ndarray:
        """The transition as a stack, whatever its structure."""
        if self.diagonal is None:
            assert self.full is not None
            return self.full
        constant = (self.diagonal == self.diagonal[0]).all()
        return self.diagonal[: 1 if constant else None, :, None] * np.eye(self.shape[1])

    @cached_property
    def nonzeros(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, columns and (T, E) values of the E entries that are not always zero."""
        if self.diagonal is not None:
            each = np.arange(self.shape[1])
            return each, each, self.diagonal
        rows, columns = map(np.ascontiguousarray, np.nonzero(self.matrices().any(axis=0)))
        return rows, columns, np.ascontiguousarray(self.matrices()[:, rows, columns])

    def steps(self, states: np.ndarray) -> np.ndarray:
        steps = _add_carried(self.nonzeros, -1.0, np.ascontiguousarray(states), states.copy())
        return steps if self.drift is None else steps - self.drift

    def integrate(self, steps: np.ndarray) -> np.ndarray:
        """The states whose steps these are."""
        return self.accumulate(steps if self.drift is None else steps + self.drift)

    def accumulate(self, inputs: np.ndarray) -> np.ndarray:
        """x_n = D_n x_(n-1) + inputs_n."""
        path = inputs.copy()
        return _add_carried(self.nonzeros, 1.0, path, path)

    def on_steps(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient in the states as one in the steps: r_n = gradient_n + D_(n+1)' r_(n+1)."""
        adjoint = gradient.copy()
        return _add_carried_back(self.nonzeros, adjoint, adjoint)

    def carried(self, states: np.ndarray, *, absolute: bool = False) -> np.ndarray:
        """D_n x_(n-1), or with `absolute` |D_n| x_(n-1)."""
        nonzeros = self._magnitudes() if absolute else self.nonzeros
        return _add_carried(nonzeros, 1.0, np.ascontiguousarray(states), np.zeros(self.shape))

    def carried_back(self, adjoint: np.ndarray, *, absolute: bool = False) -> np.ndarray:
        """The transpose of `carried`: D_(n+1)' adjoint_(n+1)."""
        nonzeros = self._magnitudes() if absolute else self.nonzeros
        return _add_carried_back(nonzeros, np.ascontiguousarray(adjoint), np.zeros(self.shape))

    def _magnitudes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, columns, values = self.nonzeros
        return rows, columns, np.abs(values)

    def operator(self, block: Block) -> tuple[sparse.csr_array, Shape]:
        """The block's M as a sparse matrix on flattened states, and the shape of M x."""
        from scipy import sparse

        length, size = self.shape
        rows = np.arange(length)[block.rows]
        matrix = np.eye(size)[None] if block.matrix is None else block.matrix
        height = matrix.shape[1]
        stacked = np.broadcast_to(matrix, (len(rows), height, size))
        layout = (stacked, rows, np.arange(len(rows) + 1))
        mix = sparse.bsr_array(layout, shape=(len(rows) * height, length * size)).tocsr(copy=True)
        mix.eliminate_zeros()
        return mix @ self.step_matrix() if block.on_steps else mix, (len(rows), height)

    def step_matrix(self) -> sparse.csr_array:
        """The (N K, N K) matrix that takes flattened states to flattened steps, but for drift."""
        from scipy import sparse

        (length, size), (rows, columns, values) = self.shape, self.nonzeros
        later = size * np.arange(1, length)[:, None]
        places = (later + rows).ravel(), (later - size + columns).ravel()
        entries = np.broadcast_to(values, (length, len(rows)))[1:].ravel()
        carried = sparse.coo_array((entries, places), shape=(length * size, length * size))
        return sparse.csr_array(sparse.eye_array(length * size) - carried)


@kernel
def _add_carried(nonzeros: tuple, sign: float, states: np.ndarray, out: np.ndarray) -> np.ndarray:
    """out_n += sign D_n states_(n-1), which is a recursion if the two arrays are one."""
    rows, columns, values = nonzeros
    for n in range(1, len(states)):
        time = min(n, len(values) - 1)
        for e in range(len(rows)):
            out[n, rows[e]] += sign * values[time, e] * states[n - 1, columns[e]]
    return out


@kernel
def _add_carried_back(nonzeros: tuple, adjoint: np.ndarray, out: np.ndarray) -> np.ndarray:
    """out_(n-1) += D_n' adjoint_n, which is a recursion if the two arrays are one."""
    rows, columns, values = nonzeros
    for n in range(len(adjoint) - 1, 0, -1):
        time = min(n, len(values) - 1)
        for e in range(len(rows)):
            out[n - 1, columns[e]] += values[time, e] * adjoint[n, rows[e]]
    return out
