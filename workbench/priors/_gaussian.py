"""Gaussian steps."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.law import Law, diagonal, log_point_mass
from workbench._numerics.penalty import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values, as_path
from workbench._support.covariances import decorrelate, precision, whitening
from workbench._support.errors import Declined
from workbench.measurements._gaussian import GaussianFamily
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Prior):
    """w_n ~ N(mean, variance): sum of (w_n - mean)' variance^-1 (w_n - mean) / 2.

    Attributes:
        mean: the paper's gamma; a scalar, (K,) or (N, K).
        variance: the paper's sigma_V^2; a scalar, (K,), (K, K) or (N, K, K). Where it is zero or
            singular, the step is exact. As a problem's `initial` alone, it may be infinite in
            the components that are free.
    """

    mean: Values = 0.0
    variance: Values = 1.0

    def __post_init__(self) -> None:
        self._store(
            mean=checks.numbers("mean", self.mean),
            variance=checks.numbers("variance", self.variance, infinite=True),
        )
        checks.covariance("variance", self._finite_variance())

    @property
    def _free(self) -> np.ndarray:
        """Where a component's variance is infinite: a scalar, (K,) or (N, K)."""
        infinite = np.asarray(self.variance == np.inf)
        return infinite if infinite.ndim < 2 else np.diagonal(infinite, axis1=-2, axis2=-1)

    def _finite_variance(self) -> Values:
        """The variance, with 1 in place of each that is infinite."""
        if not np.count_nonzero(infinite := np.equal(self.variance, np.inf)):
            return self.variance
        if infinite.ndim > 1 and infinite.shape[-1] == infinite.shape[-2]:
            beside = self._free[..., None] | self._free[..., None, :]
            off_diagonal = ~np.eye(beside.shape[-1], dtype=bool)
            wrong = off_diagonal & (infinite | beside & (self.variance != 0))
            remedy = "give a finite covariance, and zero beside an infinite variance"
            checks.refuse("variance", self.variance, wrong, remedy)
        return np.where(infinite, 1.0, self.variance)

    def prox(self, v: Any, rho: float) -> np.ndarray:
        """mean + (I + rho variance)^-1 rho variance (v - mean)."""
        target = as_path("v", v)
        require_finite("variance", self)
        law = self._law(target.shape, EVERY_ROW)
        mean = law.mean
        scaled = checks.positive("rho", rho) * law.covariance
        right_side = scaled @ (target - mean)[..., None]
        return mean + np.linalg.solve(np.eye(target.shape[1]) + scaled, right_side)[..., 0]

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        checks.square_shape("variance", self.variance, shape)
        if self._free.any():
            raise Declined(
                "This needs a law for the first state, but initial is free in some components; "
                "give it finite variances, or use admm, laplace, ep or fis."
            )
        covariance = self.variance[rows] if np.ndim(self.variance) == 3 else self.variance
        if np.ndim(covariance) < 2:
            covariance = diagonal(np.full(shape[1], covariance))
        return GaussianLaw(self._at("mean", shape, rows), covariance)

    def _varies(self) -> bool:
        return np.ndim(self.mean) == 2 or np.ndim(self.variance) == 3

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, np.ndarray | None]:
        mean = self._entries("mean", shape, rows)
        variances, covariance = checks.square("variance", self.variance, shape)
        if covariance is None:
            weight = precision(variances[rows] if np.ndim(variances) == 2 else variances)
            return Entrywise.of(GaussianFamily(), mean.shape, mean, weight), None
        covariance = np.where(covariance == np.inf, 1, covariance)
        unmix, weight = whitening(covariance[rows] if len(covariance) > 1 else covariance)
        if self._free.any():  # such a component is correlated with none, so unmix leaves it alone
            weight = np.where(self._free, 0, weight)
        white_mean = (unmix @ mean[..., None])[..., 0]
        return Entrywise.of(GaussianFamily(), mean.shape, white_mean, weight), unmix


def require_finite(name: str, prior: Any) -> None:
    """Refuse a `Gaussian` with an infinite variance."""
    if isinstance(prior, Gaussian):
        remedy = "give finite numbers, as only initial may be free"
        checks.refuse(name, prior.variance, prior.variance == np.inf, remedy)


class GaussianLaw(Law):
    family = GaussianFamily.name
    _smooth = True

    def __init__(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.mean, self.covariance = mean, covariance

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrix that decorrelates a step, its entries' sds then, and the covariance's root."""
        unmix, variances = decorrelate(self.covariance)
        sd = np.sqrt(variances)
        return unmix, sd, np.linalg.inv(unmix) * sd[..., None, :]

    @cached_property
    def has_density(self) -> bool:  # type: ignore[override]
        return bool(self.scale.all())

    @property
    def scale(self) -> np.ndarray:  # type: ignore[override]
        return self._parts[1]

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        noise = rng.standard_normal(shape)
        root = self._parts[2]
        return self.mean + (noise @ root.T if root.ndim == 2 else (root @ noise[..., None])[..., 0])

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        unmix, sd, _ = self._parts
        away = (w - self.mean) @ unmix.T
        if self.has_density:
            return self._log_normal(away / sd, sd)
        exact = sd == 0
        sizes = sd.max() + np.abs(w) @ np.abs(unmix.T)
        masses = log_point_mass(away, sizes)[..., exact].sum(axis=-1)
        return masses + self._log_normal(away[..., ~exact] / sd[~exact], sd[~exact])

    @staticmethod
    def _log_normal(white: np.ndarray, sd: np.ndarray) -> np.ndarray:
        constant = np.log(sd).sum() + 0.5 * len(sd) * math.log(2 * math.pi)
        return -0.5 * np.einsum("...k,...k->...", white, white) - constant
