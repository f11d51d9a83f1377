"""The two kinds of hidden walk, and long sessions pooled into blocks."""

import numpy as np

from workbench import priors
from workbench._numerics import lattice

KINDS = ("smooth", "abrupt")
SPREAD = 1 / 6  # of a unit walk: the expected variance of its values about their own mean
_JUMPS = 2  # expected in a session of abrupt change
_TINY = 1e-100  # products of two stay clear of subnormal numbers, which are slow


def steps(kind: str, length: int) -> priors.Gaussian | priors.JumpMixture:
    """The steps of a unit walk, whose variance over the session is 1: small ones or rare jumps."""
    if kind == "smooth":
        return priors.Gaussian(0.0, 1 / length)
    rate = min(_JUMPS / length, 0.5)
    return priors.JumpMixture(1 - rate, np.sqrt(1 / length / rate / 8), symmetric=True)


def move(kind: str, length: int, points: np.ndarray) -> np.ndarray:
    """(G, G): the probabilities of one such step between the points."""
    law = steps(kind, length)._law((length, 1), slice(1, None))
    return np.maximum(lattice.move(law, 1.0, points), _TINY)


def pooled(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each run of `size` values, and how many of them are not NaN."""
    starts = np.arange(0, len(values), size)
    return np.add.reduceat(np.nan_to_num(values), starts), np.add.reduceat(
        ~np.isnan(values), starts, dtype=int
    )
