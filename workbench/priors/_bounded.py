"""Steps under an l1 and a ridge penalty, within bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics import corners
from workbench._numerics.blocks import Penalty
from workbench._numerics.compiled import kernel, summing_kernel
from workbench._numerics.law import Law, diagonal, log_pin
from workbench._numerics.tilted import EMPTY, LOG_PIN, moments_of, read, untilted, with_piece, write
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.priors._base import Prior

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
        self._pinned, self._nearest = lower == upper, np.abs(np.clip(0, lower, upper))
        self.has_density = not self._pinned.any()
        self._start, self._stop = np.maximum([-upper, lower], 0), np.maximum([-lower, upper], 0)
        places, masses = self._nodes(self._start, self._stop)
        places[:, 0] *= -1
        self._total = masses.sum(axis=(0, 1)) + self._pinned
        self._negative = masses[:, 0].sum(axis=0) / self._total
        self.mean = np.where(self._pinned, lower, (masses * places).sum(axis=(0, 1)) / self._total)
        variances = (masses * (places - self.mean) ** 2).sum(axis=(0, 1)) / self._total
        self.covariance, self.scale = diagonal(variances), np.sqrt(variances / 2)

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
        sizes, left = np.empty(shape), np.ones(shape, bool)
        while left.any():
            drawn = start - np.log1p(rng.random(shape) * np.expm1(-rate * (stop - start))) / rate
            kept = left & (
                rng.exponential(size=shape) >= self._precision * (drawn - touch) ** 2 / 2
            )
            sizes[kept], left = drawn[kept], left & ~kept
        return np.clip(np.where(negative, -sizes, sizes), self._lower, self._upper)

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        inside = (self._lower <= w) & (w <= self._upper)
        logs = np.where(inside, -self._fall(np.abs(w)) - np.log(self._total), -np.inf)
        pins = log_pin(w - self.mean, self.scale.max() + self._nearest)
        return np.where(self._pinned, pins, logs).sum(axis=-1)

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        side = (w >= 0).astype(int)
        start, stop = self._start[side, 0], self._stop[side, 0]
        beyond = np.empty(w.shape)
        for row in np.ndindex(w.shape[:-1]):  # a row at a time, which bounds the memory
            begin = np.clip(np.abs(w[row]), start[row], stop[row])
            beyond[row] = self._nodes(begin, stop[row])[1].sum(axis=0) / self._total
        return np.where(side, 1 - beyond, beyond), np.where(side, beyond, 1 - beyond)


class Shrinkage(Penalty):
    """beta |u| + precision u^2 / 2 on [lower, upper]; `table` (4, n, K) holds those four."""

    coupled = ()

    def __init__(self, beta: np.ndarray, precision: Values, lower: Values, upper: Values) -> None:
        self.table = np.empty((4, *beta.shape))
        self.table[0], self.table[1], self.table[2], self.table[3] = beta, precision, lower, upper
        if np.count_nonzero(pinned := np.isinf(beta)):
            np.copyto(self.table, 0, where=pinned)
        self.has_free_directions = bool(np.count_nonzero(beta == 0))

    def value(self, u: np.ndarray) -> float:
        return _value(self.table.reshape(4, -1), u.ravel())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        _prox(*self._parameters(), v.ravel(), rho.ravel(), v.ravel(), out.ravel())

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return *corners.NO_PARAMETERS[:2], self.table.reshape(1, 4, -1)

    def machine_code(self) -> corners.MachineCode:
        return corners.MachineCode(*corners.addresses(_prox, _curvature), self._parameters(), True)

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        weights, centres = np.empty((2, *self.table.shape[1:]))
        _quadratic_part(self.table.reshape(4, -1), weights.ravel(), centres.ravel())
        return weights, centres

    def dual_norm(self, y: np.ndarray) -> float:
        beta, _, lower, upper = self.table
        outward = np.maximum(y * (upper > 0), -y * (lower < 0))
        return float((outward[beta > 0] / beta[beta > 0]).max(initial=0))

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        inside = np.minimum(np.maximum(u, self.table[2]), self.table[3])
        return np.where(np.abs(inside - u) <= slack, inside, u)

    def directions(self) -> tuple[Any, Any]:
        beta, precision, lower, upper = self.table
        flat = (beta == 0) & (precision == 0)
        return flat & np.isinf(lower), flat & np.isinf(upper)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        _tilted(self.table.reshape(4, -1), cavities, out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        (log_masses, means, variances), (lower, upper) = self._own_moments(), self.table[2:]
        spread = (log_masses < np.inf) & (lower < upper)
        precisions = np.divide(1, variances, out=np.where(lower < upper, 0, np.inf), where=spread)
        return np.where(spread, means, np.clip(0, lower, upper)), precisions

    def log_normaliser(self) -> np.ndarray | None:
        logs = np.where(self.table[2] < self.table[3], -self._own_moments()[0], LOG_PIN)
        return logs.sum(axis=1) if np.isfinite(logs).all() else None

    def _own_moments(self) -> np.ndarray:
        flat, moments = np.zeros((2, 3, *self.table.shape[1:]))
        self.tilted(flat.reshape(3, -1), moments.reshape(3, -1))
        return moments


@summing_kernel
def _value(table: np.ndarray, u: np.ndarray) -> float:
    total, outside = 0.0, 0
    for i in range(len(u)):
        total += table[0, i] * abs(u[i]) + 0.5 * table[1, i] * u[i] * u[i]
        outside += (u[i] < table[2, i]) | (u[i] > table[3, i])
    return np.inf if outside else total


@kernel
def _quadratic_part(table: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> None:
    beta, precision, lower, upper = table[0], table[1], table[2], table[3]
    for i in range(len(weights)):
        pinned, loose = (
            lower[i] == upper[i],
            (beta[i] == 0) & (lower[i] == -np.inf) & (upper[i] == np.inf),
        )
        weights[i] = np.inf if pinned else precision[i]
        centres[i] = lower[i] if pinned else 0.0 if loose else np.nan


@kernel
def _curvature(
    _codes: np.ndarray,
    _forms: np.ndarray,
    tables: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
    softness: float,
    out: np.ndarray,
) -> None:
    beta, precision, lower, upper = tables[0, 0], tables[0, 1], tables[0, 2], tables[0, 3]
    bounds = 0
    for i in range(len(v)):
        bounds += ((lower[i] > -np.inf) | (upper[i] < np.inf)) & (lower[i] < upper[i])
    for i in range(0 if bounds else len(v)):
        pull = rho[i] * v[i]
        held, free = corners.shares(-beta[i] - pull, beta[i] - pull, softness * rho[i])
        out[i] = precision[i] + (rho[i] + precision[i]) * corners.firmness(held, free) * held / free
    for i in range(len(v) if bounds else 0):
        # The step follows rho v on two stretches, one on each side of zero, which may be empty.
        pull, total, blur = rho[i] * v[i], rho[i] + precision[i], softness * rho[i]
        rise, fall = beta[i] - pull, -beta[i] - pull
        up, not_up = corners.shares(
            rise + total * max(lower[i], 0.0), rise + total * max(upper[i], 0.0), blur
        )
        down, not_down = corners.shares(
            fall + total * min(lower[i], 0.0), fall + total * min(upper[i], 0.0), blur
        )
        held = max(not_up - down if up > down else not_down - up, 0.0)
        out[i] = precision[i] + total * corners.firmness(held, up + down) * held / (up + down)


@kernel
def _prox(
    _codes: np.ndarray,
    _forms: np.ndarray,
    tables: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    _guess: np.ndarray,
    u: np.ndarray,
) -> None:
    table = tables[0]
    for i in range(len(u)):
        pull = rho[i] * v[i]
        shrunk = (pull - min(max(pull, -table[0, i]), table[0, i])) / (rho[i] + table[1, i])
        u[i] = min(max(shrunk, table[2, i]), table[3, i])


@kernel
def _tilted(table: np.ndarray, cavities: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.shape[1]):
        beta, precision, lower, upper = table[0, i], table[1, i], table[2, i], table[3, i]
        cavity = read(cavities, i)
        if lower == upper:
            write(out, i, untilted(cavity))
        else:
            parts = with_piece(EMPTY, cavity, lower, min(upper, 0.0), 0.0, -beta, precision)
            parts = with_piece(parts, cavity, max(lower, 0.0), upper, 0.0, beta, precision)
            write(out, i, moments_of(parts))
