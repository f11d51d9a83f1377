"""The cost that `fit` minimises, and the one place that picks each problem's likelihood."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from workbench._approximation.evidence import log_evidence
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._numerics.layout import Layout
from workbench._support.errors import Declined
from workbench.fitting._likelihood import weak_priors
from workbench.fitting._likelihood.propagated import Propagated
from workbench.fitting._likelihood.smooth import Kalman, Laplace, Likelihood, Linearised
from workbench.fitting._parameters.chain_rule import pulled_back
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._parameters.free import naming_problem
from workbench.fitting._search.derivatives import Expansion
from workbench.toolkit._mode_filter import is_linear_gaussian


class MarginalCost:
    """Minus the sum of the problems' log p(y), and of the log densities of any weak priors.

    It is a function of the coordinates, and is infinite outside the model.

    Attributes:
        likelihoods: one for each problem. They start from what the best point so far gave.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.likelihoods: list[Likelihood] = []
        self._problems = problems = coordinates.problems_at(coordinates.start)
        self._least = np.inf
        for number, problem in enumerate(problems):
            with naming_problem(number, len(problems)):
                self.likelihoods.append(likelihood := _choose(problem))
                likelihood(problem)  # a fault at the start is the user's to see
                likelihood.start = likelihood.latest
        self.error = max(each.error for each in self.likelihoods)
        # The weak priors depend on the measurement, in a way that no score allows for.
        enough = len(coordinates.start) > _least_scored(problems[0])
        self._scored = enough and not self.weak_priors(problems)

    def __call__(self, point: np.ndarray) -> float:
        value = self._summed(self.likelihoods, point)
        if value < self._least:
            self._least = value
            for each in self.likelihoods:
                each.start = each.latest
        return value

    def expansion(self, point: np.ndarray, widths: np.ndarray) -> Expansion:
        """At the point of the last call, by the problems' scores where they have those."""
        near = [partial(each.nearby, latest=each.latest) for each in self.likelihoods]
        gradient, information = np.full((2, len(point)), np.nan)
        if self._scored:
            pairs = zip(self.likelihoods, self._problems, strict=True)
            scores = [_score(*pair) for pair in pairs]
            if all(scores):
                arguments = self.coordinates, point, widths, self._problems, scores
                gradient, information = pulled_back(*arguments)
        return Expansion(-gradient, information, partial(self._summed, near))

    def _summed(self, functions: Sequence[Callable[[Problem], float]], point: np.ndarray) -> float:
        try:
            self._problems = problems = self.coordinates.problems_at(point)
            pairs = zip(functions, problems, strict=True)
            value = sum(function(problem) for function, problem in pairs)
            value += sum(self.weak_priors(problems).values())
        except (ValueError, ArithmeticError, Declined):  # outside the model, or an overflow
            return np.inf
        return -value if np.isfinite(value) else np.inf

    def weak_priors(self, problems: list[Problem]) -> dict[str, float]:
        """Address -> log density. A shared prior counts once: the problems' own are averaged."""
        found: dict[str, list[float]] = {}
        for likelihood, problem in zip(self.likelihoods, problems, strict=True):
            if isinstance(likelihood, Propagated):
                own = weak_priors.log_densities(problem, self.coordinates.parameters)
                for address, value in own.items():
                    found.setdefault(address, []).append(value)
        return {address: sum(values) / len(values) for address, values in found.items()}


def _least_scored(problem: Problem) -> int:
    """The number of coordinates up to which differences cost no more than the score.

    The score takes time N K^3 even if the components are independent. For 40 of those and 10
    coordinates, differences are 5 times as fast; at 41 coordinates the two are level.
    """
    apart = problem.is_linear and Layout(problem._blocks, problem._dynamics).independent
    return max(problem.shape[1], 2) if apart else 2


def _score(likelihood: Likelihood, problem: Problem) -> dict[str, Any]:
    try:
        return likelihood.score(problem).of
    except Declined:
        return {}


def _choose(problem: Problem) -> Likelihood:
    """The likelihood for problems like this one."""
    if not problem.is_linear or sees_angles(problem.measurement):
        return Linearised()
    with suppress(Declined):  # by a problem that is no state-space model
        if is_linear_gaussian(problem):
            return Kalman()
    smooth = all(block.penalty.smooth for block in problem._blocks)
    if not smooth or log_evidence(problem, np.zeros(problem.shape), 0.0) is None:
        return Propagated(problem)
    return Laplace(problem)
