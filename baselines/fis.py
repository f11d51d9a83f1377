"""The fixed-interval smoother: a posterior-mode filter (Fahrmeir, 1992), then a backward pass."""

from dataclasses import replace

import numpy as np

from workbench import Declined, Estimate, Problem, method, toolkit


@method(
    "fis",
    accepts="Gaussian steps, with smooth and log-concave measurements",
    budget={"draws": [None, 2000]},
    sizes=[np.inf, 5000],
)
def fis(
    problem: Problem, rng: np.random.Generator, *, lag: int | None = None, draws: int | None = None
) -> Estimate:
    """The fixed-interval smoother: a Gaussian at each filtering density's mode, then smoothing.

    On a linear Gaussian model it is the exact Kalman smoother, and gives the log-likelihood.
    With `lag`, each state sees the data that far ahead only; 0 gives the filter. With `draws`, it
    also draws that many paths.
    """
    return toolkit.mode_filter(problem, lag=lag, draws=draws, rng=rng)


@method("fis-matched", accepts="as fis, and any independent steps with a finite variance")
def fis_matched(
    problem: Problem, rng: np.random.Generator, *, lag: int | None = None, draws: int | None = None
) -> Estimate:
    """The fixed-interval smoother, with Gaussian steps of the true steps' mean and variance."""
    law = problem.state_space().step(problem.shape[0] - 1)
    if law is not None and law.family == "gaussian":
        return fis(problem, rng, lag=lag, draws=draws)
    if law is not None and not np.isfinite(law.covariance).all():
        raise Declined(f"fis-matched needs a finite step variance, which {problem.prior!r} lacks.")
    # The likelihood of the stand-in model would not be this problem's.
    estimate = fis(toolkit.matched(problem), rng, lag=lag, draws=draws)
    return replace(estimate, log_likelihood=None)
