"""The objective of a nonlinear problem."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from workbench._model.nonlinear.functions import Function, scattered
from workbench._model.nonlinear.sensors import sensors_of, with_times
from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench.measurements._base import measurement_blocks


class Cost(NamedTuple):
    """A path's objective if it met its bounds and equality constraints, and the summed distance by
    which it misses them."""

    value: float
    violation: float

    @property
    def objective(self) -> float:
        return math.inf if self.violation else self.value


class Objective:
    """The problem's own terms, applied to the true steps and predictors of (N, K) states.

    `known` holds the drift, and the transition too unless `transition` is given.
    """

    def __init__(
        self, measurement: Any, priors: list[Block], known: Dynamics, transition: Function | None
    ) -> None:
        self.times = np.arange(known.shape[0])
        self.sensors = sensors_of(measurement)
        self.transition = transition
        self._priors = priors
        self._known = known
        self._losses = [
            Model(measurement_blocks(part), Dynamics(0.0, part.shape)) for _, part in self.sensors
        ]

    def dynamics(self, x: np.ndarray) -> Dynamics:
        """Linear dynamics that give these states their true steps."""
        known = self._known
        if self.transition is None:
            return known
        carried = np.zeros(x.shape) if known.drift is None else known.drift.copy()
        carried[1:] += self.transition.values(self.times[1:], x[:-1])
        return Dynamics(0.0, x.shape, carried)

    def cost(self, x: np.ndarray) -> Cost:
        costs = [_cost(model, path) for model, path in self._terms(x)]
        return Cost(*map(math.fsum, zip(*costs, strict=True)))

    def noise(self, x: np.ndarray) -> float:
        """About how far the functions' own errors move the value at these states."""
        total = 0.0
        functions = [self.transition, *(gain for gain, _ in self.sensors)]
        for function, (model, path) in zip(functions, self._terms(x), strict=True):
            if function is None:
                continue
            # A state's error is one in its step, as the model holds where it was carried from.
            first = 1 if function is self.transition else 0
            errors = np.zeros(path.shape)
            errors[first:] = function.noise(self.times[first:], x[: len(x) - first])
            value = _cost(model, path).value
            total += max(
                abs(_cost(model, path + errors * signs).value - value)
                for signs in scattered(3, *path.shape)
            )
        return total

    def check_jacobians(self, x: np.ndarray) -> None:
        """Raise `ValueError` if a function, or its Jacobian, is at fault along this path."""
        for function, times in with_times(self.transition, self.sensors, len(x)):
            function.probe(times, x[: len(times)])
            function.check_jacobian(times, x[: len(times)])

    def _terms(self, x: np.ndarray) -> Iterator[tuple[Model, np.ndarray]]:
        yield Model(self._priors, self.dynamics(x)), x
        for sensor, loss in zip(self.sensors, self._losses, strict=True):
            yield loss, sensor.predictors(self.times, x)


def _cost(model: Model, path: np.ndarray) -> Cost:
    if (value := model.objective(path)) < math.inf:
        return Cost(value, 0.0)
    value = violation = 0.0
    steps = model.steps(path)
    for block in model._blocks:
        argument = block.apply(path, steps)
        nearest = block.penalty.snap(argument, np.inf)
        value += block.penalty.value(nearest)
        violation += float(np.abs(argument - nearest).sum())
    return Cost(value, violation)
