"""The law of a step plus a known input."""

from typing import Any

import numpy as np

from workbench._numerics.law import Law
from workbench._support.checks import Shape

_ROUNDING = 1e-9


class Drifted(Law):
    """The law of drift + w. Its family has a new name unless it is Gaussian, as code that knows
    a family by name may take its centre for zero."""

    def __init__(self, law: Law, drift: np.ndarray) -> None:
        self._law = law
        self.drift = drift
        self._smooth = law._smooth
        self.family = law.family if law.family == "gaussian" else f"shifted-{law.family}"
        self.mean = law.mean + drift
        self.covariance = law.covariance
        self.has_point_mass = law.has_point_mass

    @property
    def scale(self) -> np.ndarray:  # type: ignore[override]
        return self._law.scale

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return self._law.has_density

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self._law._draw(rng, shape) + self.drift

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        away = w - self.drift
        if not self.has_density:  # a difference of states meets a point mass only to rounding
            away = np.where(np.abs(away) <= _ROUNDING * (np.abs(w) + self.scale), 0, away)
        return self._law._log_density(away)

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._law._tails(w - self.drift)

    def _atom(self) -> tuple[Any, Any]:
        chance, place = self._law._atom()
        return chance, place + self.drift.item()

    def _typical_covariance(self) -> np.ndarray:
        return self._law._typical_covariance()
