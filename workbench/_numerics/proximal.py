"""The proximal step, argmin over u of loss(u) + rho (u - v)^2 / 2: by Newton, or in closed form."""

import math
from functools import cache

import numpy as np
from numba import float64, types

from workbench._numerics import corners
from workbench._numerics.compiled import address_of, caller, kernel
from workbench._numerics.family import GAIN, QUADRATIC, Family, add_slopes, summed_slopes

_CHUNK = 256  # entries whose rows fit in the first-level cache together
_PLAIN_PASSES = 6
# For these losses |f'''| <= f'' in eta, so a Newton step this short leaves half its square.
_LAST_STEP = 1e-6

_ROWS, _ENTRIES = float64[:, ::1], float64[::1]
_CLOSED_FORM = types.void(float64, _ROWS, _ENTRIES, _ENTRIES, _ENTRIES)
_ROUNDED = types.void(float64, _ROWS, _ENTRIES, _ENTRIES, float64, _ENTRIES)
_call_closed_form, _call_rounded = caller(_CLOSED_FORM), caller(_ROUNDED)


@kernel
def newton_prox(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
) -> None:
    """Write to `u` the step of a sum of smooth, convex losses.

    Clipped Newton steps run on a chunk at a time, in SIMD. An entry that they leave unfinished
    goes to `safeguarded_prox`.
    """
    first, second, steepness = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for start in range(0, len(v), _CHUNK):
        point, target, weight = u[start : start + _CHUNK], v[start:], rho[start:]
        initial = guess[start:]
        for i in range(len(point)):
            point[i] = initial[i]
            steepness[i] = 0.0
        for c in range(len(codes)):
            if not codes[c, QUADRATIC]:
                gain = table[c, GAIN, start:]
                for i in range(len(point)):
                    steepness[i] = max(steepness[i], abs(gain[i]))
        for _ in range(_PLAIN_PASSES):
            for i in range(len(point)):
                first[i] = weight[i] * (point[i] - target[i])
                second[i] = weight[i]
            add_slopes(codes, forms, table, start, point, first, second)
            unfinished = 0
            for i in range(len(point)):
                step = first[i] / second[i]
                first[i] = abs(step) * steepness[i]
                point[i] -= step / max(first[i], 1.0)
                unfinished += not first[i] <= _LAST_STEP
            if unfinished == 0:
                break
        for i in range(len(point) if unfinished else 0):
            if not first[i] <= _LAST_STEP:
                point[i] = safeguarded_prox(
                    codes, forms, table, start + i, target[i], weight[i], 0.0
                )[0]


@kernel
def safeguarded_prox(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, i: int, v: float, rho: float, u: float
) -> tuple[float, float]:
    """The step of entry i from any start u, and the losses' curvature there.

    Newton's method inside a bracket. Until both ends are known, a step that is too long or not
    shrinking gives way to a stride that doubles; after that, to bisection.
    """
    steepness = 0.0
    for c in range(len(codes)):
        if not codes[c, QUADRATIC]:
            steepness = max(steepness, abs(table[c, GAIN, i]))
    low, high = -np.inf, np.inf
    stride, previous = 2 / steepness, np.inf
    for _ in range(2200):  # enough to double and halve through every float
        first, second = summed_slopes(codes, forms, table, i, u)
        slope = first + rho * (u - v)
        step = slope / (second + rho)
        if abs(step) * steepness <= _LAST_STEP:
            return u - step, second
        if slope > 0:
            high = u
        else:
            low = u
        bracketed = high - low < np.inf
        if not (low < u - step < high and abs(step) <= min(0.5 * previous, stride)):
            step = u - 0.5 * (low + high) if bracketed else math.copysign(stride, slope)
            stride *= 2
        if u - step == u:
            break
        u, previous = u - step, abs(step)
    return u, second


def newton_addresses() -> tuple[int, int]:
    """Of the two kernels that `corners.MachineCode` names, for a sum of smooth losses."""
    return corners.addresses(newton_prox, _curvature)


@cache
def closed_form_addresses(kind: type[Family]) -> tuple[int, int, np.ndarray]:
    """The same for one family, and the `codes` by which they reach its own kernels."""
    rounded = address_of(kind.rounded, _ROUNDED) if kind.rounded else 0
    return (
        address_of(_closed_form, corners.PROX),
        rounded and address_of(_rounded, corners.CURVATURE),
        np.array([[address_of(kind.prox, _CLOSED_FORM), rounded]], np.int64),
    )


@kernel
def _curvature(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
    softness: float,
    out: np.ndarray,
) -> None:
    first = np.zeros(_CHUNK)
    for start in range(0, len(u), _CHUNK):
        second = out[start : start + _CHUNK]
        for i in range(len(second)):
            second[i] = 0.0
        add_slopes(codes, forms, table, start, u[start : start + _CHUNK], first, second)


@kernel
def _closed_form(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
) -> None:
    _call_closed_form(codes[0, 0], (forms[0], table[0], v, rho, u))


@kernel
def _rounded(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
    softness: float,
    out: np.ndarray,
) -> None:
    _call_rounded(codes[0, 1], (forms[0], table[0], v, rho, softness, out))
