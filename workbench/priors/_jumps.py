"""The paper's sparse variations: mostly no step, sometimes a jump upwards."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Penalty
from workbench._support import checks
from workbench._support.checks import Shape
from workbench._support.errors import Declined
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class JumpMixture(Prior):
    """A step is 0 with `zero_probability` (the paper's p), else `scale` (its sigma) times a
    chi-squared with two degrees of freedom: an exponential jump of mean 2 scale. It is upwards,
    or if `symmetric` as likely downwards.

    It can be sampled and integrated over. It has no proximal step, since a point mass and a
    density have no common mode.
    """

    zero_probability: float = 0.9
    scale: float = 0.1
    symmetric: bool = False

    def __post_init__(self) -> None:
        chance = checks.probability("zero_probability", self.zero_probability)
        scale = checks.single("scale", checks.positive("scale", self.scale))
        self._store(zero_probability=chance, scale=scale)

    def sample(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        """Independent steps."""
        jumps = rng.random(shape) >= self.zero_probability
        steps = jumps * self.scale * rng.chisquare(2, shape)
        return steps * rng.choice([-1, 1], shape) if self.symmetric else steps

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        return Jumps(self.zero_probability, 2 * self.scale, self.symmetric), None


class Jumps(Penalty):
    """Minus the log density, against a unit mass at zero plus length elsewhere."""

    convex = False

    def __init__(self, zero_probability: float, mean_jump: float, symmetric: bool) -> None:
        self.zero_probability, self.mean_jump = zero_probability, mean_jump
        self.symmetric = symmetric

    def value(self, u: np.ndarray) -> float:
        u, sides = (np.abs(u), 2) if self.symmetric else (u, 1)
        jump = u / self.mean_jump - np.log((1 - self.zero_probability) / self.mean_jump / sides)
        costs = np.where(u > 0, jump, np.where(u == 0, -np.log(self.zero_probability), np.inf))
        return float(costs.sum())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        raise Declined(
            "prior JumpMixture has no proximal step; use priors.L1 or priors.Bounded in its place."
        )
