"""Noise whose variance is the hidden series."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.family import Family, capped_exp
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import Linear, columns


@dataclass(frozen=True, eq=False, repr=False)
class Volatility(Linear):
    """y_n ~ N(0, e^eta), where eta = gain x_n + offset: stochastic volatility.

    L = sum of (eta + y^2 e^-eta) / 2.

    Attributes:
        y: (N,) or (N, P) returns; NaN is missing.
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._store(y=checks.observations("y", self.y))
        self._observe(VolatilityFamily(), columns(self.y), 1.0)

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.norm(0, np.exp(eta / 2))


class VolatilityFamily(Family):
    """The weight is 1 wherever y is seen."""

    name = "volatility"
    may_level_off = True

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return 0.5 * (weight * eta + y * y * capped_exp(-eta))

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        square = y * y * capped_exp(-eta)
        return 0.5 * (weight - square), 0.5 * square

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return 0.5 * weight

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.full(y.shape, -0.5 * math.log(2 * math.pi))

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return rng.normal(0, np.exp(eta / 2))

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(eta.shape), np.exp(eta)

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        return y == 0, False
