"""The estimation problem that every method reads: its terms, objective and state-space view.

A method that imports from a room above is a door to it, and holds no algorithm itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench import priors
from workbench._model.nonlinear.functions import integrate, transition_of
from workbench._model.nonlinear.objective import Objective
from workbench._model.nonlinear.sensors import has_nonlinear_gain, observe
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
from workbench.measurements._base import index_of, measurement_blocks, parts_of, require_measurement
from workbench.priors._base import prior_block, require_built_in
from workbench.priors._gaussian import require_finite

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from workbench._model.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Described, Model):
    """Find the (N, K) states x that minimise

        measurement(x) + prior(w) + state_penalty(x),    w_n = x_n - D x_(n-1) - u_n.

    Attributes:
        measurement: the negative log-likelihood L; it sets N and K.
        prior: the negative log-prior of the steps w, the paper's beta * phi.
        transition: D, as a scalar, (K,), (K, K), or (N, K, K) with entry n acting on step n.
            A `Nonlinear` f puts f(n, x_(n-1)) in place of D x_(n-1).
        initial: None lets the first step, x_1 - u_1, share the prior. A `priors.Gaussian` is a
            prior for x_1 alone, and "free" leaves it none; `prior` then sees N - 1 steps. An
            infinite variance frees one component, and if all are infinite it is stored as "free".
        state_penalty: a prior applied to x.
        drift: the known inputs u, as a scalar, (K,) or (N, K). The first state takes its row
            only if `initial` is None.
    """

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
        for name in ("prior", "state_penalty"):
            require_finite(f"{name}.variance", getattr(self, name))
        if isinstance(self.initial, priors.Gaussian) and self.initial._free.all():
            self._first_blocks()  # which checks its shapes
            self._store(initial="free")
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

    @property
    def _free(self) -> np.ndarray:
        """(K,) whether each component of the first state has a flat density."""
        if isinstance(self.initial, priors.Gaussian):
            return np.full((1, self.shape[1]), self.initial._free)[0]
        return np.full(self.shape[1], self.initial is not None)

    def _started(self, mean: Values, variance: Values) -> Problem:
        """The problem with N(mean, variance) for each free component of the first state."""
        if isinstance(self.initial, str):
            return self.replace(initial=priors.Gaussian(mean, variance * np.ones(self.shape[1])))
        given = self.initial.variance
        filler = variance * np.eye(self.shape[1]) if np.ndim(given) > 1 else variance
        mean = np.where(self._free, mean, self.initial.mean)
        return self.replace(initial=priors.Gaussian(mean, np.where(given == np.inf, filler, given)))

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
            blocks = ([later] if shape[0] > 1 else []) + self._first_blocks()
        if self.state_penalty is not None:
            require_term("state_penalty", self.state_penalty, "priors.L1(1.0)")
            blocks.append(prior_block(self.state_penalty, shape, EVERY_ROW, on_steps=False))
        return blocks

    def _nonlinear_objective(self) -> Objective:
        dynamics = self._linear_dynamics()
        transition = transition_of(self.transition)
        return Objective(self.measurement, self._prior_blocks(), dynamics, transition)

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

    def steps(self, x: Any) -> np.ndarray:
        """The (N, K) steps w of the states x."""
        if self.is_linear:
            return super().steps(x)
        states = checks.as_path("x", x, self.shape)
        return self._nonlinear_objective().dynamics(states).steps(states)

    def objective(self, x: Any) -> float:
        """The negative log-posterior of the states x, up to a constant.

        It is infinite if x breaks a constraint by more than 1e-8 of that component's size.
        """
        if self.is_linear:
            return super().objective(x)
        return self._nonlinear_objective().cost(checks.as_path("x", x, self.shape)).objective

    def gradient(self, x: Any) -> np.ndarray:
        """The (N, K) gradient of `objective`. Raises `Declined` unless every term is smooth."""
        if self.is_linear:
            return super().gradient(x)
        from workbench._approximation.linearisation import linearised

        return linearised(self, checks.as_path("x", x, self.shape)).gradient(x)

    def simulate(self, rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
        """New data from the same model, as a problem, and the (N, K) states behind them.

        What is missing here is missing there. A free component of the first state has no law to
        draw from, so it is held at its estimate from the present data.
        """
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng is {rng!r}; give a generator, such as np.random.default_rng(0).")
        if self.state_penalty is not None:
            raise Declined("States under a state_penalty have no direct sampler; leave it out.")
        prior = require_built_in(self.prior)
        later = slice(1, None)
        if self.initial is None:
            steps = prior._draw(rng, self.shape, EVERY_ROW)
        else:
            initial = self.initial
            if self._free.any():
                from workbench._approximation.at_mode import approximate

                initial = self._started(approximate(self).mode[0], 0.0).initial
            # A draw that is certain would only move the generator on.
            size = self.shape[1]
            first = initial.mean if self._free.all() else initial._draw(rng, (1, size), EVERY_ROW)
            steps = np.vstack([first, prior._draw(rng, self.shape, later)])
        states = self._linear_dynamics().integrate(np.ascontiguousarray(steps))
        if (transition := transition_of(self.transition)) is not None:
            states = integrate(transition, states)
        if not np.isfinite(states).all():
            raise ValueError("The simulated states overflow; give a transition nearer to 1.")
        return self.replace(measurement=observe(self.measurement, rng, states)), states

    def predict(self, estimate: Estimate, level: float = 0.95) -> xr.Dataset:
        """What an estimate of this problem says of every observation, seen or missing.

        Over (time, channel), `signal` and `signal_sd` are those of gain x + offset. `mean` and
        `sd` are a new observation's, and it lies from `low` to `high` with probability `level`, or
        for counts at least that. To forecast, solve with rows of NaN after the data.

        An estimate of other data is refused, or of a gain that gives other values. Of one that was
        stored, only the shape and the labels of the times can be checked. The prior and the
        transition are not compared, as a method may have had stand-ins for those.
        """
        from workbench._summaries.prediction import predict

        return predict(self, estimate, level)

    def residuals(self) -> np.ndarray:
        """(N, P) standardised one-step prediction errors, for the channels of all modalities.

        Each is (y - mean) / sd, given the earlier times and the channels before its own. They are
        NaN where y is missing or certain, or a free start leaves it open. On a linear Gaussian
        model they are exact. On others they are Pearson's, from the posterior-mode filter with
        Gaussian steps of the same mean and covariance; on a nonlinear model, the extended filter.
        """
        from workbench._summaries.residuals import residuals

        return residuals(self)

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
        from workbench._bridges.pymc_model.build import build

        return build(self, {} if priors is None else priors, centred)

    def log_density(
        self,
        unknown: Mapping[str, Any] | None = None,
        backend: str = "numpy",
        *,
        centred: bool | None = None,
    ) -> Any:
        """log p(y, theta) of `to_pymc(unknown, centred=centred)`, on an unconstrained flat vector.

        The result is called with theta, and has `size`, `start`, `value_and_gradient` and
        `estimate`. Its exponential integrates to p(y), where the priors are proper. A free start
        or a flat step is improper, and counts with density 1; `LowRank` and a `state_penalty`
        lack their constants. Raises `Declined` if there is no density.

        With `backend="jax"` it is a pytree whose leaves are the data, and JAX is switched to 64
        bits for the whole process.
        """
        from workbench._bridges.density.backends import log_density

        return log_density(self, {} if unknown is None else unknown, backend, centred)
