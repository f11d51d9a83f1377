"""Noise that is Gaussian in the middle, with exponential tails."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import Scaled
from workbench.measurements._linear_tails import LinearTails

THRESHOLD = 1.345  # 95% efficient on Gaussian noise


@dataclass(frozen=True, eq=False, repr=False)
class Huber(Scaled):
    """L = sum of r^2 / 2 where |r| <= threshold, and threshold (|r| - threshold / 2) beyond,
    for r = (y - gain x_n - offset) / scale.

    Attributes:
        y: (N,) or (N, P); NaN is missing.
        threshold: the r beyond which the loss is linear.
        scale: a scalar, (P,) or (N, P).
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    threshold: float = THRESHOLD
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        threshold = checks.positive("threshold", self.threshold)
        self._store(threshold=checks.single("threshold", threshold))
        self._observe_scaled(HuberFamily(self.threshold))

    def _distribution(self, eta: np.ndarray) -> Any:
        from workbench._support.huber_distribution import huber

        return huber(self.threshold, eta, self.scale)


class HuberFamily(LinearTails):
    """The shape is the threshold."""

    name = "huber"

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        size = np.abs(weight * (eta - y))
        inner = np.minimum(size, shape)
        return inner * (size - 0.5 * inner)

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        r = weight * (eta - y)
        return weight * np.minimum(np.maximum(r, -shape), shape), weight**2 * (np.abs(r) <= shape)

    def pieces(self) -> tuple[float, float]:
        return self.shape, 1.0

    def _masses(self) -> tuple[float, float]:
        """The integral of e^-loss over the middle, and over both tails, in units of r."""
        middle = math.sqrt(2 * math.pi) * math.erf(self.shape / math.sqrt(2))
        return middle, 2 * math.exp(-0.5 * self.shape**2) / self.shape

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.log(weight / sum(self._masses()))

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        middle, tails = self._masses()
        side = rng.uniform(-1, 1, eta.shape)
        inner = math.sqrt(2) * special.erfinv(side * middle / math.sqrt(2 * math.pi))
        outer = np.copysign(self.shape + rng.exponential(1 / self.shape, eta.shape), side)
        in_tail = rng.random(eta.shape) * (middle + tails) < tails
        return eta + np.where(in_tail, outer, inner) / weight

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle, tails = self._masses()
        return eta, (middle + 2 * tails * (1 + self.shape**-2)) / (middle + tails) / weight**2

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"threshold": self.shape, "scale": 1 / weight}
