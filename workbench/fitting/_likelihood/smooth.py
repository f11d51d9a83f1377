"""Likelihoods from the mode: the Kalman filter's, and Laplace's approximation."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from workbench._approximation.evidence import log_evidence
from workbench._approximation.existence import require_optimum
from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._numerics import newton
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.fitting._likelihood.score import Score, score_at_mode
from workbench.toolkit._mode_filter import is_linear_gaussian, mode_filter


class Likelihood:
    """log p(y) for problems of one form, with the states integrated out.

    It is called with many problems that differ little, so it keeps a warm start.

    Attributes:
        latest: what the last call found, such as the mode.
        start: the `latest` of an earlier call, from which calls begin. `MarginalCost` sets it.
        error: how far its values may disagree with its gradient, in nats.
        settled: whether the last call's own iteration converged.
    """

    latest: Any = None
    start: Any = None
    error = 0.0
    settled = True

    def __call__(self, problem: Problem) -> float:
        """Raises `Declined`, with the reason, if this problem has none."""
        raise NotImplementedError

    def nearby(self, problem: Problem, latest: Any) -> float:
        """A value for differences about the problem that gave `latest`; it may be cheaper."""
        return self(problem)

    def score(self, problem: Problem) -> Score:
        """The gradient at the problem that it was last called with, or else `Declined`."""
        return score_at_mode(problem, self.latest)

    def estimate(self, problem: Problem) -> Estimate:
        """The states of the problem that it was last called with, or of one near it."""
        raise NotImplementedError


class Kalman(Likelihood):
    """The exact likelihood of a linear Gaussian model."""

    def __call__(self, problem: Problem) -> float:
        if not is_linear_gaussian(problem):
            raise TypeError("the function returns different kinds of model; return one kind.")
        found = mode_filter(problem)
        self.latest = found.state
        assert found.log_likelihood is not None
        return found.log_likelihood

    def estimate(self, problem: Problem) -> Estimate:
        found = mode_filter(problem)
        if not found.converged:
            warnings.warn(f"fis did not converge. {found.note}", ConvergenceWarning, stacklevel=3)
        found.metadata.update(method="fis", seed=None)
        return replace(found, objective=problem.objective(found.state), index=problem.index)


class Laplace(Likelihood):
    """Laplace's approximation, from the mode and the Hessian there."""

    def __init__(self, problem: Problem) -> None:
        require_optimum(problem)
        self._convex = all(block.penalty.convex for block in problem._blocks)

    def __call__(self, problem: Problem) -> float:
        # With several modes, a warm start would make the value depend on the way here.
        mode = newton.find_mode(problem, self.start if self._convex else None)
        if mode.hessian is None:
            raise Declined("The data leave a free first state undetermined; give initial a prior.")
        value = log_evidence(problem, mode.states, mode.hessian.log_determinant())
        if value is None or not np.isfinite(value):
            raise Declined("The likelihood is not finite at these parameters; start from others.")
        self.latest = mode.states
        self.settled = mode.converged
        return value

    def estimate(self, problem: Problem) -> Estimate:
        return solve(problem, start=self.latest)


class Linearised(Likelihood):
    """The likelihood of a nonlinear model's last linearisation, by `laplace` or else `ep`.

    `laplace` starts from the best mode so far, so that the search follows one peak.
    """

    def __call__(self, problem: Problem) -> float:
        found = self.estimate(problem)
        if not found.converged or found.log_likelihood is None:
            raise Declined(f"There is no likelihood at these parameters. {found.note}")
        self.latest = found.state
        return found.log_likelihood

    def score(self, problem: Problem) -> Score:
        raise Declined("The linearisation moves with the parameters.")

    def estimate(self, problem: Problem) -> Estimate:
        try:
            return solve(problem, "laplace", start=self.start)
        except Declined:  # by a kink or a point mass
            return solve(problem, "ep", tol=1e-7)
