"""Priors on parameters that every method can read, so that all are told the same.

Each is a function of the name for PyMC, and has the quantiles that particle MCMC reads.
"""

from dataclasses import dataclass
from typing import Any

from scipy import special


@dataclass(frozen=True)
class Uniform:
    """The prior of a probability."""

    def __call__(self, name: str) -> Any:
        import pymc as pm

        return pm.Uniform(name)

    def ppf(self, level: float) -> float:
        return level


@dataclass(frozen=True)
class HalfNormal:
    """The prior of a scale."""

    scale: float

    def __call__(self, name: str) -> Any:
        import pymc as pm

        return pm.HalfNormal(name, self.scale)

    def ppf(self, level: float) -> float:
        return self.scale * special.ndtri((1 + level) / 2)


@dataclass(frozen=True)
class HalfNormalSd:
    """The prior of a variance whose square root is half-normal."""

    scale: float

    def __call__(self, name: str) -> Any:
        import pymc as pm

        return pm.Deterministic(name, HalfNormal(self.scale)(f"sd of {name}") ** 2)

    def ppf(self, level: float) -> float:
        return HalfNormal(self.scale).ppf(level) ** 2
