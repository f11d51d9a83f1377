"""The leaderboard's task of stochastic volatility, and the same with a calmer variance."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from experiments import _shared
from experiments._board import board
from experiments._tasks.catalogue import TASKS
from simulators import volatility
from workbench import Problem, measurements
from workbench.harness import Row, register


def log_squares(problem: Problem) -> Problem:
    """log y^2 is the log variance plus the log of a chi-squared, which is taken as Gaussian."""
    seen = problem.measurement
    offset = seen.offset + special.digamma(0.5) + np.log(2)
    linear = measurements.Gaussian(np.log(seen.y**2), seen.gain, offset, np.pi**2 / 2)
    return problem.replace(measurement=linear)


_TEXTBOOK = Row(
    "fis-log-squares", "fis", prepare=log_squares, note="a stand-in model of log y²", stand_in=True
)
_ROUGH = replace(TASKS["volatility"], name="rough", stand_ins=[_TEXTBOOK])
_DAILY = replace(
    _ROUGH,
    name="daily",
    title="Stochastic volatility, as of daily returns",
    simulate=partial(volatility.returns, persistence=0.98, step_sd=0.15),
    description="200 returns, whose log variance has a persistence of 0.98 and steps of sd 0.15.",
)
VOLATILITY = register(board("volatility", "Stochastic volatility", [_ROUGH, _DAILY]))

if __name__ == "__main__":
    _shared.run_as_script(VOLATILITY)
