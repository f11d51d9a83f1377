"""The paper's sparse variations: mostly no step, sometimes a jump upwards."""

import math
from dataclasses import dataclass

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._numerics.law import Scaled
from workbench._numerics.penalty import Penalty, Tilted
from workbench._numerics.tilted import EMPTY, log_cavity, mixed, moments_of, read, with_piece, write
from workbench._support import checks
from workbench._support.checks import Shape
from workbench.priors._base import Prior
from workbench.priors._l1 import laplace_tails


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
        return Jumps(self._law(shape, rows), len(range(shape[0])[rows])), None

    def _law(self, shape: Shape, rows: int | slice) -> "JumpLaw":
        return JumpLaw(self.zero_probability, np.full(shape[1], 2 * self.scale), self.symmetric)


class JumpLaw(Scaled):
    """Each entry is zero with probability `zero`, or else exponential with mean size `scale`."""

    family = "jump-mixture"
    has_point_mass = True

    def __init__(self, zero: float, scale: np.ndarray, symmetric: bool) -> None:
        mean = 0.0 if symmetric else 1 - zero
        super().__init__(0.0, scale, (mean, 2 * (1 - zero) - mean**2))
        self._zero, self._symmetric = zero, symmetric
        self.has_density = False

    def _draw_standard(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        jumps = rng.random(shape) >= self._zero
        return jumps * (rng.laplace(size=shape) if self._symmetric else rng.exponential(size=shape))

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        size, sides = (np.abs(w), 2) if self._symmetric else (w, 1)
        jump = np.log((1 - self._zero) / sides / self.scale) - size / self.scale
        logs = np.where(size > 0, jump, np.where(size == 0, math.log(self._zero), -np.inf))
        return logs.sum(axis=-1)

    def _standard_tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        upward = np.maximum(z, 0)
        below, above = (
            laplace_tails(z) if self._symmetric else (-np.expm1(-upward), np.exp(-upward))
        )
        return (1 - self._zero) * below, (1 - self._zero) * above

    def _atom(self) -> tuple[float, float]:
        return self._zero, 0.0


class Jumps(Tilted):
    """Minus the log density, against a unit mass at zero plus length elsewhere."""

    name = "prior JumpMixture"
    convex = False

    def __init__(self, law: JumpLaw, length: int) -> None:
        self.law, self.length = law, length

    def value(self, u: np.ndarray) -> float:
        return -float(self.law.log_density(u).sum())

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        law = self.law
        _tilted(law._zero, law.scale[0], bool(law._symmetric), cavities, out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        shape = self.length, len(self.law.mean)
        return np.full(shape, self.law.mean), np.full(shape, 1 / self.law.covariance[0, 0])

    def log_normaliser(self) -> np.ndarray:
        return np.zeros(self.length)

    def events(self, cavities: np.ndarray) -> dict[str, np.ndarray]:
        centre, linear, precision = cavities
        moments = np.empty(cavities.shape)
        self.tilted(cavities, moments)
        no_jump = math.log(self.law._zero) - centre * (linear + 0.5 * precision * centre)
        return {"jump_probability": np.abs(np.expm1(np.minimum(no_jump - moments[0], 0)))}


@kernel
def _tilted(
    zero: float, scale: float, symmetric: bool, cavities: np.ndarray, out: np.ndarray
) -> None:
    level = math.log((1 - zero) / (2 if symmetric else 1) / scale)
    for i in range(out.shape[1]):
        cavity = read(cavities, i)
        parts = mixed(EMPTY, log_cavity(cavity, -cavity[0]), zero, -cavity[0], 0.0)[0]
        parts = with_piece(parts, cavity, 0.0, np.inf, level, 1 / scale, 0.0)
        if symmetric:
            parts = with_piece(parts, cavity, -np.inf, 0.0, level, -1 / scale, 0.0)
        write(out, i, moments_of(parts))
