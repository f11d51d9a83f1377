"""The estimation problem that every method reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._model.approximation import approximate
from workbench._model.definition import Definition
from workbench._model.nonlinear.functions import integrate, transition_of
from workbench._model.nonlinear.linearisation import linearised
from workbench._model.nonlinear.objective import Objective
from workbench._model.nonlinear.sensors import observe
from workbench._numerics.blocks import EVERY_ROW
from workbench._support.checks import as_path
from workbench._support.errors import Declined
from workbench.priors._base import require_built_in

if TYPE_CHECKING:
    import xarray as xr

    from workbench._model.estimate import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Definition):
    """Find the (N, K) states x that minimise

        measurement(x) + prior(w) + state_penalty(x),    w_n = x_n - D x_(n-1) - u_n.

    Attributes:
        measurement: the negative log-likelihood L; it sets N and K.
        prior: the negative log-prior of the steps w, the paper's beta * phi.
        transition: D, as a scalar, (K,), (K, K), or (N, K, K) with entry n acting on step n.
            A `Nonlinear` f puts f(n, x_(n-1)) in place of D x_(n-1).
        initial: None lets the first step, x_1 - u_1, share the prior. A `priors.Gaussian` is a
            prior for x_1 alone, and "free" leaves it none; `prior` then sees N - 1 steps.
        state_penalty: a prior applied to x.
        drift: the known inputs u, as a scalar, (K,) or (N, K). The first state takes its row
            only if `initial` is None.
    """

    def steps(self, x: Any) -> np.ndarray:
        """The (N, K) steps w of the states x."""
        if self.is_linear:
            return super().steps(x)
        states = as_path("x", x, self.shape)
        return Objective(self).dynamics(states).steps(states)

    def objective(self, x: Any) -> float:
        """The negative log-posterior of the states x, up to a constant.

        It is infinite if x breaks a constraint by more than 1e-8 of that component's size.
        """
        if self.is_linear:
            return super().objective(x)
        return Objective(self).cost(as_path("x", x, self.shape)).objective

    def gradient(self, x: Any) -> np.ndarray:
        """The (N, K) gradient of `objective`. Raises `Declined` unless every term is smooth."""
        if self.is_linear:
            return super().gradient(x)
        return linearised(self, as_path("x", x, self.shape)).gradient(x)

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

        An estimate of other data is refused. Of one that was stored, only the shape and the labels
        of the times can be checked.
        """
        from workbench._model.prediction import predict

        return predict(self, estimate, level)

    def residuals(self) -> np.ndarray:
        """(N, P) standardised one-step prediction errors, for the channels of all modalities.

        Each is (y - mean) / sd, given the earlier times and the channels before its own. They are
        NaN where y is missing or certain, or a free start leaves it open. On a linear Gaussian
        model they are exact. On others they are Pearson's, from the posterior-mode filter with
        Gaussian steps of the same mean and covariance; on a nonlinear model, the extended filter.
        """
        from workbench._model.residuals import residuals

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
        from workbench._model.pymc_model.build import build

        return build(self, {} if priors is None else priors, centred)
