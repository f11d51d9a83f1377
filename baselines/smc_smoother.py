"""The bootstrap particle filter, with a backward pass that treats a point mass."""

import numpy as np

from baselines._particles import Bootstrap, run
from workbench import Estimate, Problem, method


@method(
    "smc-smoother",
    accepts="independent steps that can be sampled",
    budget={"particles": [100, 300, 1000, 3000, 10_000]},
    sizes=[50_000, 30_000, 15_000, 5000, 3000],
)
def smc_smoother(
    problem: Problem, rng: np.random.Generator, *, particles: int = 100, resample_below: float = 0.5
) -> Estimate:
    """Sequential Monte Carlo with a backward pass that allows for steps of exactly zero.

    It resamples only when the effective share of particles is below `resample_below`. Where the
    steps have a density, that is all that sets it apart from `smc`.
    """
    return run(Bootstrap(problem, rng), particles, resample_below, None)
