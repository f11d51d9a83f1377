"""A drift, moved out of the dynamics and into the penalties on the steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench._numerics.blocks import Block, Penalty
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.tilted import CENTRE


def without_drift(blocks: Sequence[Block], dynamics: Dynamics) -> tuple[list[Block], Dynamics]:
    """The same objective, for solvers whose steps are x_n - D x_(n-1)."""
    if (drift := dynamics.drift) is None:
        return list(blocks), dynamics
    return [
        replace(b, penalty=Shifted(b.penalty, b.apply(drift, drift))) if b.on_steps else b
        for b in blocks
    ], dynamics.without_drift()


class Shifted(Penalty):
    """f(u - shift)."""

    def __init__(self, penalty: Penalty, shift: np.ndarray) -> None:
        self.penalty, self.shift = penalty, shift
        for name in ("coupled", "smooth", "convex", "has_free_directions", "has_pins", "is_users"):
            setattr(self, name, getattr(penalty, name))

    def value(self, u: np.ndarray) -> float:
        away = u - self.shift
        value = self.penalty.value(away)
        if value == np.inf:  # adding the shift and taking it off rounds a point off its bound
            return self.penalty.value(self.penalty.snap(away, 1e-15 * (abs(u) + abs(self.shift))))
        return value

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        self.penalty.prox(v - self.shift, rho, guess - self.shift, out)
        out += self.shift

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.penalty.derivatives(u - self.shift)

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        return self.penalty.positive_curvature(u - self.shift, curvature)

    def stiffness(self) -> np.ndarray | float:
        return self.penalty.stiffness()

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray] | None:
        part = self.penalty.quadratic_part()
        return part and (np.broadcast_to(part[0], self.shift.shape), part[1] + self.shift)

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        return self.penalty.snap(u - self.shift, slack) + self.shift

    def convex_stand_in(self) -> Penalty:
        return Shifted(self.penalty.convex_stand_in(), self.shift)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        self.penalty.tilted(self._moved(cavities), out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        means, precisions = self.penalty.first_sites()
        return means + self.shift, precisions

    def events(self, cavities: np.ndarray) -> dict[str, np.ndarray]:
        return self.penalty.events(self._moved(cavities)) if cavities.size else {}

    def _moved(self, cavities: np.ndarray) -> np.ndarray:
        moved = cavities.copy()
        moved[CENTRE] -= self.shift.ravel()
        return moved
