"""Steps under an l1 and a ridge penalty, within bounds."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.law import Law, diagonal, log_point_mass
from workbench._numerics.penalty import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.priors._base import Prior
from workbench.priors._shrinkage import Shrinkage

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(Prior):
    """Sum of beta |w| + precision w^2 / 2, for lower <= w <= upper. By default w >= 0.

    Each parameter is a scalar, (K,) or (N, K).
    """

    beta: Values = 0.0
    precision: Values = 0.0
    lower: Values = 0.0
    upper: Values = np.inf

    def __post_init__(self) -> None:
        self._store(
            beta=checks.non_negative("beta", self.beta),
            precision=checks.non_negative("precision", self.precision),
            lower=checks.numbers("lower", self.lower, infinite=True),
            upper=checks.numbers("upper", self.upper, infinite=True),
        )

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        beta, precision, lower, upper = (
            self._entries(name, shape, rows) for name in ("beta", "precision", "lower", "upper")
        )
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        checks.refuse("lower", lower, empty, "no step lies between it and upper, so lower it")
        return Shrinkage(beta, precision, lower, upper), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        names = ("beta", "precision", "lower", "upper")
        return BoundedLaw(*np.broadcast_arrays(*(self._at(name, shape, rows) for name in names)))


class BoundedLaw(Law):
    """A mixture of the two sides of zero, on each of which t = |w| has a smooth density.

    The sides are the first axis of `start` and `stop`. Gauss-Legendre quadrature gives their
    masses and moments to rounding, where the closed forms cancel.
    """

    family = "bounded"

    def __init__(
        self, beta: np.ndarray, precision: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> None:
        if ((beta == 0) & (precision == 0) & np.isinf(upper - lower)).any():
            raise Declined(
                "prior Bounded has no finite mass; give it a beta, a precision, or both bounds."
            )
        self._beta, self._precision, self._lower, self._upper = beta, precision, lower, upper
        self._exact = lower == upper
        self._nearest = np.abs(np.clip(0, lower, upper))
        self.has_density = not self._exact.any()
        self._start, self._stop = np.maximum([-upper, lower], 0), np.maximum([-lower, upper], 0)
        places, masses = self._nodes(self._start, self._stop)
        places[:, 0] *= -1
        self._total = masses.sum(axis=(0, 1)) + self._exact
        self._negative = masses[:, 0].sum(axis=0) / self._total
        self.mean = np.where(self._exact, lower, (masses * places).sum(axis=(0, 1)) / self._total)
        variances = (masses * (places - self.mean) ** 2).sum(axis=(0, 1)) / self._total
        self.covariance = diagonal(variances)
        self.scale = np.sqrt(variances / 2)

    def _fall(self, t: np.ndarray) -> np.ndarray:
        """The penalty at |w| = t, above its least value."""
        return (t - self._nearest) * (self._beta + self._precision * (t + self._nearest) / 2)

    def _nodes(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places and masses, on a new first axis, that integrate from t = start to stop."""
        slope = self._beta + self._precision * start
        with np.errstate(divide="ignore"):  # as far as the density falls by e^-45
            reach = 90 / (slope + np.sqrt(slope**2 + 90 * self._precision))
        half = np.minimum(stop - start, reach) / 2
        places = start + np.multiply.outer(_NODES + 1, half)
        return places, np.multiply.outer(_WEIGHTS, half) * np.exp(-np.abs(self._fall(places)))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        # By rejection from the exponential that touches the density a little inside the side.
        negative = rng.random(shape) < self._negative
        start, stop = (np.where(negative, ends[0], ends[1]) for ends in (self._start, self._stop))
        bend = self._beta + self._precision * start + np.sqrt(self._precision)
        touch = start + np.minimum(1 / (bend + 1e-200), (stop - start) / 2)
        rate = self._beta + self._precision * touch + 1e-200
        sizes = np.empty(shape)
        left = np.ones(shape, bool)
        while left.any():
            drawn = start - np.log1p(rng.random(shape) * np.expm1(-rate * (stop - start))) / rate
            excess = self._precision * (drawn - touch) ** 2 / 2
            kept = left & (rng.exponential(size=shape) >= excess)
            sizes[kept] = drawn[kept]
            left = left & ~kept
        return np.clip(np.where(negative, -sizes, sizes), self._lower, self._upper)

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        inside = (self._lower <= w) & (w <= self._upper)
        logs = np.where(inside, -self._fall(np.abs(w)) - np.log(self._total), -np.inf)
        masses = log_point_mass(w - self.mean, self.scale.max() + self._nearest)
        return np.where(self._exact, masses, logs).sum(axis=-1)

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        side = (w >= 0).astype(int)
        start, stop = self._start[side, 0], self._stop[side, 0]
        beyond = np.empty(w.shape)
        for row in np.ndindex(w.shape[:-1]):  # a row at a time, which bounds the memory
            begin = np.clip(np.abs(w[row]), start[row], stop[row])
            beyond[row] = self._nodes(begin, stop[row])[1].sum(axis=0) / self._total
        return np.where(side, 1 - beyond, beyond), np.where(side, beyond, 1 - beyond)
