"""The likelihood by expectation propagation, for terms with a kink or a point mass.

At convergence it is stationary in the sites. So its slopes are those at frozen sites, which cost
one sweep each and are smooth even where a doubtful jump gives EP several answers.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from workbench._approximation.existence import require_optimum
from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.fitting._likelihood import group_weights
from workbench.fitting._likelihood.smooth import Likelihood
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._search.descent import TOL, descend
from workbench.fitting._search.minimise import Cost, Minimum

_CONVERGED = Settings(max_iter=500)
_FROZEN = Settings(max_iter=1)
_TURNS = 30


class Propagated(Likelihood):
    """EP's approximation.

    Attributes:
        start: the posterior whose sites the next call starts from.
        latest: the posterior of the last call.
        frozen: whether a call keeps the sites of `start`, and does not update them.
    """

    def __init__(self, problem: Problem) -> None:
        require_optimum(problem)
        self.start = self.latest = Posterior(problem)
        self.frozen = False

    def __call__(self, problem: Problem) -> float:
        self.latest = posterior = Posterior(problem, self.start)
        settings = _FROZEN if self.frozen else _CONVERGED
        value = posterior.run(settings).log_likelihood() if posterior.proper else None
        if not posterior.proper:
            raise Declined("The prior has no finite mass, so there is no likelihood; raise beta.")
        if value is None:
            raise Declined("The likelihood is not finite at these parameters; start from others.")
        return value

    def estimate(self, problem: Problem) -> Estimate:
        return solve(problem, "ep")


def search(cost: Cost, coordinates: Coordinates, likelihoods: Sequence[Propagated]) -> Minimum:
    """The minimum of a cost that calls these likelihoods.

    The betas of many groups have a search of their own, which takes turns with the rest.
    """
    many = group_weights.among(coordinates)
    point = coordinates.start.copy()
    widths = np.ones(len(point))
    hessian = np.eye(len(point))
    _start_from([each.latest for each in likelihoods], likelihoods)

    def along(function: Callable[[np.ndarray], Any], mask: np.ndarray, part: np.ndarray) -> Any:
        whole = point.copy()
        whole[mask] = part
        return function(whole)

    for _ in range(_TURNS):
        before = point.copy()
        converged = True
        for mask in filter(np.any, (many, ~many)):
            if mask is many:
                build = partial(along, coordinates.problems_at, mask)
                starts = [each.start for each in likelihoods]
                found, posteriors = group_weights.learn(build, point[mask], starts)
                _start_from(posteriors, likelihoods)
            else:
                evaluate = partial(_evaluate, partial(along, cost, mask), likelihoods)
                found = descend(evaluate, point[mask], coordinates.logarithmic[mask])
            point[mask] = found.point
            widths[mask] = found.widths
            hessian[np.ix_(mask, mask)] = found.hessian
            converged &= found.converged
        if many.all() or not many.any() or (abs(point - before) < 5 * TOL * widths).all():
            return Minimum(point, converged, widths, hessian)
    return Minimum(point, False, widths, hessian)


def _evaluate(
    cost: Cost, likelihoods: Sequence[Propagated], point: np.ndarray
) -> tuple[float, bool, Cost]:
    """The cost at the point, whether EP converged there, and the cost with those sites frozen."""
    value = cost(point)
    posteriors = [each.latest for each in likelihoods]

    def frozen(nearby: np.ndarray) -> float:
        # Whichever sites were last frozen are also where the next sweeps start.
        _start_from(posteriors, likelihoods, frozen=True)
        try:
            return cost(nearby)
        finally:
            _start_from(posteriors, likelihoods)

    return value, all(each.converged for each in posteriors), frozen


def _start_from(
    posteriors: Sequence[Posterior], likelihoods: Sequence[Propagated], frozen: bool = False
) -> None:
    for posterior, likelihood in zip(posteriors, likelihoods, strict=True):
        likelihood.start = posterior
        likelihood.frozen = frozen
