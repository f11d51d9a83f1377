"""Measurements that forgive outliers, as losses of r = (y - gain x_n - offset) / scale.

`scale` is a scalar, (P,) or (N, P); gain and offset are shaped as for `Gaussian`.
"""

from dataclasses import dataclass

from workbench._numerics.entrywise import HUBER_THRESHOLD
from workbench._numerics.families import HUBER, LAPLACE, STUDENT
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._base import Linear, columns


class _Scaled(Linear):
    y: Values
    scale: Values

    def _observe_scaled(self, kind: int, form: float = 0.0) -> None:
        self._store(y=checks.observations("y", self.y), scale=checks.positive("scale", self.scale))
        y = columns(self.y)
        self._observe(kind, y, 1 / checks.per_entry("scale", self.scale, y.shape), form)


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(_Scaled):
    """L = sum of (dof + 1) log(1 + r^2 / dof) / 2, Cauchy at dof = 1. It is not convex."""

    y: Values
    dof: float
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._store(dof=checks.single("dof", checks.positive("dof", self.dof)))
        self._observe_scaled(STUDENT, self.dof)


@dataclass(frozen=True, eq=False, repr=False)
class Huber(_Scaled):
    """L = sum of r^2 / 2 where |r| <= threshold, and threshold (|r| - threshold / 2) beyond."""

    y: Values
    threshold: float = HUBER_THRESHOLD
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        threshold = checks.positive("threshold", self.threshold)
        self._store(threshold=checks.single("threshold", threshold))
        self._observe_scaled(HUBER, self.threshold)


@dataclass(frozen=True, eq=False, repr=False)
class Laplace(_Scaled):
    """L = sum of |r|."""

    y: Values
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._observe_scaled(LAPLACE)
