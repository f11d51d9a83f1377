"""A problem as a filter or a smoother reads it: one time after another."""

from functools import cached_property
from typing import Any

import numpy as np

from workbench._model.drifted import Drifted
from workbench._model.observations import Observations
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.law import Law
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, parts_of
from workbench.measurements._channels import Channels
from workbench.measurements._per_time import derivatives_of, log_likelihood_of, takes_a_time
from workbench.priors._base import require_built_in


class StateSpace:
    """x_n = transition(n) x_(n-1) + w_n, seen through p(y_n | x_n). Times count from 0.

    `Problem.state_space` makes one. Its densities keep all their constants. Here a step w_n
    includes the problem's drift.

    Attributes:
        shape: (N, K).
    """

    def __init__(self, measurement: Any, prior: Any, initial: Any, dynamics: Dynamics) -> None:
        self.shape = dynamics.shape
        self._dynamics = dynamics
        self._prior = require_built_in(prior)
        self._initial = initial
        parts = parts_of(measurement)
        self._ours = [part for part in parts if is_built_in(part)]
        self._theirs = [part for part in parts if not is_built_in(part)]
        for part in self._theirs:
            if not takes_a_time(part, "log_likelihood"):
                raise Declined(
                    f"measurement {type(part).__name__} gives no likelihood for a single time; "
                    "give it log_likelihood(n, x), or use admm."
                )
        # Row 0 of a prior that varies in time may be a filler, if `initial` takes its place.
        self._constant = None if self._prior._varies() else self._prior._law(self.shape, 0)
        drift = dynamics.drift
        self._varies = not self._constant or (drift is not None and (drift[1:] != drift[1:2]).any())
        self._later = self._law(slice(1, None) if self._varies else self.shape[0] - 1)
        self._laws: dict[int, Law | None] = {}

    def transition(self, n: int) -> np.ndarray:
        """(K, K), acting on x_(n-1). It is zero at n = 0."""
        matrix = self._transitions[min(self._time(n), len(self._transitions) - 1)]
        return matrix.copy() if n else np.zeros(matrix.shape)

    def advance(self, n: int, x: Any) -> np.ndarray:
        """(M, K): where the (M, K) states at n - 1 go before the step. It is zero at n = 0."""
        return self._cloud(x) @ self.transition(n).T

    def jacobian(self, n: int, x: Any) -> np.ndarray:
        """The (K, K) derivative of `advance` at one state."""
        self._state(x)
        return self.transition(n)

    def step(self, n: int) -> Law | None:
        """The law of w_n. At n = 0 it is the first state's, or None if that is free.

        Raises `Declined` for a first state that is free in only some components.
        """
        if self._time(n) == 0 and self._initial is not None:
            if isinstance(self._initial, str):
                return None
            return self._initial._law((1, self.shape[1]), 0)
        if not self._varies and (n or self._dynamics.drift is None):
            return self._later
        if n not in self._laws:
            self._laws[n] = self._law(n)
        return self._laws[n]

    def log_likelihood(self, n: int, x: Any) -> np.ndarray:
        """(M,) values of log p(y_n | x) for (M, K) states; 0 if all of y_n is missing."""
        states = self._cloud(x)
        logs = self._constants[self._time(n)] - self._observed.losses(n, states)
        for part in self._theirs:
            logs += log_likelihood_of(part, n, states.copy())
        return logs

    def derivatives(self, n: int, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The gradient (K,) and Hessian (K, K) of `log_likelihood` at one state."""
        state = self._state(x)
        gradient, hessian = np.zeros(len(state)), np.zeros((len(state), len(state)))
        for matrix, slopes, curvatures in self._observed.expansions(self._time(n), state):
            gradient -= slopes.dot(matrix)
            hessian -= (matrix.T * curvatures).dot(matrix)
        for part in self._theirs:
            slopes, bends = derivatives_of(part, n, state.copy())
            gradient = gradient + slopes
            hessian = hessian + bends
        return gradient, hessian

    @cached_property
    def channels(self) -> tuple[Channels, ...]:
        """The measurements as plain arrays, one `Channels` for each modality.

        Raises `Declined` for a user's own measurement, which has none.
        """
        if self._theirs:
            name = type(self._theirs[0]).__name__
            raise Declined(f"measurement {name} is not built in, so it has no plain arrays.")
        return tuple(part._channels() for part in self._ours)

    def _prepare(self) -> None:
        """Do now what is otherwise done on first use, so that a timed method is spared it."""
        _ = self._transitions, self._observed, self._constants, self._theirs or self.channels

    def _law(self, rows: int | slice) -> Law:
        law = self._constant or self._prior._law(self.shape, rows)
        drift = self._dynamics.drift
        return law if drift is None else Drifted(law, drift[rows])

    def _cloud(self, x: Any) -> np.ndarray:
        states = np.require(x, float, ["C", "W"])
        if states.ndim != 2 or states.shape[1] != self.shape[1]:
            raise ValueError(f"x has shape {np.shape(x)}; give shape (M, {self.shape[1]}).")
        return states

    def _state(self, x: Any) -> np.ndarray:
        state = np.require(x, float, ["C", "W"])
        if state.shape != self.shape[1:]:
            raise ValueError(
                f"x has shape {np.shape(x)}; give one state, of shape {self.shape[1:]}."
            )
        return state

    def _time(self, n: int) -> int:
        # Compiled code does not check its indices.
        if not 0 <= n < self.shape[0]:
            raise IndexError(f"n is {n}; times run from 0 to {self.shape[0] - 1}.")
        return n

    @cached_property
    def _transitions(self) -> np.ndarray:
        return self._dynamics.matrices()

    @cached_property
    def _observed(self) -> Observations:
        return Observations([part._entrywise() for part in self._ours], self.shape[1])

    @cached_property
    def _constants(self) -> np.ndarray:
        return sum((part._log_constants() for part in self._ours), np.zeros(self.shape[0]))

    def _step_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """(N, K) means and (1 or N, K, K) finite covariances of the steps, for n >= 1.

        They are the prior's, without the drift. Row 0 repeats another, as the first state has a
        law of its own.
        """
        later = self._prior._law(self.shape, slice(1, None))
        means = np.zeros(self.shape)
        covariances = later._typical_covariance()
        means[1:] = later.mean
        if covariances.ndim == 2:
            return means, covariances[None].copy()
        filler = covariances[:1] if len(covariances) else np.eye(self.shape[1])[None]
        return means, np.concatenate([filler, covariances])
