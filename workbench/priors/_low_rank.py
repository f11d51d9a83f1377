"""Components that change together: the nuclear norm of the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.penalty import Norm, Penalty, Proximal
from workbench._support import checks
from workbench._support.checks import Shape
from workbench._support.errors import Declined
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class LowRank(Prior):
    """beta times the sum of the singular values of the (N, K) steps."""

    beta: float

    def __post_init__(self) -> None:
        self._store(beta=checks.single("beta", checks.non_negative("beta", self.beta)))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        return NuclearNorm(self.beta), None

    def _draw(self, rng: np.random.Generator, shape: Shape, rows: slice) -> np.ndarray:
        raise Declined("prior LowRank has no direct sampler; simulate from another prior.")


class NuclearNorm(Proximal, Norm):
    name = "prior LowRank"

    def __init__(self, beta: float) -> None:
        self.beta = beta
        self.has_free_directions = beta == 0

    def value(self, u: np.ndarray) -> float:
        if not np.isfinite(u).all():
            return np.nan
        return self.beta * float(np.linalg.svd(u, compute_uv=False).sum())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        threshold = self.beta / rho[0, 0]
        tall, result = (v, out) if v.shape[0] >= v.shape[1] else (v.T, out.T)
        # The Gram matrix is several times faster than an SVD, but gives a singular value s only
        # to eps (largest / s)^2. That is below 1e-10 for all that pass a threshold this high.
        squares, vectors = np.linalg.eigh(tall.T @ tall)
        singular = np.sqrt(np.maximum(squares, 0))
        if max(threshold, singular[0]) < 1e-3 * singular[-1]:
            _, singular, transposed = np.linalg.svd(tall, full_matrices=False)
            vectors = transposed.T
        kept = singular > threshold
        basis = vectors[:, kept]
        result[:] = (tall @ basis * (1 - threshold / singular[kept])) @ basis.T

    def dual_norm(self, y: np.ndarray) -> float:
        return float(np.linalg.norm(y, 2)) / self.beta

    def directions(self) -> tuple[Any, Any]:
        return self.beta == 0, self.beta == 0
