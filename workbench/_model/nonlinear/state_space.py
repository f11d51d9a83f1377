"""A nonlinear problem as a filter reads it."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from workbench import priors
from workbench._model.nonlinear.differences import Scales
from workbench._model.nonlinear.functions import Function, scales_of, scattered
from workbench._model.nonlinear.sensors import sensors_of, with_times
from workbench._model.state_space import StateSpace
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.nonlinear import NEEDS_LINEAR, Nonlinear
from workbench._support.errors import Declined


def view_of(measurement: Any) -> StateSpace:
    """A linear measurement's likelihood, time by time."""
    return StateSpace(measurement, priors.Gaussian(), None, Dynamics(0.0, measurement.shape))


def _near_the_start(initial: Any, scales: Scales, count: int) -> np.ndarray:
    """(count, K) states that all differ, and that a method might well visit."""
    centre = initial.mean if isinstance(initial, priors.Gaussian) else 0.0
    spread = np.maximum(scales.step, np.minimum(scales.extent, 0.1 * np.abs(centre)))
    spread = np.where(spread > 0, spread, 1e-3 * scales.extent)
    return centre + spread * scattered(count, np.size(scales.step))


class NonlinearStateSpace(StateSpace):
    """x_n = advance(n, x_(n-1)) + w_n. Whatever would read it as linear raises `Declined`.

    `dynamics` holds the drift, and the transition too unless `function` is given.
    """

    def __init__(
        self,
        measurement: Any,
        prior: Any,
        initial: Any,
        dynamics: Dynamics,
        function: Function | None,
    ) -> None:
        scales = scales_of(prior, initial, dynamics.shape)
        sensors = sensors_of(measurement, scales)
        self._function = None if function is None else replace(function, scales=scales)
        for each, times in with_times(self._function, sensors, dynamics.shape[0]):
            each.probe(times, _near_the_start(initial, scales, len(times)))
        super().__init__(measurement, prior, initial, dynamics)
        self._matrices = dynamics.matrices()
        self._sensors = [(each, view_of(each.measurement)) for each in sensors]
        self._scales = scales

    def advance(self, n: int, x: Any) -> np.ndarray:
        if self._function is None or self._time(n) == 0:
            return self._cloud(x) @ self._matrix(n).T
        return self._function.values(n, self._cloud(x))

    def jacobian(self, n: int, x: Any) -> np.ndarray:
        state = self._state(x)[None]
        if self._function is None or self._time(n) == 0:
            return self._matrix(n)
        if n in (1, self.shape[0] - 1):  # a check at every time would double a filter's work
            self._function.check_jacobian(n, state)
        return self._function.slopes(n, state)[0]

    def log_likelihood(self, n: int, x: Any) -> np.ndarray:
        n = self._time(n)
        states = self._cloud(x)
        logs = [view.log_likelihood(n, each.predictors(n, states)) for each, view in self._sensors]
        return np.sum(logs, axis=0)

    def derivatives(self, n: int, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The gradient (K,), and its (K, K) derivative by differences."""
        n = self._time(n)
        state = self._state(x)
        size = len(state)

        def gradients(_: np.ndarray, states: np.ndarray) -> np.ndarray:
            return np.array([self._gradient(n, each) for each in states])

        gradient = Function(Nonlinear(gradients, size), "gradient", size, scales=self._scales)
        hessian = gradient.slopes(n, state[None])[0]
        return self._gradient(n, state), (hessian + hessian.T) / 2

    def _gradient(self, n: int, state: np.ndarray) -> np.ndarray:
        return sum(
            view.derivatives(n, each.predictors(n, state[None])[0])[0] @ each.slopes(n, state)
            for each, view in self._sensors
        )  # type: ignore[return-value]

    def _matrix(self, n: int) -> np.ndarray:
        matrix = self._matrices[min(self._time(n), len(self._matrices) - 1)]
        return matrix.copy() if n else np.zeros(matrix.shape)

    def _prepare(self) -> None:
        for _, view in self._sensors:
            view._prepare()

    def _decline(self) -> NoReturn:
        raise Declined(NEEDS_LINEAR)

    channels = _transitions = _observed = property(_decline)  # type: ignore[assignment]
