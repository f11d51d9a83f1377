"""Noise that is Gaussian in the middle, with exponential tails."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.compiled import inlined, inner_inlined, kernel
from workbench._numerics.corners import firmness, shares
from workbench._numerics.family import Family
from workbench._numerics.tilted import EMPTY, moments_of, with_piece, write
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import (
    Scaled,
    from_residual,
    moved,
    residual_cavity,
    standardised,
)

THRESHOLD = 1.345  # 95% efficient on Gaussian noise


@dataclass(frozen=True, eq=False, repr=False)
class Huber(Scaled):
    """L = sum of r^2 / 2 where |r| <= threshold, and threshold (|r| - threshold / 2) beyond,
    for r = (y - gain x_n - offset) / scale.

    `scale` is a scalar, (P,) or (N, P); gain and offset are shaped as for `Gaussian`.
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


class HuberFamily(Family):
    """The weight is 1 / scale, and the form is the threshold."""

    name = "huber"

    @staticmethod
    @inlined
    def loss(eta: float, y: float, weight: float, form: float) -> float:
        return _loss(weight * (eta - y), form)

    @staticmethod
    @inlined
    def slopes(eta: float, y: float, weight: float, form: float) -> tuple[float, float]:
        r = weight * (eta - y)
        return weight * min(max(r, -form), form), (weight * weight if abs(r) <= form else 0.0)

    @staticmethod
    @inlined
    def curvature(y: float, weight: float, form: float) -> float:
        return weight * weight

    @staticmethod
    @kernel
    def prox(form: float, rows: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray) -> None:
        for i in range(len(v)):
            r, reach = standardised(rows, i, v[i], rho[i])
            u[i] = moved(rows, i, v[i], r, max(abs(r) - reach * form, abs(r) / (1 + reach)))

    @staticmethod
    @kernel
    def tilted(form: float, rows: np.ndarray, cavities: np.ndarray, out: np.ndarray) -> None:
        for i in range(out.shape[1]):
            cavity = residual_cavity(rows, cavities, i)
            parts = with_piece(EMPTY, cavity, -form, form, 0.0, 0.0, 1.0)
            parts = with_piece(parts, cavity, -np.inf, -form, 0.5 * form * form, -form, 0.0)
            parts = with_piece(parts, cavity, form, np.inf, 0.5 * form * form, form, 0.0)
            moments = moments_of(parts)
            write(out, i, from_residual(rows, cavities, i, moments, _loss(cavity[0], form)))

    @staticmethod
    @kernel
    def rounded(
        form: float,
        rows: np.ndarray,
        v: np.ndarray,
        rho: np.ndarray,
        softness: float,
        out: np.ndarray,
    ) -> None:
        for i in range(len(v)):
            r, reach = standardised(rows, i, v[i], rho[i])
            corner = form * (1 + reach)
            middle, tails = shares(-corner - r, corner - r, softness * reach)
            middle *= firmness(middle, tails) if middle < tails else 1.0
            out[i] = rho[i] * middle * reach / (1 + tails * reach)

    def _masses(self) -> tuple[float, float]:
        """The integral of e^-loss over the middle, and over both tails, in units of r."""
        middle = math.sqrt(2 * math.pi) * math.erf(self.form / math.sqrt(2))
        return middle, 2 * math.exp(-0.5 * self.form**2) / self.form

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.log(weight / sum(self._masses()))

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        (middle, tails), side = self._masses(), rng.uniform(-1, 1, eta.shape)
        inner = math.sqrt(2) * special.erfinv(side * middle / math.sqrt(2 * math.pi))
        outer = np.copysign(self.form + rng.exponential(1 / self.form, eta.shape), side)
        return (
            eta + np.where(rng.random(eta.shape) * (middle + tails) < tails, outer, inner) / weight
        )

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle, tails = self._masses()
        return eta, (middle + 2 * tails * (1 + self.form**-2)) / (middle + tails) / weight**2

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"threshold": self.form, "scale": 1 / weight}

    def majorant(self, residual: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight**2 * self.form / np.maximum(np.abs(weight * residual), self.form)


@inner_inlined
def _loss(r: float, threshold: float) -> float:
    return 0.5 * r * r if abs(r) <= threshold else threshold * (abs(r) - 0.5 * threshold)
