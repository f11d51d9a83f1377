"""The proximal step of smooth losses, argmin over u of loss(u) + rho (u - v)^2 / 2, by Newton.

Each entry's steps stay inside a bracket, as in `rtsafe` of Press and others, "Numerical Recipes".
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.family import Family, Loss

# For these losses |f'''| <= f'' in eta, so a Newton step this short leaves half its square.
LAST_STEP = 1e-6
MOST_STEPS = 2200  # enough to double and halve through every float
# The ends of an interval that holds the minimum, the longest step allowed, and the last one taken.
Bracket = tuple[float, float, float, float]
NO_BRACKET = (-np.inf, np.inf, 2.0, np.inf)


def summed_slopes(losses: Sequence[Loss], u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and second derivatives of the losses' sum. All arrays are flat."""
    first, second = np.zeros(len(u)), np.zeros(len(u))
    for family, *arrays in losses:
        kind: type = type(family)
        _slopes_adder(kind)(*arrays, family.shape, u, first, second)
    return first, second


@cache
def _slopes_adder(kind: type[Family]) -> Any:
    """`Loss.slopes` as one compiled loop, which makes the paper's model 1.5 times as fast."""
    slopes = helper(kind.slopes)

    def add_slopes(
        y: Any, weight: Any, gain: Any, offset: Any, shape: float, u: Any, first: Any, second: Any
    ) -> None:
        for i in range(len(u)):
            slope, curvature = slopes(gain[i] * u[i] + offset[i], y[i], weight[i], shape)
            first[i] += gain[i] * slope
            second[i] += gain[i] * gain[i] * curvature

    return kernel(add_slopes, slopes)


def newton_prox(
    losses: Sequence[Loss],
    max_gain: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    u: np.ndarray,
    tol: float = LAST_STEP,
) -> np.ndarray:
    """Move the flat `u` from a guess to the minimum, and return the losses' curvature there.

    `max_gain` is the largest |gain| among the losses that are not quadratic.
    """
    brackets = np.empty((len(u), len(NO_BRACKET)))
    for count in range(MOST_STEPS):
        first, second = summed_slopes(losses, u)
        if _take_steps(first, second, max_gain, v, rho, u, brackets, count == 0, tol):
            break
    return second


@kernel
def _take_steps(
    first: np.ndarray,
    second: np.ndarray,
    max_gain: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    u: np.ndarray,
    brackets: np.ndarray,
    fresh: bool,
    tol: float,
) -> bool:
    """Returns whether every entry has finished."""
    finished = True
    for i in range(len(u)):
        slope, curvature = first[i] + rho[i] * (u[i] - v[i]), second[i] + rho[i]
        known = brackets[i, 0], brackets[i, 1], brackets[i, 2], brackets[i, 3]
        u[i], done, bracket = safeguarded_step(
            u[i], slope, curvature, max_gain[i], NO_BRACKET if fresh else known, tol
        )
        brackets[i, 0], brackets[i, 1], brackets[i, 2], brackets[i, 3] = bracket
        finished &= done
    return finished


@helper
def safeguarded_step(
    u: float, slope: float, curvature: float, max_gain: float, bracket: Bracket, tol: float
) -> tuple[float, bool, Bracket]:
    """One step of Newton's method inside a bracket: the new u, whether it is the last, the bracket.

    Until both ends are known, a step that is too long or not shrinking gives way to a stride that
    doubles; after that, to bisection. Strides are in units of eta.
    """
    low, high, stride, previous = bracket
    step = slope / curvature
    if not abs(step) * max_gain > tol and not curvature < 0:
        return u - step, True, bracket
    low, high = (low, u) if slope > 0 else (u, high)
    if not (low < u - step < high and abs(step) * max_gain <= min(0.5 * previous, stride)):
        bracketed = high - low < np.inf
        step = u - 0.5 * (low + high) if bracketed else np.copysign(stride / max_gain, slope)
        stride *= 2
    return u - step, u - step == u, (low, high, stride, abs(step) * max_gain)
