"""Steps that vanish in whole groups."""

import math
from dataclasses import dataclass

import numpy as np

from workbench._numerics.law import Law, diagonal, log_point_mass
from workbench._numerics.penalty import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.priors._base import Prior
from workbench.priors._group_norms import GroupNorms, log_volume
from workbench.priors._l1 import laplace_tails


@dataclass(frozen=True, eq=False, repr=False)
class GroupSparse(Prior):
    """Sum over groups g of beta_g |w_g|_2, which makes whole groups zero.

    Attributes:
        beta: a scalar, or one for each group: (K,) across time, (N, 1) across components.
            Where it is infinite, the group is exactly zero.
        across: "time" makes a group of each component's steps, as in spectrotemporal pursuit.
            "components" makes one of each time's, so that components jump together.
    """

    beta: Values
    across: str = "time"

    def __post_init__(self) -> None:
        if self.across not in ("time", "components"):
            raise ValueError(f'across is {self.across!r}; give "time" or "components".')
        self._store(beta=checks.non_negative("beta", self.beta, infinite=True))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        in_time = self.across == "time"
        groups = (shape[1],) if in_time else (shape[0], 1)
        if np.shape(self.beta) not in ((), groups):
            raise ValueError(
                f"beta has shape {self.beta.shape}; give a scalar, or shape {groups} with one "
                "for each group."
            )
        beta = np.full(groups, self.beta)
        if in_time:
            return GroupNorms(beta[None], 0, len(range(shape[0])[rows])), None
        return GroupNorms(beta[rows], 1, shape[1]), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        if self.across == "time":
            raise Declined("prior GroupSparse across time ties times together; use admm.")
        return RadialLaw(self.beta[rows] if np.ndim(self.beta) else np.full(1, self.beta), shape[1])

    def _draw(self, rng: np.random.Generator, shape: Shape, rows: slice) -> np.ndarray:
        if self.across == "components":
            return super()._draw(rng, shape, rows)
        count = len(range(shape[0])[rows])
        beta = np.full(shape[1], self.beta)[:, None]
        return RadialLaw(beta, count)._draw(rng, (shape[1], count)).T


class RadialLaw(Law):
    """The density in `size` dimensions that is proportional to exp(-beta |w|), for (..., 1) beta.

    Its direction is uniform, and its norm is gamma-distributed with shape `size`.
    """

    family = "group-laplace"

    def __init__(self, beta: np.ndarray, size: int) -> None:
        if not beta.all():
            raise Declined("prior GroupSparse has no finite mass where beta is 0; raise it.")
        self._beta = beta
        self._size = size
        self.scale = 1 / beta
        self.mean = np.zeros(size)
        self.has_density = bool(self.scale.all())

    @property
    def covariance(self) -> np.ndarray:  # type: ignore[override]
        return diagonal(self.scale**2 * np.full(self._size, self._size + 1))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        direction = rng.standard_normal(shape)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        return direction * rng.standard_gamma(self._size, (*shape[:-1], 1)) * self.scale

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        size = self._size
        beta = self._beta.item()
        norms = np.linalg.norm(w, axis=-1)
        if not self.has_density:
            return log_point_mass(norms, 0.0)
        return size * math.log(beta) - log_volume(size) - beta * norms

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return laplace_tails(w * self._beta)
