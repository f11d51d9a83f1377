"""The sweeps of EP, which follow ADMM's iterations with moments in place of proximal steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.layout import Layout
from workbench._numerics.penalty import Tilted
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined
from workbench.ep._joint_sites import JointSites
from workbench.ep._sites import Sites

_LONGEST_REST = 8  # sweeps
_SLACK = 1e-7  # how far rounding may miss an exact entry, beside the largest state


@dataclass(frozen=True)
class Settings:
    """As for `ep`, which checks them."""

    max_iter: int = 1000
    tol: float = 1e-3
    damping: float = 0.2


class Propagation:
    """A Gaussian that stands in for the product of e^-f over some blocks.

    Attributes:
        mean, variance: (N, K), of the states, after `run`.
        mismatches: the largest between a marginal and its tilted moments, at each sweep. A run
            that stops short goes back to its best sweep, which then comes last.
        converged: whether the last is within the tolerance.
        broken: whether the sweeps left the range of the numbers, and so stopped early.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics) -> None:
        kinds = [JointSites if JointSites.suit(block) else Sites for block in blocks]
        self.blocks = [kind.seen_as(block) for kind, block in zip(kinds, blocks, strict=True)]
        self._layout = layout = Layout(self.blocks, dynamics)
        self.smoother = Smoother(layout)
        self._weights, self._forces = np.zeros((2, layout.size))
        self.sites = [
            kind(Tilted.require(block.penalty), index, shape)
            for kind, block, index, shape in zip(
                kinds, blocks, layout.indices, layout.shapes, strict=True
            )
        ]
        self.mismatches: list[float] = []
        self.converged = self.broken = False

    def resume(self, other: "Propagation") -> None:
        """Start from the sites that a like problem ended with."""
        for ours, theirs in zip(self.sites, other.sites, strict=False):
            if not ours.exact and ours.loose.shape == theirs.loose.shape:
                shared = ours.loose & theirs.loose
                np.copyto(ours.weights, theirs.weights, where=shared)
                np.copyto(ours.forces, theirs.forces, where=shared)

    def run(self, settings: Settings) -> None:
        self._start()
        least, best = math.inf, (self._weights, self._forces)
        for sweep in range(1, settings.max_iter + 1):
            last = sweep == settings.max_iter
            # The measurement step and the prior step: each block's sites move to its moments.
            worst = self._revise_sites(settings, everyone=last or sweep % _LONGEST_REST == 0)
            if worst < least:
                least, best = worst, (self._weights.copy(), self._forces.copy())
            if worst <= settings.tol or last:
                break
            # The consensus step: a Kalman smoother, which gives variances too.
            if not self._smooth():
                self.broken = True
                break
        self.converged = worst <= settings.tol
        # A run that circles may have stopped in the middle of a swing.
        if self.broken or (worst > 2 * least and sweep > _LONGEST_REST):
            self._go_back_to(*best, settings)

    def log_mass(self) -> float:
        """The log of the product's integral over the states."""
        total = 0.5 * (self.mean.size * math.log(2 * math.pi) - self.smoother.log_determinant())
        return total + sum(sites.log_mass(self._means) for sites in self.sites)

    def _revise_sites(self, settings: Settings, *, everyone: bool) -> float:
        """A block that is far ahead of the others rests, until they catch up or all are done."""
        bar = 0.0 if everyone or not self.mismatches else self.mismatches[-1] / 3
        inexact, worst = [sites for sites in self.sites if not sites.exact], 0.0
        resting = [sites for sites in inexact if sites.mismatch < bar]
        for turn in ([sites for sites in inexact if sites not in resting], resting):
            for sites in turn:
                sites.revise(self._means, self._variances, 1 - settings.damping)
                worst = max(worst, sites.mismatch)
            if worst > settings.tol:
                break
        self.mismatches.append(worst)
        return worst

    def _smooth(self) -> bool:
        """Find the marginals under the present sites; false if they have none."""
        for sites in self.sites:
            self._weights[sites.index], self._forces[sites.index] = sites.weights, sites.forces
        if not self.smoother.factor(self._weights):
            return False
        # The variances come first, as they may turn the smoother to its square-root form.
        self.variance, self._variances, _ = self.smoother.variances()
        self.mean, self._means, _ = self.smoother.means(self._forces)
        return math.isfinite(self._means.dot(self._variances) + np.vdot(self.mean, self.variance))

    def _go_back_to(self, weights: np.ndarray, forces: np.ndarray, settings: Settings) -> None:
        for sites in self.sites:
            sites.weights[:], sites.forces[:] = weights[sites.index], forces[sites.index]
        self._smooth()
        self.mismatches.pop()
        self._revise_sites(settings, everyone=True)

    def _start(self) -> None:
        """Find the first marginals, or say why there are none."""
        if not (self._smooth() or (self._fill_gaps() and self._smooth())):
            raise Declined(
                "The data leave some states undetermined, or their variances overflow; give "
                "initial and every step a prior."
            )
        if self._weights.max() < np.inf:
            return
        if not self._keeps_its_digits():
            raise Declined("The exact data make rounding errors grow along the series; use fis.")
        if not self._exact_entries_agree():
            raise Declined(
                "The exact data and steps contradict each other, or a bound; loosen one."
            )

    def _fill_gaps(self) -> bool:
        """Give a slight weight to the sites whose terms had no scale to start them from."""
        known = self._weights[(self._weights > 0) & (self._weights < np.inf)]
        for sites in self.sites:
            sites.weights[sites.loose & (sites.weights == 0)] = 1e-4 * known.min(initial=1)
        return not all(sites.exact for sites in self.sites)

    def _keeps_its_digits(self) -> bool:
        """Whether a second solve, for what the first left undone, would hardly move the states.

        Exact entries can tie each state to the last by an unstable recursion, which the smoother
        follows.
        """
        allowed = 1e-6 * np.sqrt(self.variance) + 1e-9 * np.abs(self.mean).max()
        undone = self._forces - np.where(self._weights < np.inf, self._weights, 1) * self._means
        return bool((np.abs(self.smoother.solve(undone).states) <= allowed).all())

    def _exact_entries_agree(self) -> bool:
        size = np.abs(self.mean).max() + np.sqrt(self.variance.max())
        actual = self._layout.entries(self.mean)
        for block, sites in zip(self.blocks, self.sites, strict=True):
            missed = np.abs(actual[sites.index] - sites.forces)[sites.weights == np.inf]
            scale = size * (1 if block.matrix is None else np.abs(block.matrix).max())
            if (missed > _SLACK * scale).any() or not sites.release(actual, self._variances):
                return False
        return True
