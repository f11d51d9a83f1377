"""The unscented Kalman filter and smoother, with Wan and van der Merwe's scaled sigma points."""

from collections.abc import Callable

import numpy as np

from workbench import Estimate, Problem, method, toolkit


@method("unscented", accepts="linear or nonlinear models with independent steps")
def unscented(
    problem: Problem,
    rng: np.random.Generator,
    *,
    lag: int | None = None,
    alpha: float = 1.0,
    beta: float = 2.0,
    kappa: float = 0.0,
) -> Estimate:
    """The unscented Kalman smoother, which takes 2 K + 1 sigma points through each function.

    The points lie alpha sqrt(K + kappa) sds from the mean, and `beta` adds to the central one's
    weight in a covariance. Where a negative kappa would make the error of linearising reduce a
    variance, that error counts as zero. With `lag`, each state sees the data that far ahead only;
    0 gives the filter.
    """
    size = problem.shape[1]
    reach = toolkit.positive("alpha", alpha) ** 2 * toolkit.positive("K + kappa", size + kappa)
    points = np.sqrt(reach) * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    for_mean = np.r_[1 - size / reach, np.full(2 * size, 0.5 / reach)]
    for_covariance = for_mean.copy()
    for_covariance[0] += 1 - alpha**2 + toolkit.positive("beta", beta, or_zero=True)

    def through_points(
        function: Callable, jacobian: Callable, mean: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean and covariance of function(x), and its covariance with x, which the filter
        makes standard normal."""
        values = function(points)
        expected = for_mean.dot(values)
        away = values - expected
        weighted = for_covariance[:, None] * away
        return expected, away.T.dot(weighted), points.T.dot(weighted)

    return toolkit.gaussian_filter(problem, through_points, lag=lag)
