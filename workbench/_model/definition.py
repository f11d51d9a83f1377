"""What a problem is: its terms, its objective, and its view as a state-space model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from workbench import priors
from workbench._model.nonlinear.functions import transition_of
from workbench._model.nonlinear.sensors import has_nonlinear_gain
from workbench._model.nonlinear.state_space import NonlinearStateSpace
from workbench._model.state_space import StateSpace
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench._numerics.nonlinear import NEEDS_LINEAR, Nonlinear
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench._term import Described, require_term
from workbench.measurements._base import (
    index_of,
    measurement_blocks,
    parts_of,
    require_measurement,
)
from workbench.priors._base import prior_block

if TYPE_CHECKING:
    import pandas as pd

AnyProblem = TypeVar("AnyProblem", bound="Definition")


@dataclass(frozen=True, eq=False, repr=False)
class Definition(Described, Model):
    """The part of a `Problem` that needs no solver, which the rest of this package reads."""

    measurement: Any
    prior: Any
    transition: Values = 1.0
    initial: Any = None
    state_penalty: Any = None
    drift: Values = 0.0

    def __post_init__(self) -> None:
        require_measurement(self.measurement)
        require_term("prior", self.prior, "priors.Gaussian()")
        if not (self.initial is None or isinstance(self.initial, priors.Gaussian)) and not (
            isinstance(self.initial, str) and self.initial == "free"
        ):
            raise ValueError(
                f'initial is {self.initial!r}; give None, "free" or a priors.Gaussian.'
            )
        drift = checks.per_entry("drift", checks.numbers("drift", self.drift), self.shape)
        self._store(drift=drift, transition=self._checked_transition())
        if not self.is_linear:
            self._prior_blocks()
            self._linear_dynamics()
            return
        _ = self._blocks
        self._store(_dynamics=self._linear_dynamics())

    def _checked_transition(self) -> Values:
        if not isinstance(self.transition, Nonlinear):
            return checks.numbers("transition", self.transition)
        if self.transition.size != self.shape[1]:
            raise ValueError(
                f"transition has size {self.transition.size}, but the measurement sees "
                f"{self.shape[1]} component(s); give its gain a column for each component."
            )
        return self.transition

    @property
    def is_linear(self) -> bool:
        """False if the transition or some gain is `Nonlinear`."""
        curved = any(map(has_nonlinear_gain, parts_of(self.measurement)))
        return not (curved or isinstance(self.transition, Nonlinear))

    @cached_property
    def _dynamics(self) -> Dynamics:  # type: ignore[override]
        """A linear problem stores its own. A nonlinear one has neither these nor `_blocks`, so
        whatever would read it as linear declines it."""
        raise Declined(NEEDS_LINEAR)

    def _linear_dynamics(self) -> Dynamics:
        """The drift, and the transition unless it is `Nonlinear`."""
        transition = 0.0 if isinstance(self.transition, Nonlinear) else self.transition
        return Dynamics(transition, self.shape, self._inputs())

    def _inputs(self) -> np.ndarray | None:
        """The (N, K) drift, or None if it is zero. A first state with its own prior has none."""
        if not np.count_nonzero(self.drift):
            return None
        inputs = np.full(self.shape, self.drift)
        if self.initial is not None:
            inputs[0] = 0
        return inputs

    @cached_property
    def _blocks(self) -> list[Block]:  # type: ignore[override]
        if not self.is_linear:
            raise Declined(NEEDS_LINEAR)
        return measurement_blocks(self.measurement) + self._prior_blocks()

    def _prior_blocks(self) -> list[Block]:
        shape = self.shape
        if self.initial is None:
            blocks = [prior_block(self.prior, shape, EVERY_ROW, on_steps=True)]
        else:
            later = prior_block(self.prior, shape, slice(1, None), on_steps=True)
            blocks = [later] * (shape[0] > 1) + self._first_blocks()
        if self.state_penalty is not None:
            require_term("state_penalty", self.state_penalty, "priors.L1(1.0)")
            blocks.append(prior_block(self.state_penalty, shape, EVERY_ROW, on_steps=False))
        return blocks

    def _first_blocks(self) -> list[Block]:
        if not isinstance(self.initial, priors.Gaussian):
            return []
        return [prior_block(self.initial, (1, self.shape[1]), slice(0, 1), on_steps=True)]

    @property
    def shape(self) -> Shape:
        """(N, K): the number of times, and of components in a state."""
        length, size = self.measurement.shape
        return length, size

    @property
    def index(self) -> pd.Index | None:
        """The pandas index that the observations came with, or None. It labels the N times."""
        return index_of(self.measurement)

    def state_space(self) -> StateSpace:
        """The model time by time, for filters and smoothers.

        Raises `Declined` if a term ties times together, or there is a `state_penalty`.
        """
        if self.state_penalty is not None:
            raise Declined("A state-space model has no place for a state_penalty; use admm.")
        return self._state_space

    @cached_property
    def _state_space(self) -> StateSpace:
        terms = self.measurement, self.prior, self.initial
        if self.is_linear:
            return StateSpace(*terms, self._dynamics)
        return NonlinearStateSpace(*terms, self._linear_dynamics(), transition_of(self.transition))

    def __getstate__(self) -> dict[str, Any]:
        # A problem that has been read is still the same problem.
        late = ("_state_space", "_blocks")
        kept = {name: value for name, value in vars(self).items() if name not in late}
        return kept | {"_blocks": self._blocks} if self.is_linear else kept

    def gradient(self, x: Any) -> np.ndarray:
        """The (N, K) gradient of `objective`. Raises `Declined` unless every term is smooth."""
        states = checks.as_path("x", x, self.shape)
        steps, (total, forces) = self.steps(states), np.zeros((2, *self.shape))
        for block in self._blocks:
            slopes = block.pull_back(block.penalty.gradient(block.apply(states, steps)))
            (forces if block.on_steps else total)[block.rows] += slopes
        if self._dynamics.diagonal is not None:
            total[:-1] -= (self._dynamics.diagonal * forces)[1:]
        else:
            total[:-1] -= (forces[:, None] @ self._dynamics.matrices())[1:, 0]
        return total + forces
