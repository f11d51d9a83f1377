"""The Gaussian sites that stand in for one block's term, and how they are revised."""

import math

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import helper, kernel
from workbench._numerics.layout import Index
from workbench._numerics.penalty import Tilted
from workbench._numerics.tilted import read, write

# A cavity's precision is a difference, so beside the marginal's it is known only so far.
_FLATTEST = 1e-12
# The least and the most that a site's precision may be, beside its cavity's. A positive one keeps
# every other cavity proper.
_WEAKEST, _STRONGEST = 1e-9, 1e13
# A step size is the share of a full update that a site takes. These are its factors after an
# overshoot and otherwise, and its floor. Where a jump is in doubt, variances that move as fast as
# the means circle for ever at any damping; so theirs recovers slowly.
_OF_MEANS, _OF_VARIANCES = (0.8, 1.2, 0.3), (0.75, 1.02, 0.03)
# A group across time moves as one, while each cavity supposes that the others stay. So it can
# overshoot a thousandfold, and its sites keep their shape only if weight and force share a step.
_OF_GROUPS = (0.5, 1.25, 1e-6)


class Sites:
    """For each entry u of a block, exp(force u - weight u^2 / 2). The weight plays rho's part.

    Where the term is Gaussian, or an equality, the site is exact from the start. Methods are given
    the means and variances of all entries, among which this block's lie at `index`.

    Attributes:
        weights, forces: flat arrays.
        loose: a mask of the sites that are revised.
        mismatch: the largest between a marginal and its tilted moments, at the last revision.
    """

    def __init__(self, penalty: Tilted, index: Index, shape: tuple[int, int]) -> None:
        self.penalty, self.index, self._shape, self.mismatch = penalty, index, shape, 0.0
        means, precisions = penalty.first_sites()
        self.weights = weights = precisions.flatten()
        self.forces = means.ravel() * np.where(weights < np.inf, weights, 1)
        known = penalty.quadratic_part()
        self.loose = weights < np.inf if known is None else np.isnan(known[1]).ravel()
        self.exact, self._on_a_point_mass = not self.loose.any(), False
        count = 0 if self.exact else len(weights)
        self.cavities, self.moments = np.empty((2, 3, count))
        self._marginals = np.empty(count)  # their precisions
        self._step_sizes, self._last = (
            np.ones((2, count), np.float32),
            np.zeros((2, count), np.float32),
        )

    @staticmethod
    def seen_as(block: Block) -> Block:
        """The block whose entries hold the sites."""
        return block

    def revise(self, means: np.ndarray, variances: np.ndarray, fastest: float) -> None:
        """Move the marginals towards the tilted moments."""
        self._tilt(means[self.index], variances[self.index])
        sites, steps = (
            (self.loose, self.weights, self.forces),
            (self._step_sizes, self._last, fastest),
        )
        self.mismatch = _revise(
            self.cavities, self.moments, *sites, *steps, self.penalty.coupled == (0,)
        )

    def release(self, means: np.ndarray, variances: np.ndarray) -> bool:
        """Stop revising the entries that have no variance left; false if the term forbids one."""
        means, variances = means[self.index], variances[self.index]
        weights = np.where(self.loose, self.weights, 0)
        fixed = self.loose & ((variances == 0) | ((weights > 0) & (weights * variances < 1e-24)))
        if not fixed.any():
            return True
        self.loose = self.loose & ~fixed
        self._tilt(means, variances)
        self._on_a_point_mass = bool(self.penalty.events(self.cavities))
        _, shifts, _ = self.moments
        return bool((shifts**2 * self._marginals < 1e6)[fixed].all())

    def log_mass(self, means: np.ndarray) -> float:
        """The log of the sites' product at the means, if each is scaled to its tilted mass."""
        if self.exact:
            own = means[self.index].reshape(self._shape)
            return -self.penalty.value(self.penalty.snap(own, np.inf))
        if self._on_a_point_mass:  # exact data may then have no density
            return math.nan
        volume = 0.5 * np.log(2 * math.pi / self._marginals).sum()
        log_masses, _, _ = self.moments
        return float(log_masses.sum() - volume)

    def _tilt(self, means: np.ndarray, variances: np.ndarray) -> None:
        _cavities(self.weights, self.forces, means, variances, self._marginals, self.cavities)
        self.penalty.tilted(self.cavities, self.moments)


@kernel
def _cavities(
    weights: np.ndarray,
    forces: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    marginals: np.ndarray,
    out: np.ndarray,
) -> None:
    """Divide each marginal by its site. One that is exact counts as very narrow."""
    for i in range(len(weights)):
        weight, force, precision = weights[i], weights[i] * means[i] - forces[i], 1 / variances[i]
        if weight == np.inf:
            weight, force, precision = 0.0, 0.0, 1e100
        elif not precision < (1e24 * weight if weight else np.inf):
            precision = 1e14 * weight if weight else 1e100
        marginals[i] = precision
        write(out, i, (means[i], force, max(precision - weight, _FLATTEST * precision)))


@kernel
def _revise(
    cavities: np.ndarray,
    moments: np.ndarray,
    loose: np.ndarray,
    weights: np.ndarray,
    forces: np.ndarray,
    step_sizes: np.ndarray,
    last: np.ndarray,
    fastest: float,
    as_one: bool,
) -> float:
    """A mismatch is the mean's, in sds, or that of the log of the sd."""
    worst = 0.0
    for i in range(len(weights)):
        (centre, force, precision), (_, shift, variance) = read(cavities, i), read(moments, i)
        if not loose[i]:
            continue
        if not (abs(shift) < np.inf and 0 <= variance < np.inf):
            worst = np.inf
            continue
        marginal, needed = precision + weights[i], 1 / variance - precision
        wanted = min(max(needed, _WEAKEST * precision), _STRONGEST * precision)
        moved, narrowed = shift * np.sqrt(marginal), np.log((precision + wanted) / marginal)
        worst = max(worst, abs(moved), 0.5 * abs(narrowed))
        if as_one:
            step = fastest * _step_size(step_sizes, last, 1, i, narrowed, _OF_GROUPS)
            target = wanted * centre + (precision + wanted) * shift - force
            weight = marginal * math.exp(step * min(max(narrowed, -2.0), 2.0)) - precision
            share = (weight - weights[i]) / (wanted - weights[i]) if abs(narrowed) > 1e-6 else step
            weights[i] = max(weight, _WEAKEST * precision)
            forces[i] += share * (target - forces[i])
            continue
        if needed < 0:
            # Sites with forces but no weights can fling a state away. So, as in Newton's method at
            # a saddle, a negative curvature counts as positive until the mean has settled.
            wanted = max(wanted, -3 * needed * min(abs(moved), 1.0))
            narrowed = np.log((precision + wanted) / marginal)
        shift *= fastest * _step_size(step_sizes, last, 0, i, moved, _OF_MEANS)
        marginal *= math.exp(
            fastest * _step_size(step_sizes, last, 1, i, narrowed, _OF_VARIANCES) * narrowed
        )
        weights[i] = max(marginal - precision, _WEAKEST * precision)
        forces[i] = weights[i] * centre + (precision + weights[i]) * shift - force
    return worst


@helper
def _step_size(
    step_sizes: np.ndarray,
    last: np.ndarray,
    row: int,
    i: int,
    mismatch: float,
    rule: tuple[float, float, float],
) -> float:
    slower, faster, least = rule
    step = min(
        max(step_sizes[row, i] * (slower if mismatch * last[row, i] < 0 else faster), least), 1.0
    )
    step_sizes[row, i], last[row, i] = step, mismatch
    return step
