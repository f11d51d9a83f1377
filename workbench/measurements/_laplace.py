"""Double-exponential noise: least absolute deviations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.family import Family
from workbench._support.checks import Values
from workbench.measurements._huber import THRESHOLD, HuberFamily
from workbench.measurements._linear import Scaled
from workbench.measurements._linear_tails import LinearTails


@dataclass(frozen=True, eq=False, repr=False)
class Laplace(Scaled):
    """L = sum of |y - gain x_n - offset| / scale.

    Attributes:
        y: (N,) or (N, P); NaN is missing.
        scale: a scalar, (P,) or (N, P).
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._observe_scaled(LaplaceFamily())

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.laplace(eta, self.scale)


class LaplaceFamily(LinearTails):
    name = "laplace"
    smooth = False

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return np.abs(weight * (eta - y))

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        return weight * np.sign(eta - y), 0 * weight

    def pieces(self) -> tuple[float, float]:
        return 1.0, 0.0

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.log(weight / 2)

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return rng.laplace(eta, 1 / weight)

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return eta, 2 / weight**2

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"scale": 1 / weight}

    def stand_in(self) -> Family:
        return HuberFamily(THRESHOLD)
