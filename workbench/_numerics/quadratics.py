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
        self.inverses = self.vectors.swapaxes(1, 2).copy()
        self.kinds = kinds
        self.constant = constant
        # Times of one kind are taken together, while its eigenvectors are in the cache.
        self.order = np.argsort(kinds, kind="stable")
        self.curvatures = np.maximum(values, 0)[kinds] * weights[:, None]
        self.linear = self._times(self.inverses, linear)

    def _times(self, matrices: np.ndarray, u: np.ndarray) -> np.ndarray:
        return _times(matrices, self.kinds, self.order, np.ascontiguousarray(u))

    def value(self, u: np.ndarray) -> float:
        rotated = self._times(self.inverses, u)
        slopes = 0.5 * self.curvatures * rotated - self.linear
        return self.constant + float(np.vdot(rotated, slopes))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        rotated = (rho * self._times(self.inverses, v) + self.linear) / (rho + self.curvatures)
        out[:] = self._times(self.vectors, rotated)

    def typical_curvature(self) -> float:
        return float(self.curvatures.mean())


@summing_kernel
def _times(matrices: np.ndarray, kinds: np.ndarray, order: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Each row of u times the matrix of its kind. Pursuit is 1.5 times as fast as with `@`."""
    size = u.shape[1]
    out = np.empty(u.shape)
    for n in order:
        matrix = matrices[kinds[n]]
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += matrix[j, k] * u[n, k]
            out[n, j] = total
    return out
