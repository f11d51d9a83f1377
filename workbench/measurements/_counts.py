"""Binomial and Poisson measurements. Gain and offset are shaped as for `Gaussian`."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.families import BINOMIAL, POISSON
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._base import Linear, columns


@dataclass(frozen=True, eq=False, repr=False)
class Binomial(Linear):
    """y successes in `trials`, with log-odds eta = gain x_n + offset (the paper's eta x + nu).

    L = sum of trials log(1 + e^eta) - y eta. `trials` is a scalar or shaped like y.
    """

    y: Values
    trials: Values = 1
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        y = _counts(self.y)
        trials = _per_observation("trials", self.trials, y)
        checks.refuse("trials", trials, trials % 1 > 0, "give whole numbers")
        checks.refuse(
            "y", y, y > trials, "that exceeds trials, so code outcomes as 0 and 1 or pass trials"
        )
        self._store(y=y, trials=trials)
        self._observe(BINOMIAL, columns(y), columns(trials))


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(Linear):
    """Counts y with mean exposure e^eta, where eta = gain x_n + offset.

    L = sum of exposure e^eta - y eta. `exposure` is a scalar or shaped like y.
    """

    y: Values
    exposure: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        y = _counts(self.y)
        exposure = _per_observation("exposure", self.exposure, y)
        checks.refuse(
            "y", y, (y > 0) & (exposure == 0), "its exposure is 0, so give a positive exposure"
        )
        self._store(y=y, exposure=exposure)
        self._observe(POISSON, columns(y), columns(exposure))


def _counts(given: Values) -> np.ndarray:
    y = checks.observations("y", given)
    wrong = (y < 0) | (y > np.floor(y))
    checks.refuse("y", y, wrong, "give whole counts of 0 or more, or NaN for a missing one")
    return y


def _per_observation(name: str, given: Values, y: np.ndarray) -> Values:
    values = checks.numbers(name, given, missing=True)
    if not isinstance(values, float) and columns(values).shape != columns(y).shape:
        raise ValueError(
            f"{name} has shape {values.shape} but y has {y.shape}; give a scalar or the same shape."
        )
    if not isinstance(values, float):
        values = values.reshape(y.shape)
        wrong = np.isnan(values) & ~np.isnan(y)
        checks.refuse(name, values, wrong, "give a number, or make y missing there too")
    else:
        checks.numbers(name, values)
    checks.refuse(name, values, values < 0, "give zero or a positive number")
    return values
