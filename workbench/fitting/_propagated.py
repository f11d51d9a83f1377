"""The likelihood by expectation propagation, for terms with a kink or a point mass.

At convergence it is stationary in the sites. So its slopes are those at frozen sites, which cost
one sweep each and are smooth even where a doubtful jump gives EP several answers.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.estimate import Estimate
from workbench._model.existence import require_optimum
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.fitting import _group_weights as groups
from workbench.fitting import _weak_priors as weak
from workbench.fitting._coordinates import Coordinates
from workbench.fitting._descent import TOL, descend
from workbench.fitting._likelihood import Likelihood
from workbench.fitting._search import Cost, Minimum

_SETTLED, _FROZEN = Settings(max_iter=500), Settings(max_iter=1)
_TURNS = 30


class Propagated(Likelihood):
    def __init__(self, problem: Problem) -> None:
        require_optimum(problem)
        self._settings, self._start = _SETTLED, Posterior(problem)
        self._latest, self._noise = self._start, (problem.measurement, weak.noise_of(problem))

    def __call__(self, problem: Problem) -> float:
        self._latest = posterior = Posterior(problem, self._start)
        value = posterior.run(self._settings).log_likelihood() if posterior.proper else None
        if not posterior.proper:
            raise Declined("The prior has no finite mass, so there is no likelihood; raise beta.")
        if value is None:
            raise Declined("The likelihood is not finite at these parameters; start from others.")
        return value

    def log_prior(self, problem: Problem, parameters: dict[str, Any]) -> float:
        if problem.measurement is not self._noise[0]:
            self._noise = problem.measurement, weak.noise_of(problem)
        free = dict.fromkeys(addresses.split(name)[0] for name in parameters if "." in name)
        return sum(weak.log_density(problem, each, self._noise[1]) for each in free)

    def search(self, cost: Cost, coordinates: Coordinates) -> Minimum:
        """The betas of many groups have a search of their own, which takes turns with the rest."""
        many, point = groups.among(coordinates), coordinates.start.copy()
        self._start, widths, hessian = self._latest, np.ones(len(point)), np.eye(len(point))

        def along(function: Callable[[np.ndarray], Any], mask: np.ndarray, part: np.ndarray) -> Any:
            whole = point.copy()
            whole[mask] = part
            return function(whole)

        for _ in range(_TURNS):
            before, converged = point.copy(), True
            for mask in filter(np.any, (many, ~many)):
                if mask is many:
                    build = partial(along, coordinates.problem_at, mask)
                    found, self._start = groups.learn(build, point[mask], self._start)
                else:
                    settle = partial(self._settle, partial(along, cost, mask))
                    found = descend(settle, point[mask], coordinates.logarithmic[mask])
                point[mask], widths[mask] = found.point, found.widths
                hessian[np.ix_(mask, mask)], converged = (
                    found.hessian,
                    converged and found.converged,
                )
            if many.all() or not many.any() or (abs(point - before) < 5 * TOL * widths).all():
                return Minimum(point, converged, widths, hessian)
        return Minimum(point, False, widths, hessian)

    def _settle(self, cost: Cost, point: np.ndarray) -> tuple[float, bool, Cost]:
        value, posterior = cost(point), self._latest

        def frozen(nearby: np.ndarray) -> float:
            # Whichever sites were last frozen are also where the next sweeps start.
            self._settings, self._start = _FROZEN, posterior
            try:
                return cost(nearby)
            finally:
                self._settings = _SETTLED

        return value, posterior.converged, frozen

    def estimate(self, problem: Problem) -> Estimate:
        return solve(problem, "ep")
