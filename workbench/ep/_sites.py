"""The site update of expectation propagation, for the entries u of one block's term f.

Minka, "Expectation propagation for approximate Bayesian inference" (2001). A Gaussian site
exp(h u - tau u^2 / 2) stands in for each factor e^-f(u). Its natural parameters are the precision
tau and the information h, which is the precision times the mean. Given the marginal q(u):

    cavity(u) = q(u) / site(u)
    tilted(u) = cavity(u) e^-f(u)
    new site(u) = N(u; mean of tilted, variance of tilted) / cavity(u)

The update is damped: the marginal's mean and log precision go only part of the way.
"""

import math

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import helper, kernel
from workbench._numerics.layout import Index
from workbench._numerics.penalty import Tilted
from workbench._numerics.tilted import read, write

# A cavity's precision is a difference, so beside the marginal's it is known only so far.
_LEAST_CAVITY = 1e-12
# The least and the most that a site's precision may be, beside its cavity's. A positive one keeps
# every other cavity proper.
_LEAST_SITE, _MOST_SITE = 1e-9, 1e13
# Damping adapts at each site. A step size is the share of a full update that is taken; these are
# its factors after an overshoot and otherwise, and its floor. Where a jump is in doubt, variances
# that move as fast as the means oscillate at any damping; so theirs recovers slowly.
_OF_MEANS, _OF_VARIANCES = (0.8, 1.2, 0.3), (0.75, 1.02, 0.03)
# A group across time moves as one, while each cavity supposes that the others stay. So it can
# overshoot a thousandfold, and its sites keep their shape only if tau and h share a step size.
_OF_GROUPS = (0.5, 1.25, 1e-6)


class Sites:
    """The sites of one block. A site's precision plays the part of rho in ADMM.

    Where the term is Gaussian, or an equality, the site is exact from the start. Methods are given
    the marginal means and variances of all entries, among which this block's lie at `index`.

    Attributes:
        precisions, information: (n P,) natural parameters. An equality has infinite precision,
            and its value in place of the information.
        approximate: (n P,) mask of the sites that are updated.
        cavities, moments: (3, n P), at the last update, laid out as in `_numerics.tilted`.
        mismatch: the largest between a marginal and its tilted moments, at the last update.
    """

    def __init__(self, penalty: Tilted, index: Index, shape: tuple[int, int]) -> None:
        self.penalty = penalty
        self.index = index
        self._shape = shape
        means, precisions = (values.flatten() for values in penalty.first_sites())
        self.precisions = precisions
        self.information = means * np.where(precisions < np.inf, precisions, 1)
        known = penalty.quadratic_part()
        self.approximate = precisions < np.inf if known is None else np.isnan(known[1]).ravel()
        self.exact = not self.approximate.any()
        self.mismatch = 0.0
        self._on_a_point_mass = False
        count = 0 if self.exact else len(precisions)
        self.cavities, self.moments = np.empty((2, 3, count))
        self._marginal_precisions = np.empty(count)
        # For the means and for the variances: the step sizes, and the last signed mismatches.
        self._damping = np.ones((2, count), np.float32), np.zeros((2, count), np.float32)

    @staticmethod
    def seen_as(block: Block) -> Block:
        """The block whose entries hold the sites."""
        return block

    def update(self, means: np.ndarray, variances: np.ndarray, damping: float) -> None:
        """Form the cavities, find the tilted moments, and move the sites to match them."""
        self._tilt(means[self.index], variances[self.index])
        self.mismatch = _match_moments(
            self.cavities,
            self.moments,
            self.approximate,
            self.precisions,
            self.information,
            self._damping,
            1 - damping,
            self.penalty.coupled == (0,),
        )

    def freeze_determined(self, means: np.ndarray, variances: np.ndarray) -> bool:
        """Stop updating the entries that have no variance left; false if the term forbids one."""
        means, variances = means[self.index], variances[self.index]
        precisions = np.where(self.approximate, self.precisions, 0)
        negligible = (precisions > 0) & (precisions * variances < 1e-24)
        determined = self.approximate & ((variances == 0) | negligible)
        if not determined.any():
            return True
        self.approximate = self.approximate & ~determined
        self._tilt(means, variances)
        self._on_a_point_mass = bool(self.penalty.events(self.cavities))
        _, shifts, _ = self.moments
        return bool((shifts**2 * self._marginal_precisions < 1e6)[determined].all())

    def log_mass(self, means: np.ndarray) -> float:
        """The log of the sites' product at the means, if each is scaled to its tilted mass."""
        if self.exact:
            own = means[self.index].reshape(self._shape)
            return -self.penalty.value(self.penalty.snap(own, np.inf))
        if self._on_a_point_mass:  # exact data may then have no density
            return math.nan
        volume = 0.5 * np.log(2 * math.pi / self._marginal_precisions).sum()
        log_masses, _, _ = self.moments
        return float(log_masses.sum() - volume)

    def _tilt(self, means: np.ndarray, variances: np.ndarray) -> None:
        sites = self.precisions, self.information
        _cavities(means, variances, *sites, self._marginal_precisions, self.cavities)
        self.penalty.tilted(self.cavities, self.moments)


