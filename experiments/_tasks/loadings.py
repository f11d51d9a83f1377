"""Learn latent dynamics from trials of counts, and state them as a model of the log rates."""

import numpy as np

from workbench import Problem, fit, measurements, priors


def learnt(problem: Problem, size: int) -> Problem:
    """The problem, whose states z are log rates, under z = C x + d and x_n = A x_(n-1) + w_n.

    The x have `size` components, and start afresh wherever the problem's transition is zero. `fit`
    learns C, d and A, from the principal components of the counts.
    """
    counts = problem.measurement.y
    fresh = ~problem.transition.any(axis=(1, 2))
    _, _, axes = np.linalg.svd(counts - counts.mean(axis=0), full_matrices=False)
    start = {"gain": axes[:size].T, "offset": np.log(counts.mean(axis=0) + 0.01)}
    steps = priors.Gaussian(0, 0.1)  # which only sets the scale of x
    trials = [
        Problem(measurements.Poisson(y, **start), steps, 0.9 * np.eye(size), priors.Gaussian())
        for y in np.split(counts, np.flatnonzero(fresh)[1:])
    ]
    model = fit(trials, ["measurement.gain", "measurement.offset", "transition"]).problems[0]
    loadings, offset = model.measurement.gain, model.measurement.offset
    carry = np.where(
        fresh[:, None, None], 0, loadings @ model.transition @ np.linalg.pinv(loadings)
    )
    variance = np.where(fresh, 1.0, steps.variance)[:, None, None] * (loadings @ loadings.T)
    prior = priors.Gaussian(0, variance)
    return problem.replace(prior=prior, transition=carry, drift=offset - carry @ offset)
