"""A beta for each of many groups across time, as for the frequencies of a spectrum.

A general search would need a sweep for each slope. Here two sets of tilted moments give them all.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from workbench import priors
from workbench._model.problem import Problem
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.ep._sites import Sites
from workbench.fitting._likelihood import weak_priors
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._search.descent import TOL
from workbench.fitting._search.minimise import Minimum
from workbench.priors._group_norms import GroupNorms

_FEW = 4
_ROUNDS = 300
_ROUND = Settings(max_iter=2)


def among(coordinates: Coordinates) -> np.ndarray:
    """A mask of the coordinates that are such betas."""
    mask = coordinates.labels == "prior.beta"
    problems = coordinates.problems_at(coordinates.start)
    return mask & (mask.sum() > _FEW and all(map(_has_groups, problems)))


def _has_groups(problem: Problem) -> bool:
    in_time = isinstance(problem.prior, priors.GroupSparse) and problem.prior.across == "time"
    return in_time and problem.state_penalty is None and not np.any(problem.drift)


def learn(
    problems_at: Callable[[np.ndarray], list[Problem]],
    point: np.ndarray,
    posteriors: list[Posterior],
) -> tuple[Minimum, list[Posterior]]:
    """From these logs of the betas, and the sites of like problems, by MacKay's rule.

    A group's variance is multiplied by the ratio of its squared means to the degrees of freedom
    that they took. Here that ratio is formed from the exact slope, so it is 1 at the maximum. The
    standard errors come from those degrees of freedom, and are rough.
    """
    noises = [weak_priors.noise_of(each.problem) for each in posteriors]
    shape = (-1, len(point))
    for _ in range(_ROUNDS):
        problems = problems_at(point)
        posteriors = [
            Posterior(*pair).run(_ROUND) for pair in zip(problems, posteriors, strict=True)
        ]
        all_sites = [_step_sites(each) for each in posteriors]
        freedom = sum(_freedom(sites).reshape(shape).sum(axis=0) for sites in all_sites)
        share = np.mean([_share(*pair) for pair in zip(problems, noises, strict=True)], axis=0)
        slopes = sum(map(_slopes, all_sites)) + 2 * share - 1
        curvatures = freedom + 2 * share * (1 - share)
        matched = all(each.sweeps.mismatches[-1] < TOL for each in posteriors)
        if converged := bool(matched and (slopes**2 < TOL**2 * curvatures).all()):
            break
        ratios = np.clip(1 - slopes / (freedom + share), 0.2, 5)
        point = point - 0.5 * np.log(ratios)
        for sites in all_sites:
            for values in (sites.precisions, sites.information):
                values.reshape(shape)[:] /= ratios
    return Minimum(point, converged, curvatures**-0.5, np.eye(len(point))), posteriors


def _share(problem: Problem, noise: np.ndarray | None) -> np.ndarray:
    """size / (size + noise) for each group, which its weak prior takes to be uniform."""
    odds = weak_priors.size_odds(problem, "prior.beta", noise)
    return special.expit(odds) if len(odds) else np.full(problem.shape[1], 0.5)


def _step_sites(posterior: Posterior) -> Sites:
    pairs = zip(posterior.sweeps.blocks, posterior.sweeps.sites, strict=True)
    return next(sites for block, sites in pairs if block.on_steps)


def _freedom(sites: Sites) -> np.ndarray:
    """The degrees of freedom that each step takes."""
    _, _, variances = sites.moments
    _, _, precisions = sites.cavities
    return variances * precisions


def _slopes(sites: Sites) -> np.ndarray:
    """Of the log-likelihood, in the log of each beta. A group's normaliser is beta to its size."""
    norms = GroupNorms.require(sites.penalty)
    moments = np.empty((2, *sites.moments.shape))
    for out, move in zip(moments, (1e-4, -1e-4), strict=True):
        norms.with_table(norms.beta * np.exp(move)).tilted(sites.cavities, out)
    log_masses, _, _ = moments[0] - moments[1]
    gains = log_masses.reshape(-1, norms.beta.size)
    return len(gains) + gains.sum(axis=0) / 2e-4
