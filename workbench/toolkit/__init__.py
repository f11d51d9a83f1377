"""The few tools that a method's author needs beyond `Problem.state_space`."""

from workbench._approximation.at_mode import approximate, matched
from workbench._approximation.existence import require_optimum
from workbench._approximation.gaussian_filter import gaussian_filter
from workbench._bridges.chains import estimate_from_chains
from workbench._model.addresses import with_parameters
from workbench._numerics.compiled import kernel
from workbench._numerics.tapers import tapered_sums
from workbench._support.checks import whole
from workbench.toolkit._lattice import draw_on_lattice, on_lattice
from workbench.toolkit._mode_filter import mode_filter
from workbench.toolkit._newton import newton
from workbench.toolkit._particle_filter import particle_filter
from workbench.toolkit._settings import positive
from workbench.toolkit._smooth import smooth

__all__ = [
    "approximate",
    "draw_on_lattice",
    "estimate_from_chains",
    "gaussian_filter",
    "kernel",
    "matched",
    "mode_filter",
    "newton",
    "on_lattice",
    "particle_filter",
    "positive",
    "require_optimum",
    "smooth",
    "tapered_sums",
    "whole",
    "with_parameters",
]
