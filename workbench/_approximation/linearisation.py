"""The linear problem, with a drift and offsets, that stands in for a nonlinear one near a path."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from workbench._model.nonlinear.functions import Function, scales_of, transition_of
from workbench._model.nonlinear.sensors import joined, sees_angles, sensors_of
from workbench._model.problem import Problem
from workbench._numerics.nonlinear import wrapped

# A line that misses a gain by more noise sds than this, over a Gaussian posterior, discredits it.
MOST_MISS = 3.0


class Affine(NamedTuple):
    """f(n, x) = slope[n] x + intercept[n] + error[n] z, for a standard normal z of E components.

    The arrays are (N, P, K), (N, P) and (N, P, E). A tangent has E = 0.
    """

    slope: np.ndarray
    intercept: np.ndarray
    error: np.ndarray


class Errors(NamedTuple):
    """The `Affine.error` of a problem's transition, and of each modality's gain. Where those were
    linear already, E = 0."""

    transition: np.ndarray
    gains: list[np.ndarray]


def linearised(problem: Problem, path: np.ndarray, *, seen_at: np.ndarray | None = None) -> Problem:
    """With each function replaced by its tangent at the (N, K) path.

    Angles move by whole turns to lie near the path. `seen_at` is another path, for the gains'
    tangents alone.
    """
    return with_lines(problem, path, tangent, seen_at)[0]


def with_lines(
    problem: Problem,
    path: np.ndarray,
    fit: Callable[[Function, np.ndarray, np.ndarray], Affine],
    seen_at: np.ndarray | None = None,
) -> tuple[Problem, Errors]:
    """The problem with `fit(function, times, states)` in each function's place, and what those
    lines leave out. The other arguments are those of `linearised`."""
    times = np.arange(len(path))
    scales = scales_of(problem.prior, problem.initial, problem.shape)
    errors = Errors(np.empty((*path.shape, 0)), [])
    parts = []
    for gain, part in sensors_of(problem.measurement, scales):
        error = np.empty((len(path), 0, 0))
        if gain is not None:
            slope, intercept, error = fit(gain, times, path if seen_at is None else seen_at)
            part = part.replace(gain=slope, offset=part.offset + intercept)
        parts.append(_unwrapped(part, path) if sees_angles(part) else part)
        errors.gains.append(error)
    changes = {"measurement": joined(parts)}
    if (transition := transition_of(problem.transition, scales)) is not None:
        slope, intercept, error = map(_from_time_zero, fit(transition, times[1:], path[:-1]))
        changes |= {"transition": slope, "drift": problem.drift + intercept}
        errors = errors._replace(transition=error)
    return problem.replace(**changes), errors


def _unwrapped(part: Any, path: np.ndarray) -> Any:
    """The angles, with whole turns added to their offset to bring them near the path."""
    channels = part._channels()
    away = np.nan_to_num(channels.y - channels.moments(path)[0])
    return part.replace(offset=part.offset + (away - wrapped(away)))


def tangent(function: Function, times: np.ndarray, x: np.ndarray) -> Affine:
    slope = function.slopes(times, x)
    intercept = function.values(times, x) - np.einsum("npk,nk->np", slope, x)
    return Affine(slope, intercept, np.empty((*intercept.shape, 0)))


def root_of(covariance: np.ndarray) -> np.ndarray:
    """S with S S' = covariance, for (..., K, K) matrices that rounding may leave indefinite."""
    sd = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1)))[..., None]
    units = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / units / units.swapaxes(-1, -2))
    # The symmetric root, as eigenvectors alone may swing about from one iteration to the next.
    return sd * (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def _from_time_zero(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((1, *rows.shape[1:])), rows])
