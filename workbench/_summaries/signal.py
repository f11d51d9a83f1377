"""A measurement's signal, gain x + offset: its matrix, or draws of it if the gain is nonlinear."""

from typing import Any

import numpy as np
from scipy import special

from workbench import measurements
from workbench._approximation.linearisation import root_of
from workbench._model.estimate import Estimate
from workbench._model.nonlinear.sensors import sensor_of

_POINTS = 512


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


def channel_gain(part: Any) -> np.ndarray:
    """(1 or N, P, K), in the user's own channels: `Channels` whitens correlated noise."""
    if isinstance(part, measurements.Fourier):
        return part._channels().gain
    gain = np.asarray(part.gain)
    size = part.shape[1]
    if gain.ndim > 1:
        return gain.reshape(-1, *gain.shape[-2:])
    one_channel = isinstance(part, measurements.Spikes) or part.y.size == len(part.y)
    return gain.reshape(1, 1, size) if one_channel else (gain * np.eye(size))[None]


def _paths(estimate: Estimate) -> Any:
    """(N, K) arrays whose rows follow each time's posterior."""
    if estimate.draws is not None:
        return estimate.draws.reshape(-1, *estimate.state.shape)
    if estimate.quantiles is not None and estimate.state.shape[1] == 1:
        return estimate.quantiles
    if estimate.covariance is None:
        raise ValueError("The estimate has no covariance or draws; use a method such as ep.")
    root = root_of(estimate.covariance)
    return (estimate.state + root @ z for z in normal_points(estimate.state.shape[1]))


def normal_points(size: int) -> np.ndarray:
    """Sobol's points, made to have just the mean and covariance of a standard normal."""
    from scipy.stats.qmc import Sobol

    points = special.ndtri(Sobol(size, scramble=False).random(_POINTS) + 0.5 / _POINTS)
    return points @ np.linalg.pinv(root_of(points.T @ points / _POINTS)).T
