"""Successes in a number of trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.compiled import helper
from workbench._numerics.family import Family, capped_exp
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import Linear, columns, counts, per_observation


@dataclass(frozen=True, eq=False, repr=False)
class Binomial(Linear):
    """y successes in `trials`, with log-odds eta = gain x_n + offset (the paper's eta x + nu).

    L = sum of trials log(1 + e^eta) - y eta.

    Attributes:
        y: (N,) or (N, P) counts of successes; NaN is missing.
        trials: a scalar, or shaped like y.
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    trials: Values = 1
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        y = counts(self.y)
        trials = per_observation("trials", self.trials, y)
        checks.refuse("trials", trials, trials % 1 > 0, "give whole numbers")
        checks.refuse(
            "y", y, y > trials, "that exceeds trials, so code outcomes as 0 and 1 or pass trials"
        )
        self._store(y=y, trials=trials)
        self._observe(BinomialFamily(), columns(y), columns(trials))

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.binom(columns(self.trials), special.expit(eta))


@helper
def logistic_loss(eta: Any, successes: Any, failures: Any) -> Any:
    linear = np.maximum(failures * eta, -successes * eta)
    return linear + (successes + failures) * np.log1p(np.exp(-np.abs(eta)))


@helper
def logistic_slopes(eta: Any, successes: Any, failures: Any) -> tuple[Any, Any]:
    # Through both outcomes' probabilities, which keeps the digits in either tail.
    odds = capped_exp(eta)
    failure = 1 / (1 + odds)
    success = odds * failure
    return failures * success - successes * failure, (successes + failures) * success * failure


class BinomialFamily(Family):
    """The weight is the number of trials."""

    name = "binomial"
    may_level_off = True

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return logistic_loss(eta, y, weight - y)

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        return logistic_slopes(eta, y, weight - y)

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight / 5

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return -np.log1p(weight) - special.betaln(y + 1, weight - y + 1)

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return rng.binomial(weight.astype(np.int64), special.expit(eta))

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = weight * special.expit(eta)
        return mean, mean * special.expit(-eta)

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"trials": weight}

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        return y == 0, y == weight
