"""Expectation propagation: a Gaussian q(x) for p(x) proportional to the product of e^-f(M x).

Minka, "Expectation propagation for approximate Bayesian inference" (2001). q is the product of a
Gaussian site for each entry of each M x. A sweep updates the sites in parallel (`_sites`), and a
Kalman smoother then finds their new marginals. It is ADMM's iteration, with moments in place of
proximal steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.layout import Layout
from workbench._numerics.penalty import Tilted
from workbench._numerics.rounding import UNSTABLE, swamps_exact_data
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined
from workbench.ep._joint_sites import JointSites
from workbench.ep._sites import Sites

_FULL_SWEEP = 8  # one sweep in so many updates every block; skipping gains 1.5 times on jumps
_SLACK = 1e-7  # how far rounding may miss an exact entry, beside the largest state


@dataclass(frozen=True)
class Settings:
    """The most sweeps, the mismatch in sds that ends them, and the least damping."""

    max_iter: int = 1000
    tol: float = 1e-3
    damping: float = 0.2


class Propagation:
    """A Gaussian that stands in for the product of e^-f over some blocks.

    Attributes:
        mean, variance: (N, K), of the states, after `run`.
        entry_means, entry_variances, precisions, information: the marginals and the sites of all
            entries, as `layout` orders them.
        mismatches: the largest between a marginal and its tilted moments, at each sweep. A run
            that stops short goes back to its best sweep, which then comes last.
        converged: whether the last is within the tolerance.
        broken: whether the sweeps left the range of the numbers, and so stopped early.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics) -> None:
        kinds = [JointSites if JointSites.suit(block) else Sites for block in blocks]
        self.blocks = [kind.seen_as(block) for kind, block in zip(kinds, blocks, strict=True)]
        self.layout = layout = Layout(self.blocks, dynamics)
        self.smoother = Smoother(layout)
        self.precisions, self.information = np.zeros((2, layout.size))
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
            if not ours.exact and ours.approximate.shape == theirs.approximate.shape:
                shared = ours.approximate & theirs.approximate
                np.copyto(ours.precisions, theirs.precisions, where=shared)
                np.copyto(ours.information, theirs.information, where=shared)

    def run(self, settings: Settings) -> None:
        self._start()
        least = math.inf
        best = self.precisions, self.information
        for sweep in range(1, settings.max_iter + 1):
            last = sweep == settings.max_iter
            # The measurement step and the prior step: each block's sites move to its moments.
            worst = self._update_sites(settings, every_block=last or sweep % _FULL_SWEEP == 0)
            if worst < least:
                least = worst
                best = self.precisions.copy(), self.information.copy()
            if worst <= settings.tol or last:
                break
            # The consensus step: a Kalman smoother, which gives variances too.
            if not self._smooth():
                self.broken = True
                break
        self.converged = worst <= settings.tol
        # A run that oscillates may have stopped far from its best sweep.
        if self.broken or (worst > 2 * least and sweep > _FULL_SWEEP):
            self._go_back_to(*best, settings)

    def log_mass(self) -> float:
        """The log of the product's integral over the states."""
        total = 0.5 * (self.mean.size * math.log(2 * math.pi) - self.smoother.log_determinant())
        return total + sum(sites.log_mass(self.entry_means) for sites in self.sites)

    def _update_sites(self, settings: Settings, *, every_block: bool) -> float:
        """Return the largest mismatch. A block whose own is under a third of the last sweep's is
        skipped, unless the others meet the tolerance."""
        bar = 0.0 if every_block or not self.mismatches else self.mismatches[-1] / 3
        inexact = [sites for sites in self.sites if not sites.exact]
        skipped = [sites for sites in inexact if sites.mismatch < bar]
        worst = 0.0
        for turn in ([sites for sites in inexact if sites not in skipped], skipped):
            for sites in turn:
                sites.update(self.entry_means, self.entry_variances, settings.damping)
                worst = max(worst, sites.mismatch)
            if worst > settings.tol:
                break
        self.mismatches.append(worst)
        return worst

    def _smooth(self) -> bool:
        """Find the marginals under the present sites; false if they have none."""
        for sites in self.sites:
            self.precisions[sites.index] = sites.precisions
            self.information[sites.index] = sites.information
        if not self.smoother.factor(self.precisions):
            return False
        # The variances come first, as they may turn the smoother to its square-root form.
        self.variance, self.entry_variances, _ = self.smoother.variances()
        self.mean, self.entry_means, _ = self.smoother.means(self.information)
        return math.isfinite(
            self.entry_means.dot(self.entry_variances) + np.vdot(self.mean, self.variance)
        )

    def _go_back_to(
        self, precisions: np.ndarray, information: np.ndarray, settings: Settings
    ) -> None:
        for sites in self.sites:
            sites.precisions[:] = precisions[sites.index]
            sites.information[:] = information[sites.index]
        self._smooth()
        self.mismatches.pop()
        self._update_sites(settings, every_block=True)

    def _start(self) -> None:
        """Find the first marginals, or say why there are none."""
        if not (self._smooth() or (self._seed_flat_sites() and self._smooth())):
            raise Declined(
                "The data leave some states undetermined, or their variances overflow; give "
                "initial and every step a prior."
            )
        if self.precisions.max() < np.inf:
            return
        swamped = swamps_exact_data(self.layout, self.mean, self.precisions)
        if swamped or not self._keeps_its_digits():
            raise Declined(UNSTABLE)
        entries = self.layout.entries(self.mean)
        allowed = [sites.freeze_determined(entries, self.entry_variances) for sites in self.sites]
        if not (all(allowed) and self._exact_entries_agree(entries)):
            raise Declined(
                "The exact data and steps contradict each other, or a bound; loosen one."
            )

    def _seed_flat_sites(self) -> bool:
        """Give a slight precision to the sites whose terms had no scale to start them from."""
        known = self.precisions[(self.precisions > 0) & (self.precisions < np.inf)]
        for sites in self.sites:
            sites.precisions[sites.approximate & (sites.precisions == 0)] = 1e-4 * known.min(
                initial=1
            )
        return not all(sites.exact for sites in self.sites)

    def _keeps_its_digits(self) -> bool:
        """Whether a second solve, for what the first left residual, would hardly move the states.

        Exact entries can tie each state to the last by an unstable recursion, which the smoother
        follows.
        """
        allowed = 1e-6 * np.sqrt(self.variance) + 1e-9 * np.abs(self.mean).max()
        residual = (
            self.information
            - np.where(self.precisions < np.inf, self.precisions, 1) * self.entry_means
        )
        return bool((np.abs(self.smoother.solve(residual).states) <= allowed).all())

    def _exact_entries_agree(self, entries: np.ndarray) -> bool:
        size = np.abs(self.mean).max() + np.sqrt(self.variance.max())
        for block, sites in zip(self.blocks, self.sites, strict=True):
            missed = np.abs(entries[sites.index] - sites.information)[sites.precisions == np.inf]
            scale = size * (1 if block.matrix is None else np.abs(block.matrix).max())
            if (missed > _SLACK * scale).any():
                return False
        return True
