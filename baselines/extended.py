"""The extended Kalman filter and smoother."""

from collections.abc import Callable

import numpy as np

from workbench import Estimate, Problem, method, toolkit


@method("extended", accepts="linear or nonlinear models with independent steps")
def extended(problem: Problem, rng: np.random.Generator, *, lag: int | None = None) -> Estimate:
    """The extended Kalman smoother, which replaces each function by its tangent at the mean.

    With `lag`, each state sees the data that far ahead only; 0 gives the filter.
    """
    return toolkit.gaussian_filter(problem, _through_tangent, lag=lag)


def _through_tangent(
    function: Callable, jacobian: Callable, mean: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and covariance of function(x), and its covariance with x."""
    slope = jacobian(mean)
    cross = covariance @ slope.T
    return function(mean[None])[0], slope @ cross, cross