@kernel
def _cavities(
    means: np.ndarray,
    variances: np.ndarray,
    precisions: np.ndarray,
    information: np.ndarray,
    marginal_precisions: np.ndarray,
    out: np.ndarray,
) -> None:
    """Divide each marginal by its site, by subtracting natural parameters about the marginal's
    mean, where its own information is zero. An exact marginal counts as very narrow."""
    for i in range(len(means)):
        site = precisions[i]
        marginal = 1 / variances[i]
        cavity_information = site * means[i] - information[i]
        if site == np.inf:
            site = cavity_information = 0.0
            marginal = 1e100
        elif not marginal < (1e24 * site if site else np.inf):
            marginal = 1e14 * site if site else 1e100
        marginal_precisions[i] = marginal
        cavity = max(marginal - site, _LEAST_CAVITY * marginal)
        write(out, i, (means[i], cavity_information, cavity))


@kernel
def _match_moments(
    cavities: np.ndarray,
    moments: np.ndarray,
    approximate: np.ndarray,
    precisions: np.ndarray,
    information: np.ndarray,
    damping: tuple[np.ndarray, np.ndarray],
    longest_step: float,
    grouped: bool,
) -> float:
    """Move each site towards tilted / cavity, and return the largest mismatch: of a mean, in sds,
    or of the log of an sd. `cavity`, `marginal`, `matching` and `target` are precisions."""
    worst = 0.0
    for i in range(len(precisions)):
        if not approximate[i]:
            continue
        centre, cavity_information, cavity = read(cavities, i)
        _, shift, tilted_variance = read(moments, i)
        if not (abs(shift) < np.inf and 0 <= tilted_variance < np.inf):
            worst = np.inf
            continue
        marginal = cavity + precisions[i]
        matching = 1 / tilted_variance - cavity
        target = min(max(matching, _LEAST_SITE * cavity), _MOST_SITE * cavity)
        mean_gap = shift * np.sqrt(marginal)
        log_ratio = np.log((cavity + target) / marginal)
        worst = max(worst, abs(mean_gap), 0.5 * abs(log_ratio))
        if grouped:
            step = longest_step * _step_size(damping, 1, i, log_ratio, _OF_GROUPS)
            undamped = target * centre + (cavity + target) * shift - cavity_information
            damped = marginal * math.exp(step * min(max(log_ratio, -2.0), 2.0)) - cavity
            if abs(log_ratio) > 1e-6:
                step = (damped - precisions[i]) / (target - precisions[i])
            precisions[i] = max(damped, _LEAST_SITE * cavity)
            information[i] += step * (undamped - information[i])
            continue
        if matching < 0:
            # A site with information but no precision can move a state without bound. So, as in
            # Newton's method at a saddle, negative curvature counts as positive until the mean
            # has settled.
            target = max(target, -3 * matching * min(abs(mean_gap), 1.0))
            log_ratio = np.log((cavity + target) / marginal)
        shift *= longest_step * _step_size(damping, 0, i, mean_gap, _OF_MEANS)
        step = longest_step * _step_size(damping, 1, i, log_ratio, _OF_VARIANCES)
        site = max(marginal * math.exp(step * log_ratio) - cavity, _LEAST_SITE * cavity)
        precisions[i] = site
        information[i] = site * centre + (cavity + site) * shift - cavity_information
    return worst


@helper
def _step_size(
    damping: tuple[np.ndarray, np.ndarray],
    row: int,
    i: int,
    mismatch: float,
    rule: tuple[float, float, float],
) -> float:
    """Adapt and return site i's step size. A mismatch that changes sign shows an overshoot."""
    step_sizes, last = damping
    slower, faster, least = rule
    factor = slower if mismatch * last[row, i] < 0 else faster
    step = min(max(step_sizes[row, i] * factor, least), 1.0)
    step_sizes[row, i] = step
    last[row, i] = mismatch
    return step
