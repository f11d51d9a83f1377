"""The Gaussian filter and smoother, of which the extended and unscented ones are cases.

As in Särkkä and Svensson, "Bayesian Filtering and Smoothing", they differ only in how they take a
Gaussian through a function.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from workbench import priors
from workbench._approximation.update import Predictors, Update, count_surprises
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._support import checks
from workbench._support.errors import Declined

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]
# (function, jacobian, mean, covariance) -> the values' mean and covariance, and that with x.
Transform = Callable[[Any, Any, np.ndarray, np.ndarray], Moments]


class _Forward(NamedTuple):
    """For each time, the predicted and filtered moments, and the covariance of x_(n-1) with x_n."""

    predicted: np.ndarray
    predicted_covariance: np.ndarray
    cross: np.ndarray
    filtered: np.ndarray
    filtered_covariance: np.ndarray
    updates: list[Update]


def gaussian_filter(problem: Problem, transform: Transform, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density by a Gaussian, and then smooth backwards.

    `transform(function, jacobian, mean, covariance)` takes x ~ N(mean, covariance) through a
    function from (M, K) to (M, P), whose (P, K) derivative at one state is `jacobian(x)`. It
    returns the values' mean (P,) and covariance (P, P), and their covariance with x, (K, P).

    Steps, angles, and noise with heavy tails, count as Gaussians of the same mean and variance.
    Other measurements enter at the filtering density's mode. With `lag`, each state sees the data
    that far ahead only.
    """
    lag = None if lag is None else checks.whole("lag", lag, least=0)
    model = problem.state_space()
    if model.step(0) is None:
        raise Declined("A Gaussian filter cannot start from a free state; give initial a prior.")
    predictors = Predictors(problem.measurement)
    with np.errstate(all="ignore"):  # the filter watches for overflow
        forward = _filter(model, predictors, transform)
    if not problem.is_linear:
        problem._nonlinear_objective().check_jacobians(forward.filtered)
    mean, covariance = _smooth(forward, lag)
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    fault = "" if problem.is_linear else count_surprises(forward.updates)
    if (variances < -1e-9 * np.diagonal(forward.predicted_covariance, axis1=1, axis2=2)).any():
        fault = "Some variances came out negative, so the filter cannot be trusted."
    as_given = type(problem.prior) is priors.Gaussian and not predictors.has_stand_ins
    total = sum(update.log_likelihood for update in forward.updates)
    return Estimate(
        mean,
        np.sqrt(np.maximum(variances, 0)),
        not fault,
        log_likelihood=total if as_given else None,
        note=fault,
        covariance=covariance,
    )


def filter_means(problem: Problem, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """The (N, K) means before each time's observation, and after it."""
    with np.errstate(all="ignore"):
        forward = _filter(problem.state_space(), Predictors(problem.measurement), transform)
    if not problem.is_linear:
        problem._nonlinear_objective().check_jacobians(forward.filtered)
    return forward.predicted, forward.filtered


def _filter(model: Any, predictors: Predictors, transform: Transform) -> _Forward:
    length, size = model.shape
    means, covariances = np.zeros((2, length, size)), np.zeros((3, length, size, size))
    mean, covariance, updates = np.zeros(size), np.zeros((size, size)), []
    for n in range(length):
        if n:
            advance, jacobian = partial(model.advance, n), partial(model.jacobian, n)
            mean, covariance, covariances[1, n] = transform(advance, jacobian, mean, covariance)
        law = model.step(n)
        mean, covariance = mean + law.mean, covariance + law._typical_covariance()
        means[0, n], covariances[0, n] = mean, covariance
        if not np.isfinite(covariance).all():
            raise Declined(f"The filter diverged: its covariance overflows at time {n}.")
        values, jacobian = partial(predictors.values, n), partial(predictors.jacobian, n)
        expected, spread, cross = transform(values, jacobian, mean, covariance)
        updates.append(update := predictors.update(n, expected, spread))
        mean = mean + cross @ update.pull
        covariance = covariance - cross @ update.precision @ cross.T
        covariance = (covariance + covariance.T) / 2
        means[1, n], covariances[2, n] = mean, covariance
    return _Forward(means[0], covariances[0], covariances[1], means[1], covariances[2], updates)


def _smooth(forward: _Forward, lag: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Rauch, Tung and Striebel's pass."""
    predicted, predicted_covariance, cross, filtered, filtered_covariance, _ = forward
    mean, covariance, length = filtered.copy(), filtered_covariance.copy(), len(filtered)
    if lag == 0:
        return mean, covariance
    gains = cross @ _inverse(predicted_covariance)
    # One sweep backwards shows each state all the data; each over all at once, one time more.
    if lag is None or lag >= length - 1:
        sweeps = [(slice(n - 1, n), slice(n, n + 1)) for n in range(length - 1, 0, -1)]
    else:
        sweeps = [(slice(None, -1), slice(1, None))] * lag
    for before, now in sweeps:
        gain, gained = gains[now], covariance[now] - predicted_covariance[now]
        mean[before] = filtered[before] + (gain @ (mean[now] - predicted[now])[..., None])[..., 0]
        covariance[before] = filtered_covariance[before] + gain @ gained @ gain.swapaxes(1, 2)
    return mean, covariance


def _inverse(covariances: np.ndarray) -> np.ndarray:
    """A generalised inverse of each, whatever the components' units."""
    sd = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    sd = np.where(sd > 0, sd, 1)
    scales = sd[:, :, None] * sd[:, None]
    return np.linalg.pinv(covariances / scales, 1e-13, hermitian=True) / scales


def tangent(function: Any, jacobian: Any, mean: np.ndarray, covariance: np.ndarray) -> Moments:
    """The extended filter's transform."""
    slope = jacobian(mean)
    return function(mean[None])[0], slope @ covariance @ slope.T, covariance @ slope.T
