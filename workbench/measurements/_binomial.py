"""Successes in a number of trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.compiled import bounded_exp, inlined, small_log1p
from workbench._numerics.family import Family
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._linear import Linear, columns, counts, per_observation


@dataclass(frozen=True, eq=False, repr=False)
class Binomial(Linear):
    """y successes in `trials`, with log-odds eta = gain x_n + offset (the paper's eta x + nu).

    L = sum of trials log(1 + e^eta) - y eta. `trials` is a scalar or shaped like y; gain and
    offset are shaped as for `Gaussian`.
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


@inlined
def logistic_loss(eta: float, successes: float, failures: float) -> float:
    linear = failures * eta if eta > 0 else -successes * eta
    return linear + (successes + failures) * small_log1p(bounded_exp(-abs(eta)))


@inlined
def logistic_slopes(eta: float, successes: float, failures: float) -> tuple[float, float]:
    # Through the rarer outcome's probability, which keeps its digits in either tail.
    odds = bounded_exp(-abs(eta))
    likely = 1 / (1 + odds)
    rare = (successes + failures) * odds * likely
    return (failures - rare if eta > 0 else rare - successes), rare * likely


class BinomialFamily(Family):
    """The weight is the number of trials."""

    name = "binomial"
    exponential = True

    @staticmethod
    @inlined
    def loss(eta: float, y: float, weight: float, form: float) -> float:
        return logistic_loss(eta, y, weight - y)

    @staticmethod
    @inlined
    def slopes(eta: float, y: float, weight: float, form: float) -> tuple[float, float]:
        return logistic_slopes(eta, y, weight - y)

    @staticmethod
    @inlined
    def curvature(y: float, weight: float, form: float) -> float:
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
