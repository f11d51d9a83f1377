"""The curvature of a penalty whose corners are rounded, and the form in which a loop can ask it.

A proximal step is piecewise smooth in its argument v. If it passes on the share J of a change in
v, the penalty's curvature is rho (1 - J) / J: infinite at a kink, and zero on a linear piece.
Blurring J over a width of sqrt(softness / rho) makes that finite, and gives an entry that is near a
corner a weight between those of its two sides. Far from one, it is the weight that an
interior-point method would give, with `softness` as the height of its barrier.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, types

from workbench._numerics.compiled import address_of, caller, inlined

_PARAMETERS, _ENTRIES = (int64[:, ::1], float64[::1], float64[:, :, ::1]), float64[::1]
PROX = types.void(*_PARAMETERS, *[_ENTRIES] * 4)
CURVATURE = types.void(*_PARAMETERS, *[_ENTRIES] * 4, float64, _ENTRIES)
call_prox, call_curvature = caller(PROX), caller(CURVATURE)
NO_PARAMETERS = np.empty((0, 0), np.int64), np.empty(0), np.empty((0, 0, 0))


class MachineCode(NamedTuple):
    """The addresses of a penalty's kernels, for flat entries. They hold in this process alone.

    Attributes:
        prox: (*parameters, v, rho, guess, out), as `Penalty.prox`.
        curvature: (*parameters, v, rho, guess, u, softness, out), where u is that step's result.
        parameters: three arrays: whole numbers (2-D), numbers (1-D), and a table (3-D).
        has_corners: whether `softness` matters.
    """

    prox: int
    curvature: int
    parameters: tuple[np.ndarray, np.ndarray, np.ndarray]
    has_corners: bool


@cache
def addresses(prox: Any, curvature: Any) -> tuple[int, int]:
    """Of the two kernels that `MachineCode` names."""
    return address_of(prox, PROX), address_of(curvature, CURVATURE)


@inlined
def shares(low: float, high: float, blur: float) -> tuple[float, float]:
    """The shares of a bump at 0, of squared width `blur`, inside and outside [low, high].

    Each keeps its digits when it is small.
    """
    below, above = _tail(low, blur), _tail(high, blur)
    within = low <= 0 <= high
    lesser = below + above if within else abs(below - above)
    return (1 - lesser, lesser) if within else (lesser, 1 - lesser)


@inlined
def firmness(held: float, free: float) -> float:
    """A factor on the share that is held. A weight that is too light overshoots, which costs more
    iterations than one that is too heavy; most of all on a linear piece."""
    return 4.0 if held < free else 2.0


@inlined
def _tail(distance: float, blur: float) -> float:
    root = np.sqrt(distance * distance + 4 * blur)
    return 2 * blur / (root * (root + abs(distance)) + 1e-300)
