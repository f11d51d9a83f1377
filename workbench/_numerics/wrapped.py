"""A user's term, as a penalty."""

from typing import Any

import numpy as np

from workbench._numerics.penalty import Differentiable, Proximal


class Wrapped(Proximal, Differentiable):
    """Any object with `value(u)` and `prox(v, rho)` for a scalar rho.

    Given the `shape` of its argument, it finds its own typical curvature.
    """

    name = "A term with only a value and a proximal step"

    def __init__(self, term: Any, shape: tuple[int, int] | None = None) -> None:
        self.term = term
        self.shape = shape
        self.smooth = hasattr(term, "derivatives")
        self.convex = getattr(term, "convex", True)

    def value(self, u: np.ndarray) -> float:
        return float(self.term.value(u))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        # A copy, because plain NumPy code may well work in place.
        result = self.term.prox(v.copy(), float(rho[0, 0]))
        if np.shape(result) != v.shape:
            raise ValueError(
                f"{type(self.term).__name__}.prox returned shape {np.shape(result)}; "
                f"return an array shaped like its argument, {v.shape}."
            )
        out[:] = result

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = self.term.derivatives(u)
        return np.array(gradient, float), np.array(hessian, float)

    def typical_curvature(self) -> float:
        """The rho that equals the secant curvature between two proximal steps, by bisection."""
        if self.shape is None:
            return 0.0
        zero, near, far = np.zeros((3, *self.shape))
        rho = 1.0
        for stride in (1e8, 1e4, 1e2, 10.0, 3.0):
            self.prox(zero, np.full((1, 1), 2 * rho), zero, near)
            self.prox(zero, np.full((1, 1), rho), zero, far)
            moved, turned = np.linalg.norm(far - near), np.linalg.norm(2 * near - far)
            if not moved + turned > 0:
                return 0.0
            rho *= float(np.clip(turned / max(moved, 1e-30 * turned), 1 / stride, stride))
        return rho
