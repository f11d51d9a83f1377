"""Components that do not interact: a scalar backward information filter for each, in time N K.

It is the recursion of `information` (Mayne, 1966) in a form that subtracts nothing, so any range of
positive weights keeps its digits. With W the weight of step n and V that of its data,

    S_n = C^2 V + (D^2 kept S)_(n+1),    variance = 1 / (S + W),    kept = W / (S + W).

The kernels run over flattened arrays, in which the time before entry i is at i - K. On wide
states ADMM is 1.8 times as fast as with `information` on the components laid end to end.
"""

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._numerics.layout import LinearMap
from workbench._numerics.smoother.form import NOTHING, InformationForm, Variances


class Scalar(InformationForm):
    def __init__(self, linear_map: LinearMap) -> None:
        super().__init__(linear_map)
        assert linear_map.dynamics.diagonal is not None
        transition = linear_map.dynamics.diagonal.ravel()
        self._squared_gain = None if linear_map.gain is None else linear_map.gain**2
        self._stored = transition, *np.empty((3, len(transition)))
        self.variance = self._stored[1].reshape(linear_map.shape)

    def factor(self, weights: np.ndarray) -> float:
        self.weights = weights
        observed, steps = self.map.parts(weights)
        if self._squared_gain is not None and observed.max() == np.inf:
            return np.nan
        measured = self.map.apply_transpose(observed, self._squared_gain).ravel()
        return _factor(self._stored, measured, steps.ravel(), self.map.shape[1])

    def backward(
        self, on_states: np.ndarray, on_steps: np.ndarray, multipliers: np.ndarray = NOTHING
    ) -> np.ndarray:
        steps = on_states.copy()
        _backward(self._stored, on_steps.ravel(), steps, multipliers.ravel())
        return steps

    def forward(self, steps: np.ndarray, multipliers: np.ndarray = NOTHING) -> np.ndarray:
        states = np.empty(steps.shape)
        _forward(self._stored, steps, states, multipliers.ravel())
        return states

    def variances(self) -> Variances:
        states, steps = np.empty(self.map.shape), np.empty(self.map.shape)
        _variances(self._stored, states.shape[1], states.ravel(), steps.ravel())
        observed = self.map.observe(states, self._squared_gain)
        return Variances(states, np.concatenate((observed, steps), axis=None))


@kernel
def _factor(stored: tuple, measured: np.ndarray, weights: np.ndarray, size: int) -> float:
    transition, variance, kept, information = stored
    count = len(weights)
    definite = finite = True
    for i in range(count - 1, -1, -1):
        total = measured[i]
        if i + size < count:
            total += transition[i + size] ** 2 * information[i + size] * kept[i + size]
        pivot = total + weights[i]
        free = 0 < pivot < np.inf  # or else the step is exact, or nothing determines it
        variance[i] = 1 / pivot if free else 0.0
        kept[i] = weights[i] * variance[i] if free else 1.0
        information[i] = total
        definite &= pivot > 0
        finite &= total < 1e290
    return np.nan if not finite else 1.0 if definite else -1.0


@kernel
def _backward(
    stored: tuple, on_steps: np.ndarray, steps: np.ndarray, multipliers: np.ndarray
) -> None:
    transition, variance, kept, information = stored
    size = steps.shape[2]
    count = len(on_steps)
    for side in range(len(steps)):
        vector = steps[side].ravel()  # the information vector, overwritten by the steps
        for i in range(count - 1, -1, -1):
            own, linear = vector[i], on_steps[i]
            free = variance[i] != 0
            if i >= size:
                shift = linear * information[i] * (variance[i] if free else 1.0)
                vector[i - size] += transition[i] * kept[i] * own - transition[i] * shift
            vector[i] = variance[i] * (own + linear) if free else linear
            if len(multipliers):
                multipliers[i] = own


@kernel
def _forward(
    stored: tuple, all_steps: np.ndarray, all_states: np.ndarray, multipliers: np.ndarray
) -> None:
    transition, variance, kept, information = stored
    size = all_steps.shape[2]
    for side in range(len(all_steps)):
        steps, states = all_steps[side].ravel(), all_states[side].ravel()
        for i in range(len(steps)):
            before = states[i - size] if i >= size else 0.0
            states[i] = transition[i] * kept[i] * before + steps[i]
            steps[i] -= information[i] * variance[i] * transition[i] * before
            if len(multipliers):
                multipliers[i] -= information[i] * states[i]


@kernel
def _variances(stored: tuple, size: int, states: np.ndarray, steps: np.ndarray) -> None:
    transition, variance, kept, information = stored
    for i in range(len(states)):
        predicted = transition[i] ** 2 * states[i - size] if i >= size else 0.0
        states[i] = variance[i] + kept[i] ** 2 * predicted
        steps[i] = variance[i] + (information[i] * variance[i]) ** 2 * predicted
