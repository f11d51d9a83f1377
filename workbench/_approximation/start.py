"""Where the iterations on a nonlinear problem, or on angles, begin, if the user does not say."""

from typing import Any

import numpy as np

from workbench import priors
from workbench._approximation.gaussian_filter import filter_means, gaussian_filter, tangent
from workbench._approximation.linearisation import linearised
from workbench._approximation.update import is_exact
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.sensors import joined, sees_angles, sensor_of
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, is_per_time, parts_of

_VAGUE = priors.Gaussian(0.0, 1e6)


def extended_smoother(problem: Problem) -> Estimate:
    """The extended Kalman smoother of the nearest problem that it can treat."""
    return gaussian_filter(_treatable(problem), tangent)


def unwrapped(problem: Problem) -> Problem:
    """The same linear problem, with any angles moved by whole turns to follow that smoother."""
    if not sees_angles(problem.measurement):
        return problem
    return linearised(problem, extended_smoother(problem).state)


def as_filtered(problem: Problem) -> Problem:
    """The linear problem whose Kalman filter is this one's extended filter."""
    predicted, filtered = filter_means(_treatable(problem), tangent)
    return linearised(problem, filtered, seen_at=predicted)


def _treatable(problem: Problem) -> Problem:
    parts = [p for p in parts_of(problem.measurement) if is_built_in(p) or is_per_time(p)]
    if not parts:
        raise Declined(
            "A measurement with only a value and a proximal step gives no start; give one."
        )
    nearest = problem.replace(
        measurement=joined([_with_noise(part) for part in parts]),
        initial=_VAGUE if isinstance(problem.initial, str) else problem.initial,
        state_penalty=None,
    )
    try:
        nearest.state_space()
    except Declined:  # the prior gives a single step no law
        nearest = nearest.replace(prior=priors.Gaussian())
    return nearest


def _with_noise(part: Any) -> Any:
    if not is_exact(sensor_of(part).measurement):
        return part
    slight, variance = 1e-6 * (np.nanvar(part.y) or 1.0), part.variance
    identity = np.eye(variance.shape[-1]) if np.ndim(variance) > 1 else 1.0
    return part.replace(variance=variance + slight * identity)
