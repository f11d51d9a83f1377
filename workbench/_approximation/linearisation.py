"""The linear problem, with a drift and offsets, that stands in for a nonlinear one near a path."""

from typing import Any, NamedTuple

import numpy as np

from workbench import measurements, priors
from workbench._model.nonlinear.functions import Function, scales_of, transition_of
from workbench._model.nonlinear.sensors import joined, sees_angles, sensors_of
from workbench._model.problem import Problem
from workbench._numerics.nonlinear import wrapped

_ROUNDING = 1e-8  # of a function's values; what a line misses by less than this is no error


class Affine(NamedTuple):
    """f(n, x) = slope[n] x + intercept[n] + noise of covariance error[n], which may be None."""

    slope: np.ndarray
    intercept: np.ndarray
    error: np.ndarray | None = None


def linearised(
    problem: Problem,
    path: np.ndarray,
    covariance: np.ndarray | None = None,
    *,
    seen_at: np.ndarray | None = None,
) -> Problem:
    """With each function replaced by its tangent at the (N, K) path.

    Given the path's (N, K, K) covariance, the lines are instead those that fit best over those
    Gaussians. What they leave unexplained is then added to any Gaussian noise. Angles move by
    whole turns to lie near the path. `seen_at` is another path, for the gains' tangents alone.
    """

    def fitted(function: Function, times: np.ndarray, mean: np.ndarray) -> Affine:
        if covariance is None:
            return _tangent(function, times, mean)
        return _regression(function, times, mean, covariance[: len(times)])

    times = np.arange(len(path))
    scales = scales_of(problem.prior, problem.initial, problem.shape)
    parts = []
    seen_at = path if seen_at is None else seen_at
    for gain, part in sensors_of(problem.measurement, scales):
        if gain is not None:
            line = fitted(gain, times, seen_at)
            part = part.replace(gain=line.slope, offset=part.offset + line.intercept)
            part = _with_error(part, line.error)
        parts.append(_unwrapped(part, path) if sees_angles(part) else part)
    changes = {"measurement": joined(parts)}
    if (transition := transition_of(problem.transition, scales)) is not None:
        slope, intercept, error = fitted(transition, times[1:], path[:-1])
        changes["transition"] = _from_time_zero(slope)
        changes["drift"] = problem.drift + _from_time_zero(intercept)
        if error is not None:
            changes["prior"] = _with_error(problem.prior, _from_time_zero(error))
    return problem.replace(**changes)


def _unwrapped(part: Any, path: np.ndarray) -> Any:
    channels = part._channels()
    eta = channels.moments(path)[0]
    return part.replace(y=(eta + wrapped(channels.y - eta)).reshape(part.y.shape))


def _tangent(function: Function, times: np.ndarray, x: np.ndarray) -> Affine:
    slope = function.slopes(times, x)
    return Affine(slope, function.values(times, x) - np.einsum("npk,nk->np", slope, x))


def _regression(
    function: Function, times: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> Affine:
    """Statistical linearisation, by 2 K + 1 sigma points.

    By Stein's lemma the best slope is the mean Jacobian, which needs no inverse of the covariance.
    """
    size = mean.shape[1]
    reach = max(size + 1, 3)  # 3 matches a Gaussian's kurtosis; size + 1 keeps all weights positive
    weights = np.r_[1 - size / reach, np.full(2 * size, 0.5 / reach)]
    unit = np.sqrt(reach) * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    away = np.einsum("nkj,sj->snk", root_of(covariance), unit)
    values = np.array([function.values(times, mean + each) for each in away])
    values = values[0] + function.change(values[0], values)
    slope = np.tensordot(weights, [function.slopes(times, mean + each) for each in away], 1)
    level, rises = np.tensordot(weights, values, 1), np.einsum("npk,snk->snp", slope, away)
    misses = values - level - rises
    misses *= (np.abs(misses) > _ROUNDING * (np.abs(values) + np.abs(rises))).any(axis=0)
    error = np.einsum("s,snp,snq->npq", weights, misses, misses)
    return Affine(slope, level - np.einsum("npk,nk->np", slope, mean), error)


def root_of(covariance: np.ndarray) -> np.ndarray:
    """S with S S' = covariance, for (..., K, K) matrices that rounding may leave indefinite."""
    sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))[..., None]
    units = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / units / units.swapaxes(-1, -2))
    # The symmetric root, as eigenvectors alone may swing about from one iteration to the next.
    return sd * (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def _from_time_zero(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((1, *rows.shape[1:])), rows])


def _with_error(term: Any, error: np.ndarray | None) -> Any:
    if error is None or type(term) not in (measurements.Gaussian, priors.Gaussian):
        return term
    variance = term.variance
    matrix = variance if np.ndim(variance) > 1 else variance * np.eye(error.shape[-1])
    return term.replace(variance=matrix + error)
