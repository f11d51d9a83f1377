"""The Gaussian filter and smoother, of which the extended and unscented ones are cases.

As in Särkkä and Svensson, "Bayesian Filtering and Smoothing", they differ only in how they take a
Gaussian through a function. That gives a line, f(m + S z) = mean + A z + error, for a standard
normal z. The recursions then carry square roots S of the covariances and never subtract one from
another, so a start may be far vaguer than the noise.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from workbench import priors
from workbench._approximation.linearisation import MOST_MISS, root_of
from workbench._approximation.update import Predictors, Update, count_surprises
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.functions import NotFinite
from workbench._model.problem import Problem
from workbench._numerics.matrices import transposed
from workbench._support import checks
from workbench._support.covariances import square_root, triangular_root
from workbench._support.errors import Declined

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]
# (function, jacobian, mean, covariance) -> the values' mean and covariance, and that with x.
Transform = Callable[[Any, Any, np.ndarray, np.ndarray], Moments]
_MOST_NARROWING = 1e13  # of an sd; beyond it, the mean's rounding is no longer small beside the sd


class _Time(NamedTuple):
    """Given the data so far, x_n = mean + root z_n for a standard normal z_n. The time before has
    z_(n-1) = shift + gain z_n + noise e, for another standard normal e."""

    predicted: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    shift: np.ndarray
    gain: np.ndarray
    noise: np.ndarray
    line: np.ndarray  # the predictors at `mean`, by the line that stood in for the gains
    slope: np.ndarray  # that line's, in z_n


def gaussian_filter(problem: Problem, transform: Transform, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density by a Gaussian, and then smooth backwards.

    `transform(function, jacobian, mean, covariance)` takes x ~ N(mean, covariance) through a
    function from (M, K) to (M, P), whose (P, K) derivative at one state is `jacobian(x)`. It
    returns the values' mean (P,) and covariance (P, P), and their covariance with x, (K, P).
    It is given each function in coordinates in which x is standard normal.

    Steps, angles, and noise with heavy tails, count as Gaussians of the same mean and variance.
    Other measurements enter at the filtering density's mode. With `lag`, each state sees the data
    that far ahead only.
    """
    lag = None if lag is None else checks.whole("lag", lag, least=0)
    if problem.state_space().step(0) is None:
        raise Declined("A Gaussian filter cannot start from a free state; give initial a prior.")
    predictors = Predictors(problem)
    forward, updates = _filter(problem, predictors, transform)
    shift, spread = _smooth(forward, lag)
    mean = forward.mean + (forward.root @ shift)[..., 0]
    root = forward.root @ spread
    fault = ""
    if not problem.is_linear:
        fault = count_surprises(updates) or _overreach(predictors, forward, updates, shift, spread)
    if max(update.narrowing for update in updates) > _MOST_NARROWING:
        fault = "Variances so unequal cost the filter its digits; give initial a smaller one."
    as_given = type(problem.prior) is priors.Gaussian and not predictors.has_stand_ins
    return Estimate(
        mean,
        np.linalg.norm(root, axis=2),
        not fault,
        log_likelihood=sum(update.log_likelihood for update in updates) if as_given else None,
        note=fault,
        covariance=root @ transposed(root),
    )


