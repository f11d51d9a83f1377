"""The bootstrap filter (Gordon, Salmond and Smith, 1993), with a backward-sampling smoother.

It draws x_n from p(x_n | x_(n-1)), weighs it by p(y_n | x_n), and resamples.
"""

import numpy as np

from baselines._particles import Bootstrap, run
from workbench import Estimate, Problem, method


@method(
    "smc",
    accepts="independent steps that can be sampled",
    budget={"particles": [100, 300, 1000, 3000, 10_000]},
    sizes=[50_000, 30_000, 15_000, 5000, 3000],
)
def smc(
    problem: Problem,
    rng: np.random.Generator,
    *,
    particles: int = 100,
    resample_below: float = 1.0,
    lag: int | None = None,
) -> Estimate:
    """Sequential Monte Carlo (SMC): a bootstrap particle filter, then backward sampling.

    Resampling is systematic, whenever the effective share of particles is below `resample_below`;
    at 1 that is every step, as in the paper. `lag` gives a fixed-lag smoother, and 0 the filter.
    A `JumpMixture` gets the filter alone by default, as in the paper; `smc-smoother` smooths it.
    """
    model = Bootstrap(problem, rng)
    return run(model, particles, resample_below, 0 if lag is None and model.jumps else lag)
