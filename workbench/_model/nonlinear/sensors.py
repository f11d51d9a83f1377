"""A measurement with a nonlinear gain h, as a linear measurement of the predictors h(n, x)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from workbench._model.nonlinear.differences import Scales
from workbench._model.nonlinear.functions import UNKNOWN, Function
from workbench._numerics.nonlinear import Nonlinear
from workbench.measurements._base import Joint, is_built_in, parts_of, simulated
from workbench.measurements._von_mises import VonMises


class Sensor(NamedTuple):
    """One modality. `measurement` sees the values of `gain`; if that is None, the states."""

    gain: Function | None
    measurement: Any

    def predictors(self, n: Any, x: np.ndarray) -> np.ndarray:
        return x if self.gain is None else self.gain.values(n, x)

    def slopes(self, n: int, state: np.ndarray) -> np.ndarray:
        """The (P, K) Jacobian of the predictors at one state."""
        return np.eye(len(state)) if self.gain is None else self.gain.slopes(n, state[None])[0]


def has_nonlinear_gain(part: Any) -> bool:
    return isinstance(getattr(part, "gain", None), Nonlinear) and is_built_in(part)


def sees_angles(measurement: Any) -> bool:
    return any(isinstance(p, VonMises) and is_built_in(p) for p in parts_of(measurement))


def sensor_of(part: Any, scales: Scales = UNKNOWN) -> Sensor:
    if not has_nonlinear_gain(part):
        return Sensor(None, part)
    plain = part.replace(gain=1.0)
    return Sensor(Function(part.gain, "gain", plain.shape[1], sees_angles(part), scales), plain)


def sensors_of(measurement: Any, scales: Scales = UNKNOWN) -> list[Sensor]:
    return [sensor_of(part, scales) for part in parts_of(measurement)]


def with_times(
    transition: Function | None, sensors: Sequence[Sensor], length: int
) -> list[tuple[Function, np.ndarray]]:
    """Each nonlinear function of a problem, and the times at which it acts."""
    times = np.arange(length)
    every = [(transition, times[1:]), *((gain, times) for gain, _ in sensors)]
    return [(function, at) for function, at in every if function is not None]


def joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else Joint(tuple(parts))


def observe(measurement: Any, rng: np.random.Generator, states: np.ndarray) -> Any:
    """A copy of the measurement, with new data drawn from these (N, K) states."""
    times = np.arange(len(states))
    parts = []
    for sensor in sensors_of(measurement):
        if sensor.gain is not None:
            sensor.gain.probe(times, states)
        drawn = simulated(sensor.measurement, rng, np.array(sensor.predictors(times, states)))
        parts.append(drawn if sensor.gain is None else drawn.replace(gain=sensor.gain.given))
    return joined(parts)
