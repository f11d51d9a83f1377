"""Priors that make single steps exactly zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import Penalty
from workbench._numerics.compiled import kernel, summing_kernel
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class L1(Prior):
    """Sum of beta |w|: Laplace steps of scale 1 / beta.

    `beta` is a scalar, (K,) or (N, K). Where it is infinite, the step is pinned to zero.
    """

    beta: Values

    def __post_init__(self) -> None:
        self._store(beta=checks.non_negative("beta", self.beta, infinite=True))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        return Shrinkage(self._entries("beta", shape, rows), 0.0, -np.inf, np.inf), None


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


class Shrinkage(Penalty):
    """beta |u| + precision u^2 / 2 on [lower, upper]; `table` (4, n, K) holds those four."""

    coupled = ()

    def __init__(self, beta: np.ndarray, precision: Values, lower: Values, upper: Values) -> None:
        self.table = np.empty((4, *beta.shape))
        self.table[0], self.table[1], self.table[2], self.table[3] = beta, precision, lower, upper
        pinned = np.isinf(beta)
        if pinned.any():
            self.table[:, pinned] = 0
        self.has_free_directions = not beta.all()

    def value(self, u: np.ndarray) -> float:
        return _value(self.table.reshape(4, -1), u.ravel())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        _prox(self.table.reshape(4, -1), v.ravel(), rho.ravel(), out.ravel())

    def dual_norm(self, y: np.ndarray) -> float:
        beta, _, lower, upper = self.table
        outward = np.maximum(y * (upper > 0), -y * (lower < 0))
        return float((outward[beta > 0] / beta[beta > 0]).max(initial=0))

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        inside = np.clip(u, self.table[2], self.table[3])
        return np.where(np.abs(inside - u) <= slack, inside, u)

    def directions(self) -> tuple[Any, Any]:
        beta, precision, lower, upper = self.table
        flat = (beta == 0) & (precision == 0)
        return flat & np.isinf(lower), flat & np.isinf(upper)


@summing_kernel
def _value(table: np.ndarray, u: np.ndarray) -> float:
    total, outside = 0.0, 0
    for i in range(len(u)):
        total += table[0, i] * abs(u[i]) + 0.5 * table[1, i] * u[i] * u[i]
        outside += (u[i] < table[2, i]) | (u[i] > table[3, i])
    return np.inf if outside else total


@kernel
def _prox(table: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray) -> None:
    for i in range(len(u)):
        pull = rho[i] * v[i]
        shrunk = (pull - min(max(pull, -table[0, i]), table[0, i])) / (rho[i] + table[1, i])
        u[i] = min(max(shrunk, table[2, i]), table[3, i])
