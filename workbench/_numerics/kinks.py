"""The curvature of a penalty whose kinks are smoothed, which ADMM's rho follows.

A proximal step is piecewise smooth in its argument v. If it passes on the share J of a change in
v, the penalty's curvature is rho (1 - J) / J: infinite at a kink, and zero on a linear piece.
Blurring J over a width of sqrt(smoothing / rho) makes that finite, and gives an entry that is near
a kink a weight between those of its two sides. Far from one, it is the weight that an
interior-point method would give, with `smoothing` as the height of its barrier.
"""

import numpy as np

from workbench._numerics.compiled import helper


@helper
def shares(low: float, high: float, blur: float) -> tuple[float, float]:
    """The shares of a bump at 0, of squared width `blur`, inside and outside [low, high].

    Each keeps its digits when it is small.
    """
    below, above = _tail(low, blur), _tail(high, blur)
    within = (low <= 0) & (high >= 0)
    lesser = below + above if within else abs(below - above)
    return (1 - lesser, lesser) if within else (lesser, 1 - lesser)


@helper
def safety_factor(held: float, free: float) -> float:
    """A factor on the share that is held. A weight that is too light overshoots, which costs more
    iterations than one that is too heavy; most of all on a linear piece."""
    return 4.0 if held < free else 2.0


@helper
def _tail(distance: float, blur: float) -> float:
    root = np.sqrt(distance * distance + 4 * blur)
    return 2 * blur / (root * (root + abs(distance)) + 1e-300)
