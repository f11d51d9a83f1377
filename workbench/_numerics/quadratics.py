"""Least squares at each time, for designs that repeat: the loss of a few screened components."""

import numpy as np

from workbench._numerics.compiled import summing_kernel
from workbench._numerics.penalty import Proximal


class Quadratics(Proximal):
    """constant + sum over n of weight_n u_n' G_n u_n / 2 - linear_n' u_n, for G_n = grams[kind_n].

    Each distinct Gram matrix is diagonalised once, so a proximal step costs 4 K^2 a time at any
    rho.
    """

    def __init__(
        self,
        grams: np.ndarray,
        kinds: np.ndarray,
        weights: np.ndarray,
        linear: np.ndarray,
        constant: float,
    ) -> None:
        values, self.vectors = np.linalg.eigh(grams)
        self.kinds, self.constant = kinds, constant
        # Times of one kind are taken together, while its eigenvectors are in the cache.
        self.order = np.argsort(kinds, kind="stable")
        self.curvatures = np.maximum(values, 0)[kinds] * weights[:, None]
        self.linear = self._rotated(linear)

    def _rotated(self, u: np.ndarray) -> np.ndarray:
        out = np.empty(u.shape)
        _rotate(self.vectors, self.kinds, self.order, np.ascontiguousarray(u), out)
        return out

    def value(self, u: np.ndarray) -> float:
        rotated = self._rotated(u)
        return self.constant + float(
            np.vdot(rotated, 0.5 * self.curvatures * rotated - self.linear)
        )

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        _prox(self.vectors, self.kinds, self.order, self.curvatures, self.linear, v, rho[0, 0], out)

    def typical_curvature(self) -> float:
        return float(self.curvatures.mean())


@summing_kernel
def _rotate(
    vectors: np.ndarray, kinds: np.ndarray, order: np.ndarray, u: np.ndarray, out: np.ndarray
) -> None:
    size = u.shape[1]
    for n in order:
        basis = vectors[kinds[n]]
        row = out[n]
        row[:] = 0
        for j in range(size):
            for k in range(size):
                row[k] += basis[j, k] * u[n, j]


@summing_kernel
def _prox(
    vectors: np.ndarray,
    kinds: np.ndarray,
    order: np.ndarray,
    curvatures: np.ndarray,
    linear: np.ndarray,
    v: np.ndarray,
    rho: float,
    out: np.ndarray,
) -> None:
    size = v.shape[1]
    start = 0
    while start < len(order):
        stop = start + 1
        while stop < len(order) and kinds[order[stop]] == kinds[order[start]]:
            stop += 1
        basis = vectors[kinds[order[start]]]
        times = order[start:stop]
        rows = np.empty((len(times), size))
        for i, n in enumerate(times):
            for k in range(size):
                rows[i, k] = v[n, k]
        rotated = np.dot(rows, basis)
        for i, n in enumerate(times):
            for k in range(size):
                rotated[i, k] = (rho * rotated[i, k] + linear[n, k]) / (rho + curvatures[n, k])
        np.dot(rotated, basis.T, rows)
        for i, n in enumerate(times):
            for k in range(size):
                out[n, k] = rows[i, k]
        start = stop
