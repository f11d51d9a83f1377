"""Counts of independent events."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.family import Family, capped_exp
from workbench._support.checks import Values
from workbench.measurements._linear import Linear, columns, counts, exposures

_LARGEST_MEAN = 1e18  # NumPy draws counts as 64-bit integers


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(Linear):
    """Counts y with mean exposure e^eta, where eta = gain x_n + offset.

    L = sum of exposure e^eta - y eta.

    Attributes:
        y: (N,) or (N, P) counts; NaN is missing.
        exposure: the time or size that each count is over; a scalar, or shaped like y.
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    exposure: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        y = counts(self.y)
        self._store(y=y, exposure=exposures(self.exposure, y))
        self._observe(PoissonFamily(), columns(y), columns(self.exposure))

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.poisson(columns(self.exposure) * np.exp(eta))


class PoissonFamily(Family):
    """The weight is the exposure."""

    name = "poisson"
    may_level_off = True

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return weight * capped_exp(eta) - y * eta

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        mean = weight * capped_exp(eta)
        return mean - y, mean

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return (y + 0.5) * (weight > 0)

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return y * np.log(weight) - special.gammaln(y + 1)

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            means = weight * np.exp(eta)
        if not (means < _LARGEST_MEAN).all():
            raise ValueError(
                f"The simulated states reach a log rate of {eta.max():.3g}, whose counts overflow; "
                "give smaller steps, a narrower initial, or a transition below 1."
            )
        return rng.poisson(means)

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = weight * np.exp(eta)
        return mean, mean

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"exposure": weight}

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        return y == 0, False
