"""Counts that vary more than Poisson's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.family import Family
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._binomial import logistic_loss, logistic_slopes
from workbench.measurements._channels import Channels
from workbench.measurements._linear import Linear, columns, counts, exposures
from workbench.measurements._poisson import PoissonFamily


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomial(Linear):
    """Counts y with mean m = exposure e^(gain x_n + offset) and variance m + m^2 / dispersion.

    L = sum of (y + dispersion) log(1 + m / dispersion) - y log(m / dispersion).

    Attributes:
        y: (N,) or (N, P) counts; NaN is missing.
        dispersion: a scalar, (P,) or (N, P). `Poisson` is the limit at infinity.
        exposure: a scalar, or shaped like y.
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    dispersion: Values
    exposure: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        y = counts(self.y)
        dispersion = checks.positive("dispersion", self.dispersion)
        checks.per_entry("dispersion", dispersion, columns(y).shape)
        self._store(y=y, dispersion=dispersion, exposure=exposures(self.exposure, y))
        seen = np.where(columns(self.exposure) > 0, columns(y), np.nan)
        shift = np.log(self._exposed() / dispersion)
        self._observe(NegativeBinomialFamily(), seen, dispersion, shift)

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        mean = columns(self.exposure) * np.exp(eta)
        return stats.nbinom(self.dispersion, self.dispersion / (self.dispersion + mean))

    def _exposed(self) -> np.ndarray:
        return np.where(columns(self.exposure) > 0, columns(self.exposure), 1.0)

    def _channels(self) -> Channels:
        found = super()._channels()
        exposure, offset = np.broadcast_arrays(self._exposed(), self.offset, found.y)[:2]
        return replace(found, offset=offset, parameters=found.parameters | {"exposure": exposure})


class NegativeBinomialFamily(Family):
    """The weight is the dispersion, and eta is log(mean / dispersion).

    The loss is then that of y successes and `weight` failures at log-odds eta.
    """

    name = "negative-binomial"
    may_level_off = True

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return logistic_loss(eta, y, weight)

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        return logistic_slopes(eta, y, weight)

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return (y + 0.5) * weight / (y + 0.5 + weight)

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return -np.log(y + weight) - special.betaln(y + 1, weight)

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return PoissonFamily().sample(rng, eta, rng.standard_gamma(weight))

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = weight * np.exp(eta)
        return mean, mean + mean**2 / weight

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"dispersion": weight}

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        return y == 0, False
