"""Laplace steps, whose mode makes single steps exactly zero."""

import math
from dataclasses import dataclass

import numpy as np

from workbench._numerics.law import Law, Scaled
from workbench._numerics.penalty import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.priors._base import Prior
from workbench.priors._shrinkage import Shrinkage


@dataclass(frozen=True, eq=False, repr=False)
class L1(Prior):
    """Sum of beta |w|: Laplace steps of scale 1 / beta.

    `beta` is a scalar, (K,) or (N, K). Where it is infinite, the step is exactly zero.
    """

    beta: Values

    def __post_init__(self) -> None:
        self._store(beta=checks.non_negative("beta", self.beta, infinite=True))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        return Shrinkage(self._entries("beta", shape, rows), 0.0, -np.inf, np.inf), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        beta = self._at("beta", shape, rows)
        if not beta.all():
            raise Declined("prior L1 has no finite mass where beta is 0; give a positive beta.")
        return LaplaceLaw(0.0, 1 / beta, (0.0, 2.0))


class LaplaceLaw(Scaled):
    family = "laplace"

    def _draw_standard(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.laplace(size=shape)

    def _log_standard(self, z: np.ndarray) -> np.ndarray:
        return -math.log(2) - np.abs(z)

    def _standard_tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return laplace_tails(z)


def laplace_tails(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tail = np.exp(-np.abs(z)) / 2
    return np.where(z < 0, tail, 1 - tail), np.where(z < 0, 1 - tail, tail)
