"""Heavy-tailed steps."""

from dataclasses import dataclass

from workbench._numerics.blocks import Penalty
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.families import STUDENT
from workbench._support import checks
from workbench._support.checks import Shape, Values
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
        return Entrywise.of(STUDENT, mean.shape, mean, 1 / scale, form=self.dof), None
