"""Where the iterations on a nonlinear problem, or on angles, begin, if the user does not say."""

from contextlib import suppress
from typing import Any

import numpy as np

from workbench import priors
from workbench._approximation.gaussian_filter import filter_means, gaussian_filter, tangent
from workbench._approximation.linearisation import linearised
from workbench._approximation.update import is_exact
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.functions import NotFinite
from workbench._model.nonlinear.sensors import joined, sees_angles, sensor_of
from workbench._model.problem import Problem
from workbench._numerics.matrices import times, transposed
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, is_per_time, parts_of

_VAGUE = 1e4  # a free component's sd, in units of its scale
_NARROWER = (1e-4, 1e-8, 1e-12)
_SLIGHT = 1e-3  # the sd of an exact channel's noise, in units of its data's


def extended_smoother(problem: Problem) -> Estimate:
    """The extended Kalman smoother of the nearest problem that it can treat.

    Where that needs guessed variances, wide ones can throw the filter onto a far peak. So narrower
    ones are tried too, and the path with the least objective is kept.
    """
    paths = [gaussian_filter(_treatable(problem), tangent)]
    if not _needs_guesses(problem):
        return paths[0]
    for share in _NARROWER:
        with suppress(Declined, NotFinite):
            paths.append(gaussian_filter(_treatable(problem, share), tangent))
    objective = problem._nonlinear_objective()
    return min(paths, key=lambda path: objective.cost(path.state).value)


def unwrapped(problem: Problem) -> Problem:
    """The linear problem, with any angles moved by whole turns to follow that smoother."""
    if not sees_angles(problem.measurement):
        return problem
    return linearised(problem, extended_smoother(problem).state)


def as_filtered(problem: Problem) -> Problem:
    """The linear problem whose Kalman filter is this one's extended filter."""
    predicted, filtered = filter_means(_treatable(problem), tangent)
    return linearised(problem, filtered, seen_at=predicted)


def _needs_guesses(problem: Problem) -> bool:
    try:
        return problem.replace(state_penalty=None).state_space().step(0) is None
    except Declined:
        return True


def _treatable(problem: Problem, share: float = 1.0) -> Problem:
    """The problem with a law for each step, the first included. A guessed variance is scaled by
    `share`."""
    parts = [p for p in parts_of(problem.measurement) if is_built_in(p) or is_per_time(p)]
    if not parts:
        raise Declined(
            "A measurement with only a value and a proximal step gives no start; give one."
        )
    nearest = problem.replace(
        measurement=joined([_with_noise(part) for part in parts]), state_penalty=None
    )
    try:
        steps = nearest.state_space()._step_moments()[1].diagonal(axis1=1, axis2=2).max(axis=0)
    except Declined:  # the prior gives a single step no law
        steps = share * _resolution(nearest)
        nearest = nearest.replace(prior=priors.Gaussian(0.0, steps))
    if not nearest._free.any():
        return nearest
    # A gain that is nearly flat at zero says nothing of the scale, so the steps set a limit.
    scale = np.clip(_resolution(nearest), steps, np.where(steps > 0, _VAGUE**2 * steps, np.inf))
    return nearest._started(0.0, share * _VAGUE**2 * scale)


def _resolution(problem: Problem) -> np.ndarray:
    """(K,) about the variance that one time's data leave each component, near the first mean.

    One that they do not see is known through those that it moves. Failing that, it gets 1.
    """
    origin = np.full(problem.shape, getattr(problem.initial, "mean", 0.0))
    linear = linearised(problem.replace(transition=0.0), origin)
    precision = np.zeros(problem.shape[1])
    for part in filter(is_built_in, parts_of(linear.measurement)):
        block = part._entrywise()
        mix = np.eye(len(precision))[None] if block.matrix is None else block.matrix
        precision += times(transposed(mix) ** 2, block.penalty.first_sites()[1]).max(axis=0)
    if not precision.all() and len(origin) > 1:
        with suppress(NotFinite):
            model = problem.replace(prior=priors.Gaussian()).state_space()
            squares = model.jacobian(1, origin[0]) ** 2
            for _ in precision:
                precision = np.where(precision > 0, precision, precision @ squares)
    return 1 / np.where(precision > 0, precision, 1)


def _with_noise(part: Any) -> Any:
    """The measurement, with slight noise in each channel if some observation has none."""
    if not is_exact(sensor_of(part).measurement):
        return part
    y = np.ma.masked_invalid(part.y.reshape(len(part.y), -1))
    sizes = np.ma.where(y.ptp(axis=0) > 0, y.std(axis=0), abs(y).max(axis=0)).filled(0)
    slight = (_SLIGHT * np.where(sizes > 0, sizes, 1)) ** 2
    added = np.diag(slight) if np.ndim(part.variance) > 1 else slight
    return part.replace(variance=part.variance + added)
