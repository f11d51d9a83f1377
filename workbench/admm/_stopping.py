"""When ADMM may stop: the residuals say when to look, and the certificate decides.

The test is max(primal, dual) <= tol |y| + abs_tol sqrt(entries), in scaled norms. It follows
section 3.3 of Boyd and others (2011).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench._numerics import newton, optimality
from workbench._numerics.wrapped import Wrapped
from workbench.admm._certificate import Certificate
from workbench.admm._consensus import Consensus
from workbench.measurements._per_time import PerTime

_ROUNDING = 1e-14
_ATTEMPTS = 12  # at a check that only rounding can fail; each regains up to sixteen digits


@dataclass(frozen=True)
class Settings:
    """The settings of `admm`. A solve that only prepares another need not be `checked`."""

    max_iter: int
    tol: float
    abs_tol: float = 0.0
    rho: float | None = None
    trace: bool = False
    callback: Callable[[int, float], None] | None = None
    checked: bool = True


class Residuals(NamedTuple):
    """The norms of u - a and of g - y, scaled, and the threshold for both."""

    primal: float
    dual: float
    threshold: float

    @property
    def excess(self) -> float:
        return max(self.primal, self.dual) / max(self.threshold, 1e-300)

    @property
    def are_small(self) -> bool:
        return max(self.primal, self.dual) <= self.threshold

    @property
    def are_finite(self) -> bool:
        return sum(self) < math.inf


class StoppingRule:
    """Only `record_residuals` and `tighten` change anything. The first also calls `watch`.

    Attributes:
        history: the residuals of each iteration.
        gap_tolerance: the relative duality gap that a certificate must show.
    """

    def __init__(
        self, consensus: Consensus, settings: Settings, watch: Callable[[], None] | None = None
    ) -> None:
        self._consensus = consensus
        self._settings = settings
        self._watch = watch
        self.history: list[Residuals] = []
        self.gap_tolerance = max(settings.tol, settings.abs_tol)
        entries = sum(rows * width for rows, width in consensus.layout.shapes)
        self._tol = settings.tol
        self._floor = settings.abs_tol * math.sqrt(entries)
        self._failures = 0
        self._next_check = settings.max_iter

    @property
    def iteration(self) -> int:
        return len(self.history)

    def record_residuals(self) -> None:
        parts = [self._consensus.squared_norms()]
        parts += [split.squared_norms() for split in self._consensus.splits]
        primal, dual, multiplier, size = (math.sqrt(sum(each)) for each in zip(*parts, strict=True))
        threshold = self._tol * multiplier + self._floor + _ROUNDING * size
        self.history.append(residuals := Residuals(primal, dual, threshold))
        if self._settings.callback:
            self._settings.callback(self.iteration, residuals.excess)
        if self._watch:
            self._watch()

    def check_is_due(self) -> bool:
        last = self.history[-1]
        if not last.are_finite or self.iteration >= self._next_check:
            return True
        # Residuals at their rounding are always small, and a check costs a few iterations.
        return last.are_small and self._failures <= _ATTEMPTS

    def accepts(self, certificate: Certificate) -> bool:
        last = self.history[-1]
        have_been_small = self._failures > 0 or (last.are_small and last.are_finite)
        return have_been_small and (certificate.holds or not self._settings.checked)

    def reason_to_give_up(self, certificate: Certificate) -> str:
        """After a certificate has failed. It is empty if more iterations may help."""
        if not self.history[-1].are_finite:
            return self._not_finite()
        if self._failures >= _ATTEMPTS and (certificate.misses_exact or not self._consensus.splits):
            grown = not np.abs(certificate.states).max() < 1e100
            contradicted = certificate.gap == math.inf and not grown
            return optimality.CONTRADICTION if contradicted else newton.LOST_DIGITS
        if self.iteration < self._settings.max_iter:
            return ""
        distance = f"The check puts its objective about {certificate.gap:.2g} above the optimum."
        if certificate.gap == math.inf:
            distance = "The path still breaks a constraint; see whether any path can meet them all."
        return f"{newton.stopped_at(self.iteration)} {distance}"

    def blames_rounding(self, certificate: Certificate) -> bool:
        """Whether checks keep failing on multipliers that a more accurate smoother may balance."""
        balanced = certificate.imbalance <= optimality.BALANCED
        return self._failures >= 2 and not (balanced or self._consensus.smoother.square_root)

    def tighten(self, certificate: Certificate) -> None:
        """Small residuals did not give a small gap, so ask for smaller; but check again soon."""
        self._failures += 1
        shortfall = certificate.allowed / certificate.gap if certificate.gap else 1
        self._tol = self._tol * min(self.history[-1].excess, 1) * min(max(shortfall, 1e-3), 0.3)
        self._floor = 0.0
        self._next_check = min(self.iteration + 2 + 2 * self._failures, self._settings.max_iter)

    def _not_finite(self) -> str:
        if any(isinstance(block.penalty, Wrapped | PerTime) for block in self._consensus.blocks):
            return "The iterates stopped being finite; check the terms that you wrote."
        return (
            "The iterates outgrew double precision; see whether the objective has a minimum, and "
            "whether the transition's powers stay finite."
        )
