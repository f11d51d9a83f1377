"""What a scalar distribution must say about itself.

An entry's loss is a function of its predictor eta = gain u + offset, its datum y, a `weight`, and
one `shape` parameter that all entries share. A missing entry has weight = y = 0, and so no loss.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from workbench._numerics.compiled import as_argument, helper


@dataclass(frozen=True)
class Family:
    """A distribution of y given eta, written in NumPy.

    `loss` and `slopes` use NumPy's elementwise functions alone, so that they serve both for arrays
    and, compiled, for the filters that go one number at a time. A smooth loss needs no more than
    this class asks for: it gets its proximal step by Newton's method and its tilted moments by
    quadrature. Those suppose that it changes over distances of about 1 in eta.

    Attributes:
        name: as `Channels.family` gives it.
        quadratic: whether the loss is.
        may_level_off: whether the loss may become flat or linear on one side, as a count's does.
    """

    shape: float = 0.0

    name: ClassVar[str]
    smooth: ClassVar[bool] = True
    convex: ClassVar[bool] = True
    quadratic: ClassVar[bool] = False
    may_level_off: ClassVar[bool] = False

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        """Minus the log density, up to `log_normaliser`."""
        raise NotImplementedError

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        """The first and second derivatives of the loss in eta."""
        raise NotImplementedError

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The second derivative near the loss's minimum, roughly; zero where y is missing."""
        raise NotImplementedError

    # The methods from here on are given only entries that are not missing.

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The log density of y, plus its loss."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of y."""
        raise NotImplementedError

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        """The weight and shape, under the names that a user gives them."""
        return {}

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        """Where eta can fall, and where it can rise, for ever without the loss growing."""
        return False, False

    def stand_in(self) -> Family:
        """A smooth, convex family of the same weights, with its minimum in the same place."""
        return self


class LocationScale(Family):
    """A loss of the residual r = weight (eta - y), whose weight is 1 / scale.

    It may have kinks or heavy tails, so it gives its own proximal step and tilted moments.

    Attributes:
        has_kinks: whether it gives `smoothed_curvature`.
    """

    has_kinks: ClassVar[bool] = False

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight * weight

    def prox(self, r: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The s that minimises loss(s) + (s - r)^2 / (2 step), for flat arrays."""
        raise NotImplementedError

    def smoothed_curvature(self, r: np.ndarray, step: np.ndarray, smoothing: float) -> np.ndarray:
        """The curvature at that minimum, smoothed as in `kinks`, times `step`."""
        raise NotImplementedError

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """Write the moments of e^-loss times cavities in r; both are (3, M), as in `tilted.py`."""
        raise NotImplementedError

    def majorant(self, r: np.ndarray) -> np.ndarray:
        """The curvature in r of a quadratic that lies above the loss, and touches it at r."""
        raise NotImplementedError


class Loss(NamedTuple):
    """One family's loss on some entries u; the arrays broadcast against those."""

    family: Family
    y: np.ndarray
    weight: np.ndarray
    gain: np.ndarray
    offset: np.ndarray

    def values(self, u: np.ndarray) -> np.ndarray:
        family, y, weight, gain, offset = self
        return family.loss(gain * u + offset, y, weight, family.shape)

    def slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives in u."""
        family, y, weight, gain, offset = self
        first, second = family.slopes(gain * u + offset, y, weight, family.shape)
        return gain * first, gain * gain * second

    def at(self, index: Any) -> Loss:
        """The loss on some of its entries."""
        family, y, weight, gain, offset = self
        return Loss(family, y[index], weight[index], gain[index], offset[index])


@helper
def capped_exp(eta: Any) -> Any:
    """exp(eta), but constant from 600 on, so that a wild iterate cannot overflow."""
    return np.exp(np.minimum(eta, 600.0))


@cache
def compiled_loss(kind: type[Family]) -> Any:
    return as_argument(kind.loss, "f8(f8, f8, f8, f8)")


@cache
def compiled_slopes(kind: type[Family]) -> Any:
    return as_argument(kind.slopes, "UniTuple(f8, 2)(f8, f8, f8, f8)")
