"""Tilted moments by quadrature, for smooth losses that have no closed form for them."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from workbench._numerics.family import Loss
from workbench._numerics.proximal import newton_prox
from workbench._numerics.tilted import log_cavity

# Gauss-Hermite rules, and the largest sd of a predictor at which each keeps six digits.
_ORDERS, _REACHES = (10, 16, 32, 64), (0.15, 0.3, 0.55, 0.8)
_NEAR_THE_MODE = 1e-3  # a last Newton step in eta
# On [0, 1], Lobatto's four points inside Kronrod's seven. Both ends are nodes, so that a cliff
# near the end of a panel cannot hide.
PLACES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
EXCESS = KRONROD - np.array([1, 0, 5, 0, 5, 0, 1]) / 12
PANEL_ERROR = 2e-6  # of the four points, beside the whole mass; the seven are far closer


class _Density(NamedTuple):
    """The tilted density of z = (u - mode) / sd, over its value at the mode.

    `least` is the loss there, and `linear` is the cavity's linear term there.
    """

    losses: Sequence[Loss]
    mode: np.ndarray
    sd: np.ndarray
    least: np.ndarray
    linear: np.ndarray
    precision: np.ndarray

    def at(self, entries: np.ndarray) -> "_Density":
        losses = [loss.at(entries) for loss in self.losses]
        return _Density(losses, *(values[entries] for values in self[1:]))  # type: ignore[call-overload]

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """For (J, 1) or (J, M) points, (J, M) values."""
        t = z * self.sd
        logs, u = self.least + t * (self.linear - 0.5 * self.precision * t), self.mode + t
        for loss in self.losses:
            logs -= loss.values(u)
        return np.exp(logs)


def tilted_moments(
    losses: Sequence[Loss], max_gain: np.ndarray, cavities: np.ndarray, limit: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log masses, shifts and variances, as in `tilted`.

    Gauss-Hermite nodes are centred on the tilted mode, which is a proximal step. An entry that
    is too wide for them, and so may be far from Gaussian, is integrated panel by panel, to at most
    `limit` from the mode in eta.
    """
    centre, linear, precision = cavities
    mode = centre.copy()
    curvature = newton_prox(
        losses, max_gain, centre + linear / precision, precision, mode, _NEAR_THE_MODE
    )
    sd = (np.abs(curvature) + precision) ** -0.5
    away = mode - centre
    least: Any = sum(loss.values(mode) for loss in losses)
    density = _Density(losses, mode, sd, least, linear - precision * away, precision)

    convex = all(loss.family.convex for loss in losses)
    spread = max_gain * (sd if convex else precision**-0.5)
    wide = ~(spread <= _REACHES[-1])  # or NaN, if the sites have overflowed
    nodes, weights = _hermite(np.searchsorted(_REACHES, spread.max(initial=0, where=~wide)))
    sums = weights.dot(density(nodes))
    if len(entries := np.flatnonzero(wide)):
        reach = np.minimum(8 / np.sqrt(precision[entries]), limit / max_gain[entries]) / sd[entries]
        sums[:, entries] = _by_panels(density.at(entries), reach)
    mean, square = sums[1:] / sums[0]
    log_mass = log_cavity((centre, linear, precision), away) - least + np.log(sums[0] * sd)
    return log_mass, away + sd * mean, sd * sd * (square - mean * mean)


@cache
def _hermite(rule: int) -> tuple[np.ndarray, np.ndarray]:
    """(J, 1) nodes, and (3, J) weights for the integrals of 1, z and z^2 times a function."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_ORDERS[rule])
    return nodes[:, None], weights * np.exp(nodes**2 / 2) * nodes ** np.arange(3)[:, None]


def _by_panels(density: _Density, reach: np.ndarray) -> np.ndarray:
    """The integrals of 1, z and z^2 times the density, from -reach to reach.

    The panels widen away from the mode, and those whose error counts are split in four.
    """
    count = len(reach)
    sums = np.zeros((3, len(reach)))
    edges = np.sinh(np.outer(np.arcsinh(reach), np.linspace(-1, 1, 21)))
    starts, widths = edges[:, :-1].ravel(), np.diff(edges).ravel()
    owners = np.arange(count).repeat(edges.shape[1] - 1)
    for _ in range(40):
        z = starts + widths * PLACES[:, None]
        values = density.at(owners)(z) * widths
        masses = sums[0] + np.bincount(owners, KRONROD.dot(values), count)
        rough = np.abs(EXCESS.dot(values)) > PANEL_ERROR * masses[owners]
        for power in range(3):
            sums[power] += np.bincount(owners, KRONROD.dot(values) * ~rough, count)
            values *= z
        if not rough.any():
            break
        starts = (starts[rough, None] + widths[rough, None] * np.arange(4) / 4).ravel()
        widths = widths[rough].repeat(4) / 4
        owners = owners[rough].repeat(4)
    return sums
