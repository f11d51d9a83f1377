"""Angles, such as bearings and headings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics import quadrature
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import Family
from workbench._numerics.nonlinear import wrapped
from workbench._numerics.penalty import Penalty, Tabulated
from workbench._support import checks, labels
from workbench._support.checks import Values
from workbench.measurements._gaussian import GaussianFamily
from workbench.measurements._linear import Linear, columns

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NEWTON_STEPS = 100


@dataclass(frozen=True, eq=False, repr=False)
class VonMises(Linear):
    """Angles y in radians, scattered about eta = gain x_n + offset. Whole turns make no difference.

    L = sum of concentration (1 - cos(y - eta)), which is not convex.

    Attributes:
        y: (N,) or (N, P) angles; NaN is missing.
        concentration: a scalar, (P,) or (N, P). A large one is about 1 / variance.
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    concentration: Values
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        concentration = checks.positive("concentration", self.concentration)
        self._store(y=checks.observations("y", self.y), concentration=concentration)
        y = columns(self.y)
        if _look_like_degrees(y):
            labels.warn("y looks like degrees, but VonMises takes radians; give np.radians(y).")
        weight = checks.per_entry("concentration", concentration, y.shape)
        self._observe(VonMisesFamily(), y, weight)
        angles = Angles([VonMisesFamily()], Tabulated.require(self._block.penalty).table)
        self._store(_block=replace(self._block, penalty=angles))

    def _distribution(self, eta: np.ndarray) -> Any:
        return _WithinHalfATurn(eta, self.concentration)


def _look_like_degrees(y: np.ndarray) -> bool:
    """Radians pass a whole turn only if they are unwrapped, and then they get there gradually."""
    seen = [column[~np.isnan(column)] for column in y.T]
    leaps = any((np.abs(np.diff(each, prepend=0)) > 2.5 * np.pi).any() for each in seen)
    return leaps and np.nanmax(np.abs(y)) <= 360


class VonMisesFamily(Family):
    """The weight is the concentration. The moments are those of y within pi of eta."""

    name = "von-mises"
    convex = False

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return 2 * weight * np.sin(0.5 * (eta - y)) ** 2  # 1 - cos would lose small angles

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        return weight * np.sin(eta - y), weight * np.cos(eta - y)

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return -np.log(2 * np.pi * special.i0e(weight))

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return wrapped(eta + rng.vonmises(0, weight, eta.shape))

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return eta, _variance(weight)

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"concentration": weight}


class Angles(Entrywise):
    """The steps that must choose among the loss's minima, of which each turn has one.

    A method starts in the turn in which y - offset is given: see `_approximation/start.py`.
    """

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        """The minimum lies between v and the loss's nearest one. From the latter the slope is
        concave, so Newton's method rises to its only root."""
        y, weight, gain, offset = self.table[0]
        target = wrapped(gain * v + offset - y)
        ratio = gain * gain * weight / rho
        r = np.zeros(v.shape)
        for _ in range(_NEWTON_STEPS):
            step = (target - r - ratio * np.sin(r)) / (1 + ratio * np.cos(r))
            r += step
            if not (np.abs(step) > 1e-9 * np.abs(r)).any():
                break
        out[:] = v + (r - target) / np.where(gain, gain, 1)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """Over the one turn about the tilted mode, so that a vague cavity sees one peak."""
        for run, losses, max_gain in self._chunks:
            out[:, run] = quadrature.tilted_moments(losses, max_gain, cavities[:, run], np.pi)

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """The curvature of a quadratic that touches the loss at u, and has its nearest minimum."""
        y, weight, gain, offset = self.table[0]
        return gain * gain * weight * np.sinc(wrapped(gain * u + offset - y) / np.pi)

    def convex_stand_in(self) -> Penalty:
        return Entrywise([GaussianFamily()], self.table)

    def _near_minima(self, curvature: np.ndarray) -> np.ndarray:
        y, _, gain, offset = self.table[0]
        return (y - offset) / np.where(gain, gain, 1)


def _variance(concentration: Values) -> np.ndarray:
    """By Gauss-Legendre quadrature, out to pi or to where the density has vanished."""
    distinct, places = np.unique(concentration, return_inverse=True)
    r = np.minimum(np.pi, 10 / np.sqrt(distinct)) * (_NODES[:, None] + 1) / 2
    density = np.exp(-VonMisesFamily.loss(r, 0, distinct, 0))
    variances = _WEIGHTS @ (r * r * density) / (_WEIGHTS @ density)
    return variances[places].reshape(np.shape(concentration))


@dataclass(frozen=True)
class _WithinHalfATurn:
    """SciPy's `vonmises_line`, whose own moments and quantiles go one entry at a time."""

    eta: np.ndarray
    concentration: Values

    def mean(self) -> np.ndarray:
        return self.eta

    def var(self) -> np.ndarray:
        return _variance(self.concentration) + np.zeros(self.eta.shape)

    def std(self) -> np.ndarray:
        return np.sqrt(self.var())

    def cdf(self, y: np.ndarray) -> np.ndarray:
        from scipy import stats

        return stats.vonmises.cdf(np.clip(y - self.eta, -np.pi, np.pi), self.concentration)

    def ppf(self, level: Any) -> np.ndarray:
        centred = replace(self, eta=np.zeros(()))
        r = np.zeros(())
        for step in np.pi / 2 ** np.arange(1, 50):  # bisection
            r = r + np.where(centred.cdf(r) < level, step, -step)
        return self.eta + r
