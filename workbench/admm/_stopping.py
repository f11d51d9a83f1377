"""When ADMM may stop: the residuals say when to look, and the certificate decides."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench._numerics import newton, optimality
from workbench._numerics.wrapped import Wrapped
from workbench.admm._certificate import Certificate, certify
from workbench.admm._consensus import Consensus
from workbench.measurements._per_time import PerTime

_ROUNDING = 1e-14
_ATTEMPTS = 12  # at a check that only rounding can fail; each regains up to sixteen digits


@dataclass(frozen=True)
class Settings:
    """Those of `admm`, once checked. A solve that only prepares another need not be `checked`."""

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


class StoppingRule:
    """`watch` is called after each iteration.

    Attributes:
        history: the residuals of each iteration.
        certificate: the last one.
        shortfall: once it has stopped, why it did not converge; or empty.
    """

    certificate: Certificate

    def __init__(
        self, consensus: Consensus, settings: Settings, watch: Callable[[], None] | None = None
    ) -> None:
        self._consensus, self._settings, self._watch = consensus, settings, watch
        self.history: list[Residuals] = []
        self.shortfall = ""
        entries = sum(rows * width for rows, width in consensus.layout.shapes)
        self._tol, self._floor = settings.tol, settings.abs_tol * math.sqrt(entries)
        self._failures, self._next_check = 0, settings.max_iter

    def is_met(self, iteration: int) -> bool:
        self.history.append(residuals := self._residuals())
        if self._settings.callback:
            self._settings.callback(iteration, residuals.excess)
        if self._watch:
            self._watch()
        small = max(residuals.primal, residuals.dual) <= residuals.threshold
        finite = sum(residuals) < math.inf
        # Residuals at their rounding pass at once, and a check costs a few iterations.
        if finite and iteration < self._next_check and not (small and self._failures <= _ATTEMPTS):
            return False
        settings = self._settings
        self.certificate = certify(self._consensus, max(settings.tol, settings.abs_tol))
        if ((small and finite) or self._failures) and (
            self.certificate.holds or not settings.checked
        ):
            return True
        self._failures += 1
        self.shortfall = self._reason_to_give_up(iteration) if finite else self._not_finite()
        if not self.shortfall:
            self._ask_more(iteration, residuals)
        return bool(self.shortfall)

    def _residuals(self) -> Residuals:
        parts = [self._consensus.squared_norms()]
        parts += [split.squared_norms() for split in self._consensus.splits]
        primal, dual, multiplier, size = (math.sqrt(sum(each)) for each in zip(*parts, strict=True))
        return Residuals(primal, dual, self._tol * multiplier + self._floor + _ROUNDING * size)

    def _ask_more(self, iteration: int, residuals: Residuals) -> None:
        """The residuals flattered the path, so tighten them; but look again before long."""
        found, smoother = self.certificate, self._consensus.smoother
        balanced = found.imbalance <= optimality.BALANCED
        if self._failures > 2 and not (balanced or smoother.square_root):
            smoother.use_square_root()
        factor = min(max(found.allowed / found.gap if found.gap else 1, 1e-3), 0.3)
        self._tol, self._floor = self._tol * min(residuals.excess, 1) * factor, 0.0
        self._next_check = min(iteration + 2 + 2 * self._failures, self._settings.max_iter)

    def _reason_to_give_up(self, iteration: int) -> str:
        found = self.certificate
        if self._failures > _ATTEMPTS and (found.misses_exact or not self._consensus.splits):
            grown = not np.abs(found.states).max() < 1e100
            contradicted = found.gap == math.inf and not grown
            return optimality.CONTRADICTION if contradicted else newton.LOST_DIGITS
        if iteration < self._settings.max_iter:
            return ""
        distance = f"The check puts its objective about {found.gap:.2g} above the optimum."
        if found.gap == math.inf:
            distance = "The path still breaks a constraint; see whether any path can meet them all."
        return f"{newton.stopped_at(iteration)} {distance}"

    def _not_finite(self) -> str:
        if any(isinstance(block.penalty, Wrapped | PerTime) for block in self._consensus.blocks):
            return "The iterates stopped being finite; check the terms that you wrote."
        return (
            "The iterates outgrew double precision; see whether the objective has a minimum, and "
            "whether the transition's powers stay finite."
        )
