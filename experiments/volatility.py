"""Stochastic volatility, the standard test of particle methods."""

from functools import partial

import numpy as np
from scipy import special

from experiments import _shared
from simulators import volatility
from workbench import Problem, measurements
from workbench.harness import Experiment, Row, Scenario, register


def log_squares(problem: Problem) -> Problem:
    """log y^2 is the log variance plus the log of a chi-squared, which is taken as Gaussian."""
    seen = problem.measurement
    offset = seen.offset + special.digamma(0.5) + np.log(2)
    linear = measurements.Gaussian(np.log(seen.y**2), seen.gain, offset, np.pi**2 / 2)
    return problem.replace(measurement=linear)


_ROWS = [
    *map(Row, ["admm", "laplace", "fis"]),
    Row("fis-log-squares", "fis", prepare=log_squares, note="the Kalman smoother on log y²"),
    *Row("smc").sweep("particles", (100, 1000)),
    Row("smc-guided", note="100 particles"),
    *map(Row, ["pymc", "grid"]),
]
VOLATILITY = register(
    Experiment(
        "volatility",
        [
            Scenario("rough", volatility.returns, _ROWS, title="Persistence 0.91, steps of sd 1"),
            Scenario(
                "daily",
                partial(volatility.returns, persistence=0.98, step_sd=0.15),
                _ROWS,
                title="Persistence 0.98, steps of sd 0.15",
            ),
        ],
        title="Stochastic volatility",
        description=(
            "The hidden log variance of 200 returns. Its posterior is skewed, so the mode that "
            "ADMM finds lies below the mean."
        ),
        trials=20,
        omit=(*_shared.SAME_ESTIMATE, *_shared.SPECIAL_PARTICLES, *_shared.SPECTRAL, "fis-matched"),
        featured=("admm", "fis", "smc-guided", "grid"),
        unit="log variance",
    )
)

if __name__ == "__main__":
    _shared.run_as_script(VOLATILITY)
