"""The penalty behind `L1` and `Bounded`."""

from typing import Any

import numpy as np

from workbench._numerics import kinks
from workbench._numerics.compiled import kernel
from workbench._numerics.penalty import Norm, Proximal, ProximalStep, Tabulated, Tilted
from workbench._numerics.tilted import (
    EMPTY,
    LOG_EXACT,
    moments_of,
    read,
    untilted,
    with_piece,
    write,
)
from workbench._support.checks import Values


class Shrinkage(Proximal, Tilted, Tabulated, Norm):
    """beta |u| + precision u^2 / 2 on [lower, upper]; `table` (4, n, K) holds those four."""

    coupled = ()
    has_curvature = has_kinks = True

    def __init__(self, beta: np.ndarray, precision: Values, lower: Values, upper: Values) -> None:
        self.table = np.empty((4, *beta.shape))
        self.table[0], self.table[1], self.table[2], self.table[3] = beta, precision, lower, upper
        if np.count_nonzero(exact := np.isinf(beta)):
            np.copyto(self.table, 0, where=exact)
        self.has_free_directions = bool(np.count_nonzero(beta == 0))

    def value(self, u: np.ndarray) -> float:
        beta, precision, lower, upper = self.table
        if ((u < lower) | (u > upper)).any():
            return np.inf
        return float(np.vdot(beta, np.abs(u)) + 0.5 * np.vdot(precision * u, u))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        _prox(self.table.reshape(4, -1), v.ravel(), rho.ravel(), out.ravel())

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        return _curvature(self.table.reshape(4, -1), step.argument, step.rho, smoothing)

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        beta, precision, lower, upper = self.table
        exact = lower == upper
        ridge = (beta == 0) & (lower == -np.inf) & (upper == np.inf)
        centres = np.where(exact, lower, np.where(ridge, 0.0, np.nan))
        return np.where(exact, np.inf, precision), centres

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
        log_masses, means, variances = self._own_moments()
        lower, upper = self.table[2:]
        spread = (log_masses < np.inf) & (lower < upper)
        precisions = np.divide(1, variances, out=np.where(lower < upper, 0, np.inf), where=spread)
        return np.where(spread, means, np.clip(0, lower, upper)), precisions

    def log_normaliser(self) -> np.ndarray | None:
        logs = np.where(self.table[2] < self.table[3], -self._own_moments()[0], LOG_EXACT)
        return logs.sum(axis=1) if np.isfinite(logs).all() else None

    def _own_moments(self) -> np.ndarray:
        flat, moments = np.zeros((2, 3, *self.table.shape[1:]))
        self.tilted(flat.reshape(3, -1), moments.reshape(3, -1))
        return moments


@kernel
def _curvature(table: np.ndarray, v: np.ndarray, rho: np.ndarray, smoothing: float) -> np.ndarray:
    beta, precision, lower, upper = table[0], table[1], table[2], table[3]
    out = np.empty(len(v))
    for i in range(len(v)):
        # The step follows rho v on two stretches, one on each side of zero, which may be empty.
        linear, total, blur = rho[i] * v[i], rho[i] + precision[i], smoothing * rho[i]
        rise, fall = beta[i] - linear, -beta[i] - linear
        up, not_up = kinks.shares(
            rise + total * max(lower[i], 0.0), rise + total * max(upper[i], 0.0), blur
        )
        down, not_down = kinks.shares(
            fall + total * min(lower[i], 0.0), fall + total * min(upper[i], 0.0), blur
        )
        held = max(not_up - down if up > down else not_down - up, 0.0)
        out[i] = precision[i] + total * kinks.safety_factor(held, up + down) * held / (up + down)
    return out


@kernel
def _prox(table: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray) -> None:
    beta, precision, lower, upper = table[0], table[1], table[2], table[3]
    for i in range(len(u)):
        linear = rho[i] * v[i]
        shrunk = (linear - min(max(linear, -beta[i]), beta[i])) / (rho[i] + precision[i])
        u[i] = min(max(shrunk, lower[i]), upper[i])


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
