"""The bootstrap particle filter, with a backward-sampling smoother."""

from dataclasses import replace

import numpy as np

from baselines._particles import Bootstrap, run
from workbench import Estimate, Problem, method


@method("smc", accepts="independent steps that can be sampled")
def smc(
    problem: Problem,
    rng: np.random.Generator,
    *,
    particles: int = 100,
    resample_below: float = 1.0,
    lag: int | None = None,
) -> Estimate:
    """The posterior mean by a bootstrap filter and backward sampling, in log space.

    Resampling is systematic, whenever the effective share of particles is below `resample_below`;
    at 1 that is every step, as in the paper. `lag` gives a fixed-lag smoother, and 0 the filter.
    Steps with a point mass have no density to sample backwards by, so by default they get the
    filter alone.
    """
    model = Bootstrap(problem, rng)
    if lag is None and not model.has_density:
        return replace(run(model, particles, resample_below, 0), note="filter only")
    return run(model, particles, resample_below, lag)
