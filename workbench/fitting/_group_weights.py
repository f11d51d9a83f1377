"""A beta for each of many groups across time, as for the frequencies of a spectrum.

A general search would need a sweep for each slope. Here two sets of tilted moments give them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from workbench import priors
from workbench._model.problem import Problem
from workbench._numerics.tilted import LOG_MASS, PRECISION, VARIANCE
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.ep._sites import Sites
from workbench.fitting import _weak_priors as weak
from workbench.fitting._coordinates import Coordinates
from workbench.fitting._descent import TOL
from workbench.fitting._search import Minimum

_FEW = 4
_ROUNDS, _ROUND = 300, Settings(max_iter=2)


def among(coordinates: Coordinates) -> np.ndarray:
    """A mask of the coordinates that are such betas."""
    problem, mask = coordinates.problem_at(coordinates.start), coordinates.labels == "prior.beta"
    in_time = isinstance(problem.prior, priors.GroupSparse) and problem.prior.across == "time"
    in_time = in_time and not np.any(problem.drift)
    return mask & (in_time and problem.state_penalty is None and mask.sum() > _FEW)


def learn(
    problem_at: Callable[[np.ndarray], Problem], point: np.ndarray, posterior: Posterior
) -> tuple[Minimum, Posterior]:
    """From these logs of the betas, and the sites of a like problem, by MacKay's rule.

    A group's variance is multiplied by the ratio of its squared means to the degrees of freedom
    that they took. Here that ratio is formed from the exact slope, so it is 1 at the maximum. The
    standard errors come from those degrees of freedom, and are rough.
    """
    noise = weak.noise_of(posterior.problem)
    for _ in range(_ROUNDS):
        posterior = Posterior(problem_at(point), posterior).run(_ROUND)
        pairs = zip(posterior.sweeps.blocks, posterior.sweeps.sites, strict=True)
        sites, shape = next(sites for block, sites in pairs if block.on_steps), (-1, len(point))
        freedom = (sites.moments[VARIANCE] * sites.cavities[PRECISION]).reshape(shape).sum(axis=0)
        odds = weak.size_odds(posterior.problem, "prior.beta", noise)
        share = special.expit(odds) if len(odds) else np.full(len(point), 0.5)
        slopes, curvatures = _slopes(sites) + 2 * share - 1, freedom + 2 * share * (1 - share)
        settled = posterior.sweeps.mismatches[-1] < TOL
        if converged := bool(settled and (slopes**2 < TOL**2 * curvatures).all()):
            break
        ratios = np.clip(1 - slopes / (freedom + share), 0.2, 5)
        point = point - 0.5 * np.log(ratios)
        for values in (sites.weights, sites.forces):
            values.reshape(shape)[:] /= ratios
    return Minimum(point, converged, curvatures**-0.5, np.eye(len(point))), posterior


def _slopes(sites: Sites) -> np.ndarray:
    """Of the log-likelihood, in the log of each beta. A group's normaliser is beta to its size."""
    beta, moments = sites.penalty.table, np.empty((2, *sites.moments.shape))
    for out, move in zip(moments, (1e-4, -1e-4), strict=True):
        sites.penalty.with_table(beta * np.exp(move)).tilted(sites.cavities, out)
    gains = (moments[0, LOG_MASS] - moments[1, LOG_MASS]).reshape(-1, beta.size)
    return len(gains) + gains.sum(axis=0) / 2e-4
