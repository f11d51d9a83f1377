"""What every form of the smoother does.

Each sweeps back in time to learn what the future says about a state, and then forward, choosing
each step and adding it to the path. So an exact step stays exact, and so does a forecast.
"""

from typing import NamedTuple

import numpy as np

from workbench._numerics.layout import LinearMap

NOTHING = np.empty((0, 0))  # for a kernel's output that is not wanted


class Solution(NamedTuple):
    """The (N, K) `states` z; their `entries` A z; and, if asked for, each entry's multiplier.

    That is weight * entry - linear term, or its limit where the entry is exact.
    """

    states: np.ndarray
    entries: np.ndarray
    multipliers: np.ndarray | None = None


class Variances(NamedTuple):
    """Variances of the (N, K) `states` and of every entry; `accuracy` is as for `Form.factor`."""

    states: np.ndarray
    entries: np.ndarray
    accuracy: float = 1.0


def linear_terms(weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """For weight (a - centre)^2 / 2: weight * centre, or the centre where the entry is exact."""
    return np.where(weights < np.inf, weights, 1) * centres


class Form:
    """One way to factor A' diag(weights) A. `Smoother` says what each method gives."""

    weights: np.ndarray  # those of the last `factor`

    def __init__(self, linear_map: LinearMap) -> None:
        self.map = linear_map

    def factor(self, weights: np.ndarray) -> float:
        """Returns the accuracy: the least share of a pivot that is not lost to cancellation.

        It is -1 if the system is not positive definite, and NaN if this form cannot tell.
        """
        raise NotImplementedError

    def solve(self, linear: np.ndarray, multipliers: bool) -> Solution:
        raise NotImplementedError

    def means(self, linear: np.ndarray) -> Solution:
        if self.map.dynamics.drift is None:
            return self.solve(linear, False)
        at_zero = self.map.entries(np.zeros(self.map.shape))
        found = self.solve(linear - linear_terms(self.weights, at_zero), False)
        return Solution(found.states, found.entries + at_zero)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.deviations(rng.standard_normal((count, *self.map.shape)))

    def deviations(self, noise: np.ndarray) -> np.ndarray:
        """(R, N, K) draws of the states about their mean, from as many standard normal numbers."""
        raise NotImplementedError

    def variances(self) -> Variances:
        raise NotImplementedError

    def covariances(self) -> np.ndarray:
        """(N, K, K), for independent components; a form whose components interact overrides it."""
        return self.variances().states[:, :, None] * np.eye(self.map.shape[1])

    def log_determinant(self) -> float:
        raise NotImplementedError


class InformationForm(Form):
    """The forms that add up information. Their passes take R right-hand sides at once.

    Attributes:
        variance: (N, K), of each step's entries given the state before; zero where exact.
    """

    variance: np.ndarray

    def backward(
        self, on_states: np.ndarray, on_steps: np.ndarray, multipliers: np.ndarray = NOTHING
    ) -> np.ndarray:
        """(R, N, K): each step if the state before it were zero.

        The linear terms are (R, N, K) on the states and (N, K) on the steps. If R = 1, the two
        passes can write the exact steps' `multipliers`, (N, K).
        """
        raise NotImplementedError

    def forward(self, steps: np.ndarray, multipliers: np.ndarray = NOTHING) -> np.ndarray:
        """Turn the result of `backward` into the steps, in place, and return the states."""
        raise NotImplementedError

    def solve(self, linear: np.ndarray, multipliers: bool) -> Solution:
        on_observed, on_steps = self.map.parts(linear)
        of_exact = np.empty(self.map.shape) if multipliers else NOTHING
        steps = self.backward(self.map.apply_transpose(on_observed)[None], on_steps, of_exact)
        states = self.forward(steps, of_exact)[0]
        entries = np.concatenate((self.map.observe(states), steps), axis=None)
        if not multipliers:
            return Solution(states, entries)
        exact = self.weights == np.inf
        found = np.where(exact, 0.0, self.weights) * entries - linear
        np.copyto(self.map.parts(found)[1], of_exact, where=self.map.parts(exact)[1])
        return Solution(states, entries, found)

    def deviations(self, noise: np.ndarray) -> np.ndarray:
        return self.forward(noise * np.sqrt(self.variance))

    def log_determinant(self) -> float:
        return -float(np.log(self.variance[self.variance > 0]).sum())
