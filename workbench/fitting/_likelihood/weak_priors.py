"""Weak priors that keep a sparse prior's parameters off their boundaries on a short series.

The share of jumps is Beta(1, sqrt(N)): one jump among sqrt(N) quiet steps, which is midway, in
ratio, between a single jump and nothing but jumps. For the size of a step, size / (size + noise)
is uniform, where `noise` is how well one time's data alone fix the state. So it has no units, and
however far off it is, it weighs no more than one step does. Both are densities of the log-odds.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from workbench import priors
from workbench._model import addresses
from workbench._model.problem import Problem
from workbench.measurements._base import measurement_blocks
from workbench.measurements._per_time import PerTime


def noise_of(problem: Problem) -> np.ndarray | None:
    """(K,) the sd that a typical time's data leave each component; None if none has one.

    A component that the data do not see takes the largest of the others'.
    """
    information = np.zeros(problem.shape)
    for block in measurement_blocks(problem.measurement):
        if block.penalty.smooth or not isinstance(block.penalty, PerTime):
            each = np.asarray(block.penalty.typical_curvature())
            information += each if block.matrix is None else (each[:, None] @ block.matrix**2)[:, 0]
    seen = information.any(axis=0)
    if not seen.any():
        return None
    medians = np.array([np.median(column[column > 0]) for column in information.T[seen]])
    noise = np.full(len(seen), medians.min() ** -0.5)
    noise[seen] = medians**-0.5
    return noise


def log_densities(problem: Problem, names: Iterable[str]) -> dict[str, float]:
    """Address -> the weak prior's log density, for each named parameter that has one."""
    noise = noise_of(problem)
    found = {}
    for address in [addresses.split(name)[0] for name in names if "." in name]:
        if addresses.argument_of(address) == "zero_probability":
            quiet = addresses.read(problem, address)
            found[address] = math.log1p(-quiet) + math.sqrt(problem.shape[0]) * math.log(quiet)
        elif (odds := size_odds(problem, address, noise)).size:
            odds = odds[np.isfinite(odds)]  # an entry that is held at zero, or at infinity
            found[address] = float(np.sum(special.log_expit(odds) + special.log_expit(-odds)))
    return found


def size_odds(problem: Problem, address: str, noise: np.ndarray | None) -> np.ndarray:
    """log(size / noise) for each value at the address; empty unless those set a step's size."""
    owner = addresses.owner(problem, address)
    argument = addresses.argument_of(address)
    if isinstance(owner, priors.JumpMixture):
        size = np.asarray(2 * owner.scale)
    elif isinstance(owner, priors.GroupSparse):
        size = np.sqrt(problem.shape[owner.across != "time"] + 1) / np.asarray(owner.beta)
    elif isinstance(owner, priors.L1 | priors.Bounded) and argument == "beta":
        size = 1 / np.asarray(owner.beta)
    else:
        return np.empty(0)
    if noise is None:
        return np.empty(0)
    logs = np.log(noise)
    return np.ravel(np.log(size) - (logs if size.shape[-1:] == logs.shape else logs.mean()))
