"""Heavy-tailed steps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench._numerics.entrywise import Entrywise
from workbench._numerics.law import Law, Scaled, diagonal
from workbench._numerics.penalty import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench.measurements._student import StudentFamily
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(Prior):
    """Sum of (dof + 1) log(1 + r^2 / dof) / 2, with r = (w - mean) / scale. It is not convex.

    `scale` and `mean` are each a scalar, (K,) or (N, K).
    """

    dof: float
    scale: Values = 1.0
    mean: Values = 0.0

    def __post_init__(self) -> None:
        self._store(
            dof=checks.single("dof", checks.positive("dof", self.dof)),
            scale=checks.positive("scale", self.scale),
            mean=checks.numbers("mean", self.mean),
        )

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        mean, scale = self._entries("mean", shape, rows), self._entries("scale", shape, rows)
        return Entrywise.of(StudentFamily(self.dof), mean.shape, mean, 1 / scale), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        return StudentLaw(self._at("mean", shape, rows), self._at("scale", shape, rows), self.dof)


class StudentLaw(Scaled):
    family = StudentFamily.name
    _smooth = True

    def __init__(self, centre: np.ndarray, scale: np.ndarray, dof: float) -> None:
        super().__init__(centre, scale, (0.0, dof / (dof - 2) if dof > 2 else np.inf))
        self._dof = dof

    def _draw_standard(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.standard_t(self._dof, shape)

    def _log_standard(self, z: np.ndarray) -> np.ndarray:
        constant = 0.5 * math.log(self._dof) + special.betaln(0.5, self._dof / 2)
        return -0.5 * (self._dof + 1) * np.log1p(z * z / self._dof) - constant

    def _typical_covariance(self) -> np.ndarray:
        return self.covariance if self._dof > 2 else diagonal(10 * self.scale**2)
