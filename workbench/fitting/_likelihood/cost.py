"""The cost that `fit` minimises, and the one place that picks each problem's likelihood."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from workbench._approximation.evidence import log_evidence
from workbench._model.nonlinear.sensors import sees_angles
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.fitting._likelihood import propagated, weak_priors
from workbench.fitting._likelihood.propagated import Propagated
from workbench.fitting._likelihood.smooth import Kalman, Laplace, Likelihood, Linearised
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._parameters.free import naming_problem
from workbench.fitting._search.minimise import Minimum, minimise
from workbench.toolkit._mode_filter import is_linear_gaussian


class MarginalCost:
    """Minus the sum of the problems' log p(y), and of the log densities of any weak priors.

    It is a function of the coordinates, and is infinite outside the model.

    Attributes:
        likelihoods: one for each problem.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        self.likelihoods: list[Likelihood] = []
        problems = coordinates.problems_at(coordinates.start)
        for number, problem in enumerate(problems):
            with naming_problem(number, len(problems)):
                self.likelihoods.append(_choose(problem))
                self.likelihoods[-1](problem)  # a fault at the start is the user's to see

    def __call__(self, point: np.ndarray) -> float:
        try:
            problems = self.coordinates.problems_at(point)
            pairs = zip(self.likelihoods, problems, strict=True)
            value = sum(likelihood(problem) for likelihood, problem in pairs)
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

    def minimum(self) -> Minimum:
        if by_ep := [each for each in self.likelihoods if isinstance(each, Propagated)]:
            return propagated.search(self, self.coordinates, by_ep)
        return minimise(self, self.coordinates.start, self.coordinates.logarithmic, 1e-3)


@contextmanager
def quietly() -> Iterator[None]:
    """Without the warnings of problems that are only tried."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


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
