"""The two kinds of hidden walk, and long sessions pooled into blocks."""

import numpy as np
from scipy.special import softmax

from workbench import priors
from workbench._numerics import lattice

KINDS = ("smooth", "abrupt")
SPREAD = 1 / 6  # of a unit walk: the expected variance of its values about their own mean
_JUMPS = 2  # expected in a session of abrupt change
# An abrupt subject may instead switch to and fro. The expected number of switches in a session,
# with 0 for the walk itself, and the prior probability of each.
SWITCHES = {"smooth": {0: 1.0}, "abrupt": {0: 0.8, 8: 0.1, 32: 0.1}}
_TINY = 1e-100  # products of two stay clear of subnormal numbers, which are slow


def steps(kind: str, length: int, switches: int = 0) -> priors.Gaussian | priors.JumpMixture:
    """The steps of a unit walk, whose variance over the session is 1: small ones or rare jumps.

    With `switches`, there are that many such jumps: the walk that is nearest to switching.
    """
    if kind == "smooth":
        return priors.Gaussian(0.0, 1 / length)
    rate = min(_JUMPS / length, 0.5)
    scale = np.sqrt(1 / length / rate / 8)
    return priors.JumpMixture(1 - min(max(switches / length, rate), 0.5), scale, symmetric=True)


def move(kind: str, length: int, points: np.ndarray, switches: int = 0) -> np.ndarray:
    """(G, G): the probabilities of one step between the points.

    A switch draws the level afresh from N(0, SPREAD), so a return to an old level is no surprise.
    """
    if switches:
        rate = min(switches / length, 0.5)
        return (1 - rate) * np.eye(len(points)) + rate * softmax(-(points**2) / (2 * SPREAD))
    law = steps(kind, length)._law((length, 1), slice(1, None))
    return np.maximum(lattice.move(law, 1.0, points), _TINY)


def pooled(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each run of `size` values, and how many of them are not NaN."""
    starts = np.arange(0, len(values), size)
    return np.add.reduceat(np.nan_to_num(values), starts), np.add.reduceat(
        ~np.isnan(values), starts, dtype=int
    )
