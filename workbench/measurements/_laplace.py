"""Double-exponential noise: least absolute deviations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.compiled import inlined, kernel
from workbench._numerics.corners import firmness, shares
from workbench._numerics.family import Family
from workbench._numerics.tilted import EMPTY, moments_of, with_piece, write
from workbench._support.checks import Values
from workbench.measurements._huber import THRESHOLD, HuberFamily
from workbench.measurements._linear import (
    Scaled,
    from_residual,
    moved,
    residual_cavity,
    standardised,
)


@dataclass(frozen=True, eq=False, repr=False)
class Laplace(Scaled):
    """L = sum of |y - gain x_n - offset| / scale, with arguments shaped as for `Huber`."""

    y: Values
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._observe_scaled(LaplaceFamily())

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.laplace(eta, self.scale)


class LaplaceFamily(Family):
    """The weight is 1 / scale."""

    name = "laplace"
    smooth = False

    @staticmethod
    @inlined
    def loss(eta: float, y: float, weight: float, form: float) -> float:
        return abs(weight * (eta - y))

    @staticmethod
    @inlined
    def slopes(eta: float, y: float, weight: float, form: float) -> tuple[float, float]:
        return weight * np.sign(eta - y), 0.0

    @staticmethod
    @inlined
    def curvature(y: float, weight: float, form: float) -> float:
        return weight * weight

    @staticmethod
    @kernel
    def prox(form: float, rows: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray) -> None:
        for i in range(len(v)):
            r, reach = standardised(rows, i, v[i], rho[i])
            u[i] = moved(rows, i, v[i], r, max(abs(r) - reach, 0.0))

    @staticmethod
    @kernel
    def tilted(form: float, rows: np.ndarray, cavities: np.ndarray, out: np.ndarray) -> None:
        for i in range(out.shape[1]):
            cavity = residual_cavity(rows, cavities, i)
            parts = with_piece(EMPTY, cavity, -np.inf, 0.0, 0.0, -1.0, 0.0)
            parts = with_piece(parts, cavity, 0.0, np.inf, 0.0, 1.0, 0.0)
            write(out, i, from_residual(rows, cavities, i, moments_of(parts), abs(cavity[0])))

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
            held, free = shares(-reach - r, reach - r, softness * reach)
            out[i] = rho[i] * firmness(held, free) * held / free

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