def filter_means(problem: Problem, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """The (N, K) means before each time's observation, and after it."""
    forward = _filter(problem, Predictors(problem), transform)[0]
    return forward.predicted, forward.mean


@np.errstate(all="ignore")  # it watches for overflow
def _filter(
    problem: Problem, predictors: Predictors, transform: Transform
) -> tuple[_Time, list[Update]]:
    """All times, stacked along a first axis, and their updates."""
    model: Any = problem.state_space()
    length, size = model.shape
    mean = np.zeros(size)
    slope = error = root = np.zeros((size, size))
    step_root = cache(lambda law: square_root(law._typical_covariance()))
    # The joint root of x_n and z_(n-1), whose columns are z_(n-1), the step and the line's error.
    joint = np.eye(2 * size, 3 * size, -size)
    times, updates = [], []
    for n in range(length):
        if n:
            advance = partial(model.advance, n), partial(model.jacobian, n)
            mean, slope, error = _line(transform, *advance, mean, root)
        predicted = mean + (law := model.step(n)).mean
        joint[:size] = np.concatenate([slope, step_root(law), error], axis=1)
        if not np.vdot(joint, joint) < np.inf:
            raise Declined(f"The filter diverged: its covariance overflows at time {n}.")
        lower = triangular_root(joint)
        root, back, noise = lower[:size, :size], lower[size:, :size], lower[size:, size:]

        observe = partial(predictors.values, n), partial(predictors.jacobian, n)
        expected, *factors = _line(transform, *observe, predicted, root)
        updates.append(update := predictors.update(n, expected, np.concatenate(factors, axis=1)))
        shift = update.mean[:size]
        narrowed = update.root[:size, :size]
        mean = predicted + root @ shift
        root = root @ narrowed
        line = expected + factors[0] @ shift
        backwards = back @ shift, back @ narrowed, noise
        times.append(_Time(predicted, mean, root, *backwards, line, factors[0] @ narrowed))
    forward = _Time(*map(np.array, zip(*times, strict=True)))
    if not problem.is_linear:
        problem._nonlinear_objective().check_jacobians(forward.mean)
    return forward, updates


def _overreach(
    predictors: Predictors,
    forward: _Time,
    updates: list[Update],
    shift: np.ndarray,
    spread: np.ndarray,
) -> str:
    """What shows that a wide prediction's line misses the gain over the posterior, or "".

    That posterior is z_n ~ N(shift, spread spread'), and 2 K + 1 sigma points stand for it.
    """
    reach = np.sqrt(spread.shape[1]) * spread
    points = transposed(np.concatenate([shift, shift + reach, shift - reach], axis=2))
    for n in np.flatnonzero([update.narrowing > MOST_MISS for update in updates]).tolist():
        with suppress(NotFinite):
            states = forward.mean[n] + points[n] @ forward.root[n].T
            values = predictors.values(n, np.vstack([forward.predicted[n], states]))[1:]
            misses = values - forward.line[n] - points[n] @ forward.slope[n].T
            if np.vdot(misses @ updates[n].information, misses) / len(misses) > MOST_MISS**2:
                return (
                    f"At time {n} the prediction is too vague for one line to stand in for the "
                    "gain; give initial a smaller variance, or use laplace or ep."
                )
    return ""


def _line(
    transform: Transform, function: Any, jacobian: Any, mean: np.ndarray, root: np.ndarray
) -> Moments:
    """c, A and E such that function(mean + root z) = c + A z + E e, for standard normal z and e.

    E E' is the covariance of what the line leaves. As Cov - A A' it would be lost in rounding, so
    the transform is applied again, to the function less the line.
    """
    standard = np.zeros(len(mean)), np.eye(len(mean))
    values = _remembered(lambda z: function(mean + z.dot(root.T)))
    slopes = _remembered(lambda z: jacobian(mean + root.dot(z)).dot(root))
    centre, _, cross = transform(values, slopes, *standard)
    less_the_line = (lambda z: values(z) - z.dot(cross)), (lambda z: slopes(z) - cross.T)
    _, left, _ = transform(*less_the_line, *standard)
    if not np.count_nonzero(left):
        return centre, cross.T, left
    # It is mostly singular, but a ridge at the level of rounding lets Cholesky's method through.
    error, failed = lapack.dpotrf(left + np.diag(1e-15 * left.diagonal() + 1e-300), lower=True)
    return centre, cross.T, root_of(left) if failed and np.isfinite(left).all() else error


def _remembered(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    known: dict[bytes, np.ndarray] = {}

    def remembered(z: np.ndarray) -> np.ndarray:
        if (key := z.tobytes()) not in known:
            known[key] = function(z)
        return known[key].copy()

    return remembered


def _smooth(forward: _Time, lag: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Rauch, Tung and Striebel's pass. Returns each z_n's (K, 1) mean and (K, K) root."""
    length, size = forward.mean.shape
    mean = np.zeros((length, size, 1))
    root = np.tile(np.eye(size), (length, 1, 1))
    # One sweep backwards shows each state all the data; each over all at once, one time more.
    if lag is None or lag >= length - 1:
        for n in range(length - 1, 0, -1):
            mean[n - 1] = forward.shift[n, :, None] + forward.gain[n] @ mean[n]
            factors = np.concatenate([forward.gain[n] @ root[n], forward.noise[n]], axis=1)
            root[n - 1] = triangular_root(factors)
    else:
        for _ in range(lag):
            mean[:-1] = (forward.shift[..., None] + forward.gain @ mean)[1:]
            factors = np.concatenate([forward.gain @ root, forward.noise], axis=2)[1:]
            root[:-1] = np.swapaxes(np.linalg.qr(transposed(factors), mode="r"), 1, 2)
    return mean, root


def tangent(function: Any, jacobian: Any, mean: np.ndarray, covariance: np.ndarray) -> Moments:
    """The extended filter's transform."""
    slope = jacobian(mean)
    return function(mean[None])[0], slope @ covariance @ slope.T, covariance @ slope.T
