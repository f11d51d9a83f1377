"""Stochastic volatility: returns whose log variance follows an autoregression."""

import numpy as np

from workbench import Problem, measurements, priors


def returns(
    rng: np.random.Generator,
    length: int = 200,
    *,
    persistence: float = 0.91,
    step_sd: float = 1.0,
    scale: float = 0.5,
) -> tuple[Problem, np.ndarray]:
    """y_n ~ N(0, scale^2 e^x_n), with x_n = persistence x_(n-1) + N(0, step_sd^2), stationary.

    The defaults are a common test of particle methods. Daily exchange rates are nearer to a
    persistence of 0.98 and a step_sd of 0.15.
    """
    if not abs(persistence) < 1:
        raise ValueError(f"persistence is {persistence:g}; give a number between -1 and 1.")
    stationary = priors.Gaussian(0.0, step_sd**2 / (1 - persistence**2))
    unseen = measurements.Volatility(np.zeros(length), offset=2 * np.log(scale))
    return Problem(unseen, priors.Gaussian(0.0, step_sd**2), persistence, stationary).simulate(rng)
