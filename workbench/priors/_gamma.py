"""Positive steps under a logarithmic barrier."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from workbench._numerics.compiled import kernel
from workbench._numerics.law import Law, Scaled
from workbench._numerics.penalty import Differentiable, Penalty, Proximal, Tabulated, Tilted
from workbench._numerics.tilted import EMPTY, log_cavity, mixed, moments_of, read, write
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(Prior):
    """Sum of rate w - (shape - 1) log w, for w > 0. Each parameter is a scalar, (K,) or (N, K).

    With a shape just above 1 it suits upward jumps. Where l1 must put a jump at one time, this
    spreads it over the times at which it may have happened, much as a posterior mean does.
    """

    shape: Values
    rate: Values

    def __post_init__(self) -> None:
        shape = checks.numbers("shape", self.shape)
        checks.refuse("shape", shape, shape <= 1, "give more than 1, or use priors.Bounded")
        self._store(shape=shape, rate=checks.positive("rate", self.rate))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        height = self._entries("shape", shape, rows) - 1
        rate = self._entries("rate", shape, rows)
        return LogBarrier(np.stack([height, rate])), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        return GammaLaw(self._at("shape", shape, rows), 1 / self._at("rate", shape, rows))


class GammaLaw(Scaled):
    family = "gamma"

    def __init__(self, shape: np.ndarray, scale: np.ndarray) -> None:
        super().__init__(0.0, scale, (shape, shape))
        self._shape = shape

    def _draw_standard(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.standard_gamma(self._shape, shape)

    def _log_standard(self, z: np.ndarray) -> np.ndarray:
        inside = special.xlogy(self._shape - 1, np.abs(z)) - z - special.gammaln(self._shape)
        return np.where(z > 0, inside, -np.inf)

    def _standard_tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = np.maximum(z, 0)
        return special.gammainc(self._shape, z), special.gammaincc(self._shape, z)


class LogBarrier(Proximal, Differentiable, Tilted, Tabulated):
    """rate u - height log u; `table` (2, n, K) holds height and rate."""

    coupled = ()

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def value(self, u: np.ndarray) -> float:
        height, rate = self.table
        return float(np.sum(rate * u - height * np.log(u))) if (u > 0).all() else np.inf

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """NaN outside the barrier. That bound is why f is not `smooth`, for Newton's method."""
        height, rate = self.table
        return rate - height / np.where(u > 0, u, np.nan)

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        # The positive root of rho u^2 - b u - height, in the form that does not cancel.
        height, rate = self.table
        b = rho * v - rate
        total = np.abs(b) + np.sqrt(b * b + 4 * rho * height)
        out[:] = np.where(b > 0, total / (2 * rho), 2 * height / total)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        _tilted(self.table.reshape(2, -1), cavities, out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        shape = self.table[0] + 1
        rate = self.table[1]
        return shape / rate, rate**2 / shape

    def log_normaliser(self) -> np.ndarray:
        shape = self.table[0] + 1
        rate = self.table[1]
        return np.sum(shape * np.log(rate) - special.gammaln(shape), axis=1)


@kernel
def _tilted(table: np.ndarray, cavities: np.ndarray, out: np.ndarray) -> None:
    """By the trapezoidal rule in log u, outwards from the one peak that the integrand has there."""
    for i in range(out.shape[1]):
        shape = table[0, i] + 1
        rate = table[1, i]
        cavity = read(cavities, i)
        centre, linear, precision = cavity
        b = linear + precision * centre - rate
        total = abs(b) + math.sqrt(b * b + 4 * precision * shape)
        peak = total / (2 * precision) if b > 0 else 2 * shape / total
        step = 0.75 / math.sqrt(precision * peak * peak + shape + 8)
        parts = EMPTY
        for side in (1, -1):
            for node in range(side < 0, 1000):
                log_ratio = side * node * step
                rise = peak * math.expm1(log_ratio)
                # At the peak the terms that are linear in the rise add up to -shape / peak.
                fall = shape * (rise / peak - log_ratio) + 0.5 * precision * rise * rise
                parts, counted = mixed(parts, -fall, 1.0, rise, 0.0)
                if not counted:
                    break
        log_mass, shift, variance = moments_of(parts)
        log_mass += log_cavity(cavity, peak - centre) + shape * math.log(peak) - rate * peak
        write(out, i, (log_mass + math.log(step), peak - centre + shift, variance))
