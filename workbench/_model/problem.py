"""The estimation problem that every method reads."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench import priors
from workbench._model.approximation import approximate
from workbench._model.state_space import StateSpace
from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench._term import Described, require_term
from workbench.measurements._base import (
    index_of,
    is_built_in,
    measurement_blocks,
    require_measurement,
    simulated,
)
from workbench.priors._base import prior_block, require_built_in

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from workbench._model.estimate import Estimate

_LONG = 50_000  # entries of the path


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Described, Model):
    """Find the (N, K) states x that minimise

        measurement(x) + prior(w) + state_penalty(x),    w_n = x_n - D x_(n-1).

    Attributes:
        measurement: the negative log-likelihood L; it sets N and K.
        prior: the negative log-prior of the steps w, the paper's beta * phi.
        transition: D, as a scalar, (K,), (K, K), or (N, K, K) with entry n acting on step n.
        initial: None lets the first step, x_1 itself, share the prior. A `priors.Gaussian` is a
            prior for x_1 alone, and "free" leaves it none; `prior` then sees N - 1 steps.
        state_penalty: a prior applied to x.
    """

    measurement: Any
    prior: Any
    transition: Values = 1.0
    initial: Any = None
    state_penalty: Any = None

    def __post_init__(self) -> None:
        require_measurement(self.measurement)
        require_term("prior", self.prior, "priors.Gaussian()")
        if not (self.initial is None or isinstance(self.initial, priors.Gaussian)) and not (
            isinstance(self.initial, str) and self.initial == "free"
        ):
            raise ValueError(
                f'initial is {self.initial!r}; give None, "free" or a priors.Gaussian.'
            )
        if self._is_long_and_gaussian():
            # Its blocks take longer to fill than a Kalman filter, which never reads them, to run.
            self.prior._law(self.shape, EVERY_ROW)
            self._first_blocks()
        else:
            _ = self._blocks
        transition = checks.numbers("transition", self.transition)
        self._store(transition=transition, _dynamics=Dynamics(transition, self.shape))

    def _is_long_and_gaussian(self) -> bool:
        ours = type(self.prior) is priors.Gaussian and is_built_in(self.measurement)
        return ours and self.state_penalty is None and math.prod(self.shape) > _LONG

    @cached_property
    def _blocks(self) -> list[Block]:  # type: ignore[override]
        blocks, shape = measurement_blocks(self.measurement), self.shape
        if self.initial is None:
            blocks.append(prior_block(self.prior, shape, EVERY_ROW, on_steps=True))
        else:
            later = prior_block(self.prior, shape, slice(1, None), on_steps=True)
            blocks += [later] * (shape[0] > 1) + self._first_blocks()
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
        return StateSpace(self.measurement, self.prior, self.initial, self._dynamics)

    def __getstate__(self) -> dict[str, Any]:
        # A problem that has been read is still the same problem.
        late = ("_state_space", "_blocks")
        kept = {name: value for name, value in vars(self).items() if name not in late}
        return kept | {"_blocks": self._blocks}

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

    def simulate(self, rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
        """New data from the same model, as a problem, and the (N, K) states behind them.

        What is missing here is missing there. A free first state has no law to draw from, so it
        is held at its estimate from the present data.
        """
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng is {rng!r}; give a generator, such as np.random.default_rng(0).")
        if self.state_penalty is not None:
            raise Declined("States under a state_penalty have no direct sampler; leave it out.")
        prior, later = require_built_in(self.prior), slice(1, None)
        if self.initial is None:
            steps = prior._draw(rng, self.shape, EVERY_ROW)
        else:
            if isinstance(self.initial, str):
                first = approximate(self).mode[:1]
            else:
                first = self.initial._draw(rng, (1, self.shape[1]), EVERY_ROW)
            steps = np.vstack([first, prior._draw(rng, self.shape, later)])
        states = self._dynamics.integrate(np.ascontiguousarray(steps))
        if not np.isfinite(states).all():
            raise ValueError("The simulated states overflow; give a transition nearer to 1.")
        return self.replace(measurement=simulated(self.measurement, rng, states)), states

    def predict(self, estimate: Estimate, level: float = 0.95) -> xr.Dataset:
        """What an estimate of this problem says of every observation, seen or missing.

        Over (time, channel), `signal` and `signal_sd` are those of gain x + offset. `mean` and
        `sd` are a new observation's, and it lies from `low` to `high` with probability `level`, or
        for counts at least that. To forecast, solve with rows of NaN after the data.
        """
        from workbench._model.prediction import predict

        return predict(self, estimate, level)

    def to_pymc(
        self, priors: Mapping[str, Any] | None = None, *, centred: bool | None = None
    ) -> Any:
        """The problem as a `pm.Model`, with "states" over time and component.

        The observed variable is "y", or "y0", "y1", ... for joined modalities.

        Args:
            priors: address -> the prior of a parameter that is unknown, such as
                {"prior.variance": pm.HalfNormal.dist(1)}; or a function that is called in the
                model with that name, and makes the variable.
            centred: whether the states are the free variables, or follow from standardised steps.
                By default they are free if the steps' law is smooth and known.
        """
        from workbench._model.pymc_model.build import build

        return build(self, {} if priors is None else priors, centred)
