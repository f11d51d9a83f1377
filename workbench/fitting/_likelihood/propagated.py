"""The likelihood by expectation propagation, for terms with a kink or a point mass.

At convergence it is stationary in the sites. So its slopes are those at frozen sites, which cost
one sweep each and are smooth even where a doubtful jump gives EP several answers.
"""

import numpy as np

from workbench._approximation.existence import require_optimum
from workbench._model.estimate import Estimate
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.fitting._likelihood.score import Score
from workbench.fitting._likelihood.smooth import Likelihood

_CONVERGED = Settings(max_iter=500)
_FROZEN = Settings(max_iter=1)


class Propagated(Likelihood):
    """EP's approximation. Its `start` and `latest` are a `Posterior` each."""

    error = 0.05

    def __init__(self, problem: Problem) -> None:
        require_optimum(problem)

    def __call__(self, problem: Problem) -> float:
        self.latest = Posterior(problem, self.start)
        value = _log_likelihood(self.latest, _CONVERGED)
        self.settled = self.latest.converged
        return value

    def nearby(self, problem: Problem, latest: Posterior) -> float:
        return _log_likelihood(Posterior(problem, latest), _FROZEN)

    def score(self, problem: Problem) -> Score:
        if problem.state_penalty is not None:
            raise Declined("The priors' own mass moves with the parameters.")
        sweeps = self.latest.sweeps
        weights = sweeps.precisions
        slopes = np.where(weights < np.inf, weights, 0) * sweeps.entry_means - sweeps.information
        return Score(problem, sweeps.blocks, sweeps.layout, sweeps.mean, slopes, weights)

    def estimate(self, problem: Problem) -> Estimate:
        return solve(problem, "ep")


def _log_likelihood(posterior: Posterior, settings: Settings) -> float:
    value = posterior.run(settings).log_likelihood() if posterior.proper else None
    if not posterior.proper:
        raise Declined("The prior has no finite mass, so there is no likelihood; raise beta.")
    if value is None:
        raise Declined("The likelihood is not finite at these parameters; start from others.")
    return value
