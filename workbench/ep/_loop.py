"""The sweeps of EP: smooth, find each block's tilted moments, revise its sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import Smoother
from workbench._support.errors import Declined
from workbench.ep._joint_sites import JointSites
from workbench.ep._sites import Sites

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
        mismatches: the largest between a marginal and its tilted moments, at each sweep.
        converged: whether the last is within the tolerance.
        broken: whether the sweeps left the range of the numbers, and so stopped early.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics) -> None:
        kinds = [JointSites if JointSites.suit(block) else Sites for block in blocks]
        self.blocks = [kind.seen_as(block) for kind, block in zip(kinds, blocks, strict=True)]
        self._smoother = Smoother(dynamics, self.blocks)
        layout = self._smoother.layout
        self._spans = [span for span, _ in layout.spans]
        self._weights, self._forces = np.zeros((2, layout.size))
        self.sites = [
            kind(block.penalty, self._weights[span], self._forces[span])
            for kind, block, span in zip(kinds, blocks, self._spans, strict=True)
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
        solution, fastest = self._smoother.solution, 1 - settings.damping
        inexact = [pair for pair in zip(self.sites, self._spans, strict=True) if not pair[0].exact]
        if not (self._smooth() or (self._fill_gaps() and self._smooth())):
            raise Declined(
                "The data leave some states undetermined, or their variances overflow; give "
                "initial and every step a prior."
            )
        if self._weights.max() == np.inf and not self._pins_agree():
            raise Declined("The exact data and pins contradict each other, or a bound; loosen one.")
        while True:
            worst = 0.0
            for sites, span in inexact:
                worst = max(worst, sites.revise(solution[span], self._variances[span], fastest))
            self.mismatches.append(worst)
            self.converged = worst <= settings.tol
            if self.converged or len(self.mismatches) >= settings.max_iter:
                return
            if not self._smooth():
                self.broken = True
                return

    def log_mass(self) -> float:
        """The log of the product's integral over the states."""
        smoother = self._smoother
        total = 0.5 * (self.mean.size * math.log(2 * math.pi) - smoother.log_determinant())
        for sites, span, means in zip(self.sites, self._spans, smoother.moves, strict=True):
            total += sites.log_mass(means, self._variances[span])
        return total

    def _smooth(self) -> bool:
        """Find the marginals under the present sites. If that fails, the last ones are kept."""
        smoother = self._smoother
        if not smoother.factor_vector(self._weights):
            return False
        smoother.solve_vector(self._forces)
        mean, variances = smoother.states.copy(), smoother.entry_variances()
        variance = variances[: mean.size].reshape(mean.shape).copy()
        if not math.isfinite(np.vdot(mean, variance)):
            return False
        self.mean, self.variance, self._variances = mean, variance, variances
        return True

    def _pins_agree(self) -> bool:
        states, steps = self.mean, self._smoother.steps
        size = np.abs(states).max() + np.sqrt(self.variance.max())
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
