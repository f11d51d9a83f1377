"""Positive steps under a logarithmic barrier."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Penalty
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
        height, rate = self._entries("shape", shape, rows) - 1, self._entries("rate", shape, rows)
        return LogBarrier(np.stack([height, rate])), None


class LogBarrier(Penalty):
    """rate u - height log u; `table` (2, n, K) holds height and rate."""

    coupled = ()

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def value(self, u: np.ndarray) -> float:
        height, rate = self.table
        return float(np.sum(rate * u - height * np.log(u))) if (u > 0).all() else np.inf

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        # The positive root of rho u^2 - pull u - height, in the form that does not cancel.
        height, rate = self.table
        pull = rho * v - rate
        total = np.abs(pull) + np.sqrt(pull * pull + 4 * rho * height)
        out[:] = np.where(pull > 0, total / (2 * rho), 2 * height / total)
