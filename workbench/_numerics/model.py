"""An objective as solvers see it: blocks, and the dynamics that link them."""

from typing import Any

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.penalty import Differentiable
from workbench._support.checks import as_path

# A step is a difference of states, so it meets a bound or an exact value only up to their rounding.
_SLACK = 1e-8


class Model:
    """The sum over blocks of f(M x). A `Problem` is one; so is an online window."""

    def __init__(self, blocks: list[Block], dynamics: Dynamics) -> None:
        self._blocks, self._dynamics = blocks, dynamics

    def steps(self, x: Any) -> np.ndarray:
        """The (N, K) steps w of the states x."""
        return self._dynamics.steps(as_path("x", x, self._dynamics.shape))

    @np.errstate(over="ignore", invalid="ignore")
    def objective(self, x: Any) -> float:
        """The negative log-posterior of the states x, up to a constant.

        It is infinite if x breaks a bound or an exact value by more than 1e-8 of that
        component's size.
        """
        states = as_path("x", x, self._dynamics.shape)
        steps = self._dynamics.steps(states)
        total = 0.0
        for block in self._blocks:
            argument = block.apply(states, steps)
            value = block.penalty.value(argument)
            if value == np.inf and np.isfinite(states).all():
                size = np.abs(states.T, order="C").max(axis=1)
                slack = _SLACK * (size + 1e-4 * size.max())
                if block.on_steps and self._dynamics.full is not None:
                    slack = slack + np.abs(self._dynamics.full).max(axis=0) @ slack
                if block.matrix is not None:
                    slack = np.abs(block.matrix) @ slack
                value = block.penalty.value(block.penalty.snap(argument, slack))
            total += value
        return total

    def gradient(self, x: Any) -> np.ndarray:
        """The (N, K) gradient of `objective`. Raises `Declined` unless every term is smooth."""
        states = as_path("x", x, self._dynamics.shape)
        steps = self._dynamics.steps(states)
        by_states, by_steps = np.zeros((2, *states.shape))
        for block in self._blocks:
            slopes = Differentiable.require(block.penalty).gradient(block.apply(states, steps))
            (by_steps if block.on_steps else by_states)[block.rows] += block.apply_transpose(slopes)
        return by_states - self._dynamics.carried_back(by_steps) + by_steps
