"""Linear Gaussian measurements."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import Family
from workbench._support import checks
from workbench._support.checks import Values
from workbench._support.covariances import precision, square_root, whitening
from workbench.measurements._base import Measurement
from workbench.measurements._linear import Linear, columns


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Linear):
    """y_n ~ N(gain x_n + offset, variance), so L = sum of r_n' variance^-1 r_n / 2.

    Attributes:
        y: (N,) or (N, P); NaN is missing, and the rest of its row still counts.
        gain: a scalar, (P,) for a diagonal, (P, K) or (N, P, K). With P = 1, (K,) is the row.
        offset: a scalar, (P,) or (N, P).
        variance: a scalar, (P,), (P, P) or (N, P, P). Where it is zero or singular, y is exact.
    """

    y: Values
    gain: Values = 1.0
    offset: Values = 0.0
    variance: Values = 1.0

    def __post_init__(self) -> None:
        self._store(
            y=checks.observations("y", self.y),
            variance=checks.covariance("variance", self.variance),
        )
        y = columns(self.y)
        variances, covariance = checks.square("variance", self.variance, y.shape)
        if covariance is None:
            self._observe(GaussianFamily(), y, precision(variances))
        else:
            self._observe_correlated(y, covariance)

    def _observe_correlated(self, y: np.ndarray, covariance: np.ndarray) -> None:
        gain, matrix = self._predictors(y.shape)
        identity = np.eye(y.shape[1])
        if matrix is None:
            matrix = np.atleast_2d(gain)[..., None] * identity
        missing = np.isnan(y)
        if missing.any():
            # Cutting a missing channel's correlations leaves the others their marginal law.
            cut = missing[:, :, None] | missing[:, None, :]
            covariance = np.where(cut, covariance * identity, covariance)
        unmix, weight = whitening(covariance)
        white = (unmix @ np.where(missing, 0, y - self.offset)[..., None])[..., 0]
        penalty = Entrywise.of(GaussianFamily(), y.shape, np.where(missing, np.nan, white), weight)
        self._store(_block=Block(penalty, unmix @ matrix, EVERY_ROW), _unmix=unmix)

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Measurement:
        observed = columns(self.y).shape
        covariance = checks.square("variance", self.variance, observed)[1]
        if covariance is None:
            return super()._simulate(rng, states)
        noise = (square_root(covariance) @ rng.standard_normal((*observed, 1)))[..., 0]
        gain, matrix = self._predictors(observed)
        mixed = states if matrix is None else (matrix @ states[..., None])[..., 0]
        y = (gain * mixed + self.offset + noise).reshape(self.y.shape)
        return self.replace(y=np.where(np.isnan(self.y), np.nan, y))

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        variance = self.variance
        if np.ndim(variance) > 1:
            variance = np.diagonal(variance, axis1=-2, axis2=-1)
        # SciPy refuses a scale of zero.
        return stats.norm(eta, np.sqrt(np.maximum(variance, np.finfo(float).tiny)))


class GaussianFamily(Family):
    """The weight is 1 / variance."""

    name = "gaussian"
    quadratic = True

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return 0.5 * weight * (eta - y) ** 2

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        return weight * (eta - y), weight

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return 0.5 * np.log(weight / (2 * math.pi))

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return rng.normal(eta, weight**-0.5)

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return eta, 1 / weight

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"variance": 1 / weight}
