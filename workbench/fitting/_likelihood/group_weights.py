"""A beta for each of many groups across time, as for the frequencies of a spectrum.

A general search would need a sweep for each slope. Here two sets of tilted moments give them all.
"""

import numpy as np
from scipy import special

from workbench import priors
from workbench._model.problem import Problem
from workbench.ep._loop import Settings
from workbench.ep._posterior import Posterior
from workbench.ep._sites import Sites
from workbench.fitting._likelihood import weak_priors
from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._search.derivatives import Expansion
from workbench.fitting._search.minimise import ROUGH_TOL, Minimum, minimise
from workbench.fitting._search.watch import Watch
from workbench.priors._group_norms import GroupNorms

_FEW = 4
_TURNS = 30
_ROUNDS = 300
_ROUND = Settings(max_iter=2)


def among(coordinates: Coordinates) -> np.ndarray:
    """A mask of the coordinates that are such betas."""
    mask = coordinates.labels == "prior.beta"
    if mask.sum() <= _FEW:
        return np.zeros(len(mask), bool)
    return mask & all(map(_has_groups, coordinates.problems_at(coordinates.start)))


def search(cost: MarginalCost, betas: np.ndarray, watch: Watch) -> Minimum:
    """The cost's minimum. The coordinates in `betas` take turns with any others."""
    coordinates = cost.coordinates
    point = coordinates.start.copy()
    others = _Others(cost, point, ~betas)
    for _ in range(_TURNS):
        before = point.copy()
        converged, beta_widths = _learn(cost, point, betas, watch)
        widths = np.ones(len(point))
        widths[betas] = beta_widths
        hessian = np.eye(len(point))
        if not betas.all():
            found = others.minimum(watch)
            point[~betas] = found.point
            widths[~betas], hessian[np.ix_(~betas, ~betas)] = found.curvature
            converged &= found.converged
        if betas.all() or (abs(point - before) < 5 * ROUGH_TOL * widths).all():
            break
    else:
        converged = False
    return Minimum(point, converged, widths, lambda: (widths, hessian))


class _Others:
    """The cost as a function of the coordinates in a mask, with the rest as in `point`."""

    def __init__(self, cost: MarginalCost, point: np.ndarray, mask: np.ndarray) -> None:
        self._cost = cost
        self._point = point
        self._mask = mask
        self.error = cost.error

    def __call__(self, part: np.ndarray) -> float:
        return self._cost(self._whole(part))

    def expansion(self, part: np.ndarray, widths: np.ndarray) -> Expansion:
        nearby = self._cost.expansion(self._whole(part), widths).nearby
        unknown = np.full(len(part), np.nan)
        return Expansion(unknown, unknown, lambda other: nearby(self._whole(other)))

    def minimum(self, watch: Watch) -> Minimum:
        start = self._point[self._mask]
        logarithmic = self._cost.coordinates.logarithmic[self._mask]
        return minimise(
            self, start, logarithmic, [], lambda part, value: watch(self._whole(part), value)
        )

    def _whole(self, part: np.ndarray) -> np.ndarray:
        whole = self._point.copy()
        whole[self._mask] = part
        return whole


def _has_groups(problem: Problem) -> bool:
    in_time = isinstance(problem.prior, priors.GroupSparse) and problem.prior.across == "time"
    return in_time and problem.state_penalty is None and not np.any(problem.drift)


def _learn(
    cost: MarginalCost, point: np.ndarray, betas: np.ndarray, watch: Watch
) -> tuple[bool, np.ndarray]:
    """Move the betas in `point` by MacKay's rule. Returns whether they converged, and their widths.

    A group's variance is multiplied by the ratio of its squared means to the degrees of freedom
    that they took. Here that ratio is formed from the exact slope, so it is 1 at the maximum. The
    standard errors come from those degrees of freedom, and are rough.
    """
    posteriors = [each.start for each in cost.likelihoods]
    noises = [weak_priors.noise_of(each.problem) for each in posteriors]
    shape = (-1, betas.sum())
    for _ in range(_ROUNDS):
        problems = cost.coordinates.problems_at(point)
        posteriors = [
            Posterior(*pair).run(_ROUND) for pair in zip(problems, posteriors, strict=True)
        ]
        all_sites = [_step_sites(each) for each in posteriors]
        freedom = sum(_freedom(sites).reshape(shape).sum(axis=0) for sites in all_sites)
        share = np.mean([_share(*pair) for pair in zip(problems, noises, strict=True)], axis=0)
        slopes = sum(map(_slopes, all_sites)) + 2 * share - 1
        curvatures = freedom + 2 * share * (1 - share)
        matched = all(each.sweeps.mismatches[-1] < ROUGH_TOL for each in posteriors)
        if converged := bool(matched and (slopes**2 < ROUGH_TOL**2 * curvatures).all()):
            break
        watch(point, -sum(each.log_likelihood() or np.nan for each in posteriors))
        ratios = np.clip(1 - slopes / (freedom + share), 0.2, 5)
        point[betas] -= 0.5 * np.log(ratios)
        for sites in all_sites:
            for values in (sites.precisions, sites.information):
                values.reshape(shape)[:] /= ratios
    for likelihood, posterior in zip(cost.likelihoods, posteriors, strict=True):
        likelihood.start = posterior
    return converged, curvatures**-0.5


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
