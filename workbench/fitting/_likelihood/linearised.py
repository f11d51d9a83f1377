"""The likelihood of a nonlinear model: that of its last linearisation."""

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.fitting._likelihood.smooth import Likelihood


class Linearised(Likelihood):
    """By `laplace` if every term is smooth, and otherwise by `ep`.

    `laplace` starts from the best mode so far, so that the search follows one peak.
    """

    def __init__(self) -> None:
        self._best = -np.inf
        self._states: np.ndarray | None = None

    def __call__(self, problem: Problem) -> float:
        found = self.estimate(problem)
        if not found.converged or found.log_likelihood is None:
            raise Declined(f"There is no likelihood at these parameters. {found.note}")
        if found.log_likelihood >= self._best:
            self._best, self._states = found.log_likelihood, found.state
        return found.log_likelihood

    def estimate(self, problem: Problem) -> Estimate:
        try:
            return solve(problem, "laplace", start=self._states)
        except Declined:  # by a kink or a point mass
            return solve(problem, "ep", tol=1e-7)
