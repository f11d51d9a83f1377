"""The sweeps of EP: smooth, find each block's tilted moments, revise its sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.shifted import without_drift
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined
from workbench.ep._joint_sites import JointSites
from workbench.ep._sites import Sites

_LONGEST_REST = 8  # sweeps
_SLACK = 1e-7  # how far rounding may miss a pin, beside the largest state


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
        blocks, dynamics = without_drift(blocks, dynamics)
        kinds = [JointSites if JointSites.suit(block) else Sites for block in blocks]
        self.blocks = [kind.seen_as(block) for kind, block in zip(kinds, blocks, strict=True)]
        self._smoother = Smoother(dynamics, self.blocks)
        layout = self._smoother.layout
        self._spans = [span for span, _ in layout.spans]
        self._weights, self._forces = self._inputs = np.zeros((2, layout.size))
        self.sites = [
            kind(block.penalty, self._weights[span], self._forces[span])
            for kind, block, span in zip(kinds, blocks, self._spans, strict=True)
        ]
        pairs = zip(self.sites, self._spans, strict=True)
        self._inexact = [(sites, span) for sites, span in pairs if not sites.exact]
        self._latest = [0.0] * len(self._inexact)  # each one's last mismatch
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
        if not (self._smooth() or (self._fill_gaps() and self._smooth())):
            raise Declined(
                "The data leave some states undetermined, or their variances overflow; give "
                "initial and every step a prior."
            )
        pinned = self._weights.max() == np.inf
        if pinned and not self._keeps_its_digits():
            raise Declined("The exact data make rounding errors grow along the series; use fis.")
        if pinned and not self._pins_agree():
            raise Declined("The exact data and pins contradict each other, or a bound; loosen one.")
        least, best = math.inf, self._inputs.copy()
        for sweep in range(1, settings.max_iter + 1):
            before = self._inputs.copy()
            worst = self._revise(settings, sweep % _LONGEST_REST == 0 or sweep == settings.max_iter)
            if worst < least:
                least, best = worst, before
            if worst <= settings.tol or sweep == settings.max_iter:
                break
            if not self._smooth():
                self.broken = True
                break
        self.converged = worst <= settings.tol
        # A run that circles may have stopped in the middle of a swing.
        if self.broken or (worst > 2 * least and sweep > _LONGEST_REST):
            self._inputs[:] = best
            self._smooth()
            self.mismatches.pop()
            self._revise(settings, True)
        self.mean = self._smoother.states.copy()
        self.variance = self._variances[: self.mean.size].reshape(self.mean.shape).copy()

    def _revise(self, settings: Settings, everyone: bool) -> float:
        """A block that is far ahead of the others rests, until they catch up or all are done."""
        bar = 0.0 if everyone or not self.mismatches else self.mismatches[-1] / 3
        resting, worst = [each < bar for each in self._latest], 0.0
        for wanted in (False, True):
            for index, (sites, span) in enumerate(self._inexact):
                if resting[index] == wanted:
                    means, variances = self._smoother.solution[span], self._variances[span]
                    self._latest[index] = sites.revise(means, variances, 1 - settings.damping)
                    worst = max(worst, self._latest[index])
            if worst > settings.tol:
                break
        self.mismatches.append(worst)
        return worst

    def log_mass(self) -> float:
        """The log of the product's integral over the states."""
        smoother = self._smoother
        total = 0.5 * (self.mean.size * math.log(2 * math.pi) - smoother.log_determinant())
        pairs = zip(self.sites, smoother.moves, strict=True)
        return total + sum(sites.log_mass(means) for sites, means in pairs)

    def _smooth(self) -> bool:
        """Find the marginals under the present sites; false if they have none."""
        smoother = self._smoother
        if not smoother.factor_vector(self._weights):
            return False
        smoother.solve_vector(self._forces)
        self._variances = smoother.entry_variances()
        return math.isfinite(smoother.solution.dot(self._variances))

    def _keeps_its_digits(self) -> bool:
        """Whether a second solve, for what the first left undone, would hardly move the states.

        Pins can tie each state to the last by an unstable recursion, which the smoother follows.
        """
        smoother, weights = self._smoother, self._weights
        sd = np.sqrt(self._variances[: smoother.states.size])
        allowed = 1e-6 * sd + 1e-9 * np.abs(smoother.states).max()
        smoother.solve_vector(
            self._forces - np.where(weights < np.inf, weights, 1) * smoother.solution
        )
        sound = (np.abs(smoother.states.ravel()) <= allowed).all()
        smoother.solve_vector(self._forces)
        return bool(sound)

    def _pins_agree(self) -> bool:
        states, steps = self._smoother.states, self._smoother.steps
        size = np.abs(states).max() + np.sqrt(self._variances[: states.size].max())
        for block, sites, span in zip(self.blocks, self.sites, self._spans, strict=True):
            means, pinned = block.apply(states, steps).ravel(), sites.weights == np.inf
            scale = size * (1 if block.matrix is None else np.abs(block.matrix).max())
            if (np.abs(means - sites.forces)[pinned] > _SLACK * scale).any():
                return False
            if not sites.release(means, self._variances[span]):
                return False
        return True

    def _fill_gaps(self) -> bool:
        """Give a slight weight to the sites whose terms had no scale to start them from."""
        known = self._weights[(self._weights > 0) & (self._weights < np.inf)]
        for sites in self.sites:
            sites.weights[sites.loose & (sites.weights == 0)] = 1e-4 * known.min(initial=1)
        return not all(sites.exact for sites in self.sites)
