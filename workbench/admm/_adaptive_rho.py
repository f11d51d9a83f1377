"""The choice of rho: fixed, as in the paper, or following each entry's curvature.

With rho at the curvature of f and a relaxation of 2, an iteration of ADMM is a step of Newton's
method. `kinks` says what the curvature is at a kink, and `_secant` estimates an unknown one.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench._numerics.compiled import kernel, summing_kernel
from workbench.admm._consensus import Consensus
from workbench.admm._rotated_split import RotatedSplit
from workbench.admm._secant import Secant
from workbench.admm._split import Split
from workbench.admm._stopping import Residuals

_REVIEW = 20  # iterations between looks at how a schedule is doing


class Schedule(NamedTuple):
    """How boldly rho follows the curvature of smoothed kinks.

    Attributes:
        smoothing: over the typical rho (u - a)^2.
        fastest_fall: the least factor on the smoothing from one iteration to the next.
        largest_change: the largest factor on rho.
        iterations: after so many it gives way to the next schedule, and at last to the secant.
    """

    smoothing: float
    fastest_fall: float
    largest_change: float
    iterations: int


_BOLD, _CAUTIOUS = Schedule(1.5, 0.01, 1e3, 140), Schedule(3, 0.1, 30.0, 360)
_BOLDEST = _BOLD._replace(smoothing=0.4)  # where no component passes its overshoot on to another


class FixedRho:
    def __init__(self, consensus: Consensus, rho: float) -> None:
        for split in consensus.splits:
            split.rho[:] = rho

    def follow_curvature(self) -> None:
        pass


class AdaptiveRho:
    """Each entry's rho follows the curvature of its penalty, or else a secant that estimates it."""

    def __init__(self, consensus: Consensus, tol: float) -> None:
        self._consensus = consensus
        scalar = consensus.layout.shape[1] == 1
        # Rho multiplies the rounding of a, and 1 / rho that of y; this caps both factors.
        self._headroom = min(max(tol / 1e-15, 1e4), 1e8)
        self._followers: list[Split] = []
        self._secant = Secant(self._headroom)
        for split in consensus.splits:
            penalty = split.penalty
            by_entry = scalar or not penalty.isotropic or isinstance(split, RotatedSplit)
            follows = penalty.has_curvature and by_entry
            if follows or (penalty.smooth and penalty.convex and not penalty.coupled):
                split.relaxation[:] = 2
            if follows:
                split.smoothed = penalty.has_kinks
                self._followers.append(split)
            else:
                self._secant.add(split)
        rotated = any(isinstance(split, RotatedSplit) for split in consensus.splits)
        mixed = rotated or any(block.matrix is not None for block in consensus.blocks)
        first = _BOLD if mixed or not consensus.layout.independent else _BOLDEST
        self._schedules = [first, _CAUTIOUS]
        self._age, self._smoothing, self._most_smoothing = 0, 0.0, 0.0

    def follow_curvature(self) -> None:
        """After the proximal steps, move rho towards the curvature that they met."""
        if not self._followers:
            return
        self._update_smoothing()
        limits = self._schedules[0].largest_change, self._headroom
        for split in self._followers:
            if self._age or not split.smoothed:
                wanted = split.penalty.curvature(split.last_step(), self._smoothing)
                iterates = split.consensus, split.multiplier, split.subgradient, split.scale
                _follow(wanted, *iterates, *limits, split.rho, split.relaxation)
                self._consensus.rho_has_changed()
        self._age += 1

    def _update_smoothing(self) -> None:
        """Smooth kinks by as much as a typical entry is unsettled; at first, by its whole cost."""
        squares = work = count = 0.0
        for split in self._followers:
            if split.smoothed:
                sums = _unsettled(split.rho, split.residual, split.subgradient, split.consensus)
                squares += sums[0]
                work += sums[1]
                count += len(split.rho)
        schedule = self._schedules[0]
        last = self._smoothing
        count = max(count, 1)
        smoothing = schedule.smoothing * math.sqrt(squares / count)
        if self._age > 1:
            smoothing = max(smoothing, schedule.fastest_fall * last)
            smoothing = min(smoothing, 100 * last, self._most_smoothing)
        else:
            self._most_smoothing = smoothing = smoothing + 0.3 * work / count
        self._smoothing = max(smoothing, 1e-150)

    def follow_secant(self, iteration: int) -> None:
        if self._secant.is_due(iteration):
            self._secant.retune(iteration)
            self._consensus.rho_has_changed()

    def schedule_has_failed(self, history: list[Residuals]) -> bool:
        """Whether the residuals have blown up under this schedule, or its iterations are spent."""
        if len(history) % _REVIEW or not self._followers:
            return False
        return not (self._growth(history) < 1e3 and self._age < self._schedules[0].iterations)

    def has_lost_ground(self, history: list[Residuals]) -> bool:
        """Whether the schedule has gained so little that a fresh start is better."""
        smoothed = any(split.smoothed for split in self._followers)
        return not self._growth(history) < (1e-3 if smoothed else 1)

    def take_next_schedule(self) -> None:
        for split in self._consensus.splits:
            split.relaxation[:] = 1
        self._consensus.rho_has_changed()
        self._age = 0
        self._schedules.pop(0)
        while not self._schedules and self._followers:
            self._secant.add(split := self._followers.pop())
            split.smoothed = False

    def _growth(self, history: list[Residuals]) -> float:
        """The last residual, over those at the start of this schedule."""
        residuals = [max(each.primal, each.dual) for each in history[-self._age :]]
        return residuals[-1] / (max(residuals[:3]) + 1e-300)


@summing_kernel
def _unsettled(
    rho: np.ndarray, residual: np.ndarray, g: np.ndarray, a: np.ndarray
) -> tuple[float, float]:
    """The sums of (rho (u - a)^2)^2 and of |g a|."""
    squares = work = 0.0
    for i in range(len(a)):
        squares += (rho[i] * residual[i] * residual[i]) ** 2
        work += abs(g[i] * a[i])
    return squares, work


@kernel
def _follow(
    curvature: np.ndarray,
    a: np.ndarray,
    y: np.ndarray,
    g: np.ndarray,
    scale: np.ndarray,
    largest_change: float,
    headroom: float,
    rho: np.ndarray,
    relaxation: np.ndarray,
) -> None:
    """Move rho towards the curvature, and set the relaxation to suit.

    With a steady rho that is 2, which makes Newton's step. That would bounce off a kink for ever,
    so as rho rises it turns into the method of multipliers, and as rho falls into a proximal step.
    """
    floor = 1 / headroom
    least_change = 1 / largest_change
    for i in range(len(a)):
        old, own, wanted = rho[i], scale[i], curvature[i]
        low, high = old * least_change, old * largest_change
        wanted = min(max(wanted, low), high) if wanted == wanted else old
        natural = (max(abs(g[i]), abs(y[i])) + 1e-150 * old) / (abs(a[i]) + 1e-150)
        highest = min(max(headroom * natural, own), 1e40 * own)
        lowest = max(floor * min(natural, own), 1e-30 * own)
        rho[i] = new = min(max(wanted, min(lowest, high)), max(highest, low))
        steadiness = min(old, wanted) / max(old, wanted)
        relaxation[i] = 1 + (max(new - old, 0.0) + min(old, new) * steadiness) / new
