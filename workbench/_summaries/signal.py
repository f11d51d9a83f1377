"""The posterior of a nonlinear measurement's signal, gain(n, x) + offset."""

from typing import Any

import numpy as np
from scipy import special

from workbench._approximation.linearisation import root_of
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.sensors import sensor_of
from workbench._numerics.nonlinear import Nonlinear

_POINTS = 512
_COMPARED = 16  # of those points


def signal_draws(part: Any, estimate: Estimate) -> np.ndarray:
    """(M, N, P) equally weighted values. Angles are taken near those of the estimated path."""
    gain = sensor_of(part).gain
    times = np.arange(len(estimate.state))
    assert gain is not None
    values = np.array([gain.values(times, path) for path in _paths(estimate)])
    if gain.angles:
        centre = gain.values(times, estimate.state)
        values = centre + gain.change(centre, values)
    return values + part.offset


@np.errstate(all="ignore")
def give_one_signal(one: Nonlinear, other: Nonlinear, estimate: Estimate) -> bool:
    """Whether two gains agree, to rounding, where the estimate puts the states.

    Their names and their code cannot tell: a lambda's meaning lies in what it refers to.
    """
    times = np.arange(len(estimate.state))
    sd = 0 if estimate.sd is None else estimate.sd
    for z in [0, *_normal_points(estimate.state.shape[1])[:_COMPARED]]:
        a, b = (np.array(f.function(times.copy(), estimate.state + sd * z)) for f in (one, other))
        if a.size != b.size or not np.allclose(a.ravel(), b.ravel(), 1e-10, 0, equal_nan=True):
            return False
    return True


def _paths(estimate: Estimate) -> Any:
    """(N, K) arrays whose rows follow each time's posterior."""
    if estimate.draws is not None:
        return estimate.draws.reshape(-1, *estimate.state.shape)
    if estimate.quantiles is not None and estimate.state.shape[1] == 1:
        return estimate.quantiles
    if estimate.covariance is None:
        raise ValueError("The estimate has no covariance or draws; use a method such as ep.")
    root = root_of(estimate.covariance)
    return (estimate.state + root @ z for z in _normal_points(estimate.state.shape[1]))


def _normal_points(size: int) -> np.ndarray:
    """Sobol's points, made to have just the mean and covariance of a standard normal."""
    from scipy.stats.qmc import Sobol

    points = special.ndtri(Sobol(size, scramble=False).random(_POINTS) + 0.5 / _POINTS)
    return points @ np.linalg.pinv(root_of(points.T @ points / _POINTS)).T
