"""Gaussian steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import Penalty
from workbench._numerics.entrywise import Entrywise, whitening
from workbench._numerics.families import GAUSSIAN
from workbench._support import checks
from workbench._support.checks import Shape, Values, as_path
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Prior):
    """w_n ~ N(mean, variance): sum of (w_n - mean)' variance^-1 (w_n - mean) / 2.

    Attributes:
        mean: the paper's gamma; a scalar, (K,) or (N, K).
        variance: the paper's sigma_V^2; a scalar, (K,), (K, K) or (N, K, K).
    """

    mean: Values = 0.0
    variance: Values = 1.0

    def __post_init__(self) -> None:
        self._store(
            mean=checks.numbers("mean", self.mean),
            variance=checks.covariance("variance", self.variance),
        )

    def prox(self, v: Any, rho: float) -> np.ndarray:
        """mean + (I + rho variance)^-1 rho variance (v - mean)."""
        target = as_path("v", v)
        mean, covariance = self._moments(target.shape)
        scaled = checks.positive("rho", rho) * covariance
        pulled = scaled @ (target - mean)[..., None]
        return mean + np.linalg.solve(np.eye(target.shape[1]) + scaled, pulled)[..., 0]

    def _moments(self, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        """The (N, K) means and (1 or N, K, K) covariances of the steps."""
        variances, covariance = checks.square("variance", self.variance, shape)
        if covariance is None:
            covariance = np.atleast_2d(variances)[..., None] * np.eye(shape[1])
        return self._entries("mean", shape), covariance

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, np.ndarray | None]:
        mean = self._entries("mean", shape, rows)
        variances, covariance = checks.square("variance", self.variance, shape)
        if covariance is None:
            weight = 1 / (variances[rows] if np.ndim(variances) == 2 else variances)
            return Entrywise.of(GAUSSIAN, mean.shape, mean, weight), None
        unmix, weight = whitening(covariance[rows] if len(covariance) > 1 else covariance)
        return Entrywise.of(GAUSSIAN, mean.shape, (unmix @ mean[..., None])[..., 0], weight), unmix
