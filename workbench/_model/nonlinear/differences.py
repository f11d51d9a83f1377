"""Jacobians by differences, with steps that follow the states' scale and the function's noise.

    f'(x) = (f(x + h) - 4 f(x - h/2) + 3 f(x)) / (3 h) + O(h^2 f''') + O(noise / h)

The noise is measured first, as what a cubic leaves of a few values along a short line, after Moré
and Wild, "Estimating computational noise" (2011). A step is then shortened until f bends within it
by little more than the noise, after Gill, Murray, Saunders and Wright, "Computing
forward-difference intervals for numerical optimization" (1983). The two sides are unequal so that
an odd function shows its bend too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# (rows (R,), moves (..., R, K)) -> the (..., R, P) changes of f there; NaN outside its domain.
Changes = Callable[[np.ndarray, np.ndarray], np.ndarray]

_EPSILON = np.finfo(float).eps
_FINEST = 16 * _EPSILON  # of a state: the least move that its rounding leaves intact
# Uneven, or rounding errors could fall on a line themselves.
_PLACES = np.array([-1, -0.787, -0.521, -0.293, 0, 0.239, 0.467, 0.733, 1])
_OFF_A_CUBIC = np.linalg.svd(np.vander(_PLACES, 4))[0][:, 4:]


class Scales(NamedTuple):
    """(K,) sizes of a small `step` of the states, or 0 if they take none, and of their `extent`."""

    step: np.ndarray | float = 0.0
    extent: np.ndarray | float = 1.0


def differences(
    changes: Changes, x: np.ndarray, values: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """The (M, P, K) Jacobians at (M, K) states with (M, P) values, and a bound on their errors."""
    noise, precision = measured_noise(changes, x, values, scales)
    sizes = np.maximum(np.abs(x), scales.extent)
    steps = (sizes * np.minimum(np.cbrt(precision) / 2, 0.2)[:, None]).T[..., None]
    least = (_FINEST * np.abs(x) + _FINEST**2 * sizes).T[..., None]
    reach = np.reshape(scales.step, (-1, 1, 1))
    axes = np.multiply.outer([1, -0.5], np.eye(x.shape[1]))[:, :, None]
    slopes, errors = np.full((2, x.shape[1], *values.shape), np.nan)  # (K, M, P)
    rows = np.arange(len(x))
    while len(rows):
        h = np.exp2(np.rint(np.log2(steps[:, rows])))  # so that x + h is exact
        up, down = changes(rows, axes * h)
        rise, bend = (up - 4 * down) / 3, np.abs(2 * up + 4 * down) / 3
        # Truncation and noise balance near bend^2 = rise noise. Beyond one step's sd, a rise is
        # no proof of straightness: x + sin x rises steadily from afar.
        blur = noise[rows] + _EPSILON * np.abs(up)
        allowed = 30 * blur + np.sqrt(blur / 16) * np.sqrt(np.abs(rise) * np.minimum(reach / h, 1))
        wanted = np.isnan(slopes[:, rows])
        good = wanted & ((bend <= allowed) | ~(h > least[:, rows]))  # NaN ends it too
        slopes[:, rows] = np.where(good, rise / h, slopes[:, rows])
        errors[:, rows] = np.where(good, (allowed + bend) / h, errors[:, rows])
        if not (bent := wanted & ~good).any():
            break
        shares = np.fmax.reduce(np.sqrt(allowed / bend) / 2, 2, where=bent, initial=1 / 32)
        steps[:, rows] = np.maximum(h * shares[..., None], least[:, rows] / 2)
        rows = rows[bent.any(axis=(0, 2))]
    return slopes.transpose(1, 2, 0), errors.transpose(1, 2, 0)


def measured_noise(
    changes: Changes, x: np.ndarray, values: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """The (M, P) sds of the values' errors; and for each row, their largest share of the change
    in a value over the size of a state."""
    sizes = np.maximum(np.abs(x), scales.extent)
    least = _FINEST * (np.abs(x) + 1e-6 * sizes)
    # Far from zero, the states' own size says nothing of the distance over which f bends.
    most = 1e-3 * scales.step + 1e-5 * np.minimum(np.abs(x), scales.extent)
    usual = np.minimum(1e-4 * np.abs(x) + 1e-5 * scales.step, most) + least
    slant = _PLACES[:, None, None] / np.sqrt(1 + np.arange(x.shape[1]))
    noise = _EPSILON * np.abs(values)
    precision = np.full(values.shape, _EPSILON)
    wanted = np.ones(values.shape, bool)
    varies = np.zeros(values.shape, bool)
    # The line grows until coarse values follow it. If none is smooth, the first was too long.
    for line in (usual, least):
        rows = np.flatnonzero(wanted.any(axis=1))
        while len(rows):
            found = changes(rows, slant * line[rows])
            sd = np.sqrt(np.square(found.T @ _OFF_A_CUBIC).sum(axis=2) / _OFF_A_CUBIC.shape[1]).T
            span = found.max(axis=0) - found.min(axis=0)
            good = wanted[rows] & (sd < span / 20) & ((found[1:] == found[:-1]).sum(axis=0) < 3)
            share = sd / span * (line / sizes)[rows].max(axis=1, keepdims=True)
            noise[rows] += np.where(good, sd, 0)
            precision[rows] += np.where(good, share, 0)
            wanted[rows] &= ~good
            varies[rows] |= span != 0
            rows = np.flatnonzero(wanted.any(axis=1) & (line < sizes / 4).any(axis=1))
            line = np.minimum(30 * line, sizes / 4)
        wanted &= varies
    return noise, precision.max(axis=1)
