"""Proximal steps of the scalar losses: argmin over u of loss(u) + rho (u - v)^2 / 2."""

import math

import numpy as np

from workbench._numerics.compiled import inlined, kernel
from workbench._numerics.families import (
    GAIN,
    GAUSSIAN,
    HUBER,
    LAPLACE,
    OFFSET,
    STUDENT,
    WEIGHT,
    Y,
    add_slopes,
    loss,
    slopes,
)

_CHUNK = 256  # entries whose rows fit in the first-level cache together
_PLAIN_PASSES = 6
# For these losses |f'''| <= f'' in eta, so a Newton step this short leaves half its square.
_LAST_STEP = 1e-6


@kernel
def newton_prox(
    kinds: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
) -> None:
    """Write to `u` the step of a sum of Gaussian, binomial and Poisson losses.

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
        for c in range(len(kinds)):
            if kinds[c] != GAUSSIAN:
                gain = table[c, GAIN, start:]
                for i in range(len(point)):
                    steepness[i] = max(steepness[i], abs(gain[i]))
        for _ in range(_PLAIN_PASSES):
            for i in range(len(point)):
                first[i] = weight[i] * (point[i] - target[i])
                second[i] = weight[i]
            add_slopes(kinds, forms, table, start, point, first, second)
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
                point[i] = safeguarded_prox(kinds, table, start + i, target[i], weight[i], 0.0)[0]


@inlined
def entry_slopes(kinds: np.ndarray, table: np.ndarray, i: int, u: float) -> tuple[float, float]:
    first = second = 0.0
    for c in range(len(kinds)):
        gain = table[c, GAIN, i]
        eta = gain * u + table[c, OFFSET, i]
        slope, curvature = slopes(kinds[c], 0.0, eta, table[c, Y, i], table[c, WEIGHT, i])
        first += gain * slope
        second += gain * gain * curvature
    return first, second


@kernel
def safeguarded_prox(
    kinds: np.ndarray, table: np.ndarray, i: int, v: float, rho: float, u: float
) -> tuple[float, float]:
    """The step of entry i from any start u, and the losses' curvature there.

    Newton's method inside a bracket. Until both ends are known, a step that is too long or not
    shrinking gives way to a stride that doubles; after that, to bisection.
    """
    steepness = 0.0
    for c in range(len(kinds)):
        if kinds[c] != GAUSSIAN:
            steepness = max(steepness, abs(table[c, GAIN, i]))
    low, high = -np.inf, np.inf
    stride, previous = 2 / steepness, np.inf
    for _ in range(2200):  # enough to double and halve through every float
        first, second = entry_slopes(kinds, table, i, u)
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


@kernel
def closed_form_prox(
    kind: int, form: float, rows: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray
) -> None:
    """Write to `u` the step of one Gaussian, Huber, Laplace or Student-t loss."""
    y, weight, gain, offset = rows[Y], rows[WEIGHT], rows[GAIN], rows[OFFSET]
    if kind == GAUSSIAN:
        for i in range(len(v)):
            pull = weight[i] * gain[i]
            u[i] = (rho[i] * v[i] + pull * (y[i] - offset[i])) / (rho[i] + pull * gain[i])
        return
    for i in range(len(v)):
        slope = weight[i] * gain[i]
        if slope == 0:
            u[i] = v[i]
            continue
        # In units of the standardised residual r, from which the step may move by `reach`.
        centre, reach = (y[i] - offset[i]) / gain[i], slope * slope / rho[i]
        r = slope * (v[i] - centre)
        if kind == LAPLACE:
            kept = max(abs(r) - reach, 0.0)
        elif kind == HUBER:
            kept = max(abs(r) - reach * form, abs(r) / (1 + reach))
        else:
            kept = _student_prox(form, abs(r), reach)
        u[i] = centre + math.copysign(kept, r) / slope


@kernel
def _student_prox(dof: float, target: float, reach: float) -> float:
    """The global minimum over r of reach * student(r) + (r - target)^2 / 2, for target >= 0.

    Its stationary points are the roots of p(r) = (r - target)(dof + r^2) + reach (dof + 1) r in
    [0, target]. As p is concave below target / 3 and convex above, Newton's method runs
    monotonically from either end to the outer root on that side, if there is one.
    """
    best, least = target, np.inf
    for r in (0.0, target):
        rising = r == 0
        for _ in range(100):
            value = (r - target) * (dof + r * r) + reach * (dof + 1) * r
            slope = dof + r * (3 * r - 2 * target) + reach * (dof + 1)
            moved = r - value / slope
            if not (r < moved <= target if rising else 0 <= moved < r):
                break
            r = moved
        cost = reach * loss(STUDENT, dof, r, 0.0, 1.0) + 0.5 * (r - target) ** 2
        # Costs alone cannot tell a root from a run that stalled beside it.
        if cost < least and abs(value) <= 1e-9 * target * (dof + r * r + reach * (dof + 1)):
            best, least = r, cost
    return best
