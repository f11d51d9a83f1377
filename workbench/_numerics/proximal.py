"""Newton's method for the proximal step, argmin over u of loss(u) + rho (u - v)^2 / 2."""

import math

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._numerics.family import GAIN, QUADRATIC, add_slopes, summed_slopes

_CHUNK = 256  # entries whose rows fit in the first-level cache together
_PLAIN_PASSES = 6
# For these losses |f'''| <= f'' in eta, so a Newton step this short leaves half its square.
_LAST_STEP = 1e-6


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
