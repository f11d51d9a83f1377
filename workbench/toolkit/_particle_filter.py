"""The bootstrap filter (Gordon, Salmond and Smith, 1993), compiled for runs of thousands.

x_n ~ p(x_n | ancestor),    weight *= p(y_n | x_n),    p(y_n | the past) = sum of the weights.
"""

import math

import numpy as np

from workbench._model.problem import Problem
from workbench._numerics.compiled import helper, kernel, taking_functions
from workbench._numerics.family import compiled_loss
from workbench._support import checks
from workbench._support.errors import Declined


def particle_filter(
    problem: Problem, rng: np.random.Generator, particles: int
) -> tuple[float, np.ndarray]:
    """The log of an unbiased estimate of p(y), and the (N, K) ancestry of one last particle.

    The pair is what particle Markov chain Monte Carlo accepts or rejects. Resampling is
    systematic, whenever the effective share of particles is below a half.
    """
    model = problem.state_space()
    count = checks.whole("particles", particles, least=2)
    length, size = problem.shape
    first = model.step(0)
    if first is None:
        raise Declined("A particle filter cannot draw a free first state; give initial a prior.")
    if model._theirs:
        raise Declined("The compiled particle filter reads only built-in measurements; use smc.")
    steps = np.empty((length, count, size))
    steps[0] = first.sample(rng, count)
    if model._varies:
        for n in range(1, length):
            steps[n] = model.step(n).sample(rng, count)  # type: ignore[union-attr]
    else:
        steps[1:] = model._later.sample(rng, (length - 1) * count).reshape(-1, count, size)
    path = np.zeros(problem.shape)
    kinds, channels, gain = model._observed.by_channel
    observed = tuple(map(compiled_loss, kinds)), channels, gain  # type: ignore[arg-type]
    with taking_functions():
        total = _filter(*observed, model._transitions, steps, rng.random(length), path)
    return total + float(model._constants.sum()), path


@kernel
def _filter(
    functions: tuple,
    channels: np.ndarray,
    gain: np.ndarray,
    carry: np.ndarray,
    cloud: np.ndarray,
    uniform: np.ndarray,
    path: np.ndarray,
) -> float:
    """`cloud` comes as each particle's steps, and leaves as its states."""
    length, count, size = cloud.shape
    parents = np.empty((length, count), np.int64)
    weights = np.full(count, 1 / count)
    total = 0.0
    for n in range(length):
        for m in range(count):
            parents[n, m] = m
        if n and np.sum(weights * weights) * count > 2:
            _systematic(weights, uniform[n], parents[n])
            weights[:] = 1 / count
        matrix = carry[min(n, len(carry) - 1)]
        for m in range(count if n else 0):
            for k in range(size):
                for j in range(size):
                    cloud[n, m, k] += matrix[k, j] * cloud[n - 1, parents[n, m], j]
        loss = _losses(functions, channels[n], gain[min(n, len(gain) - 1)], cloud[n])
        least = loss.min()
        mass = 0.0
        for m in range(count):
            weights[m] *= math.exp(least - loss[m])
            mass += weights[m]
        if not mass > 0:
            return -np.inf
        weights /= mass
        total += math.log(mass) - least
    last = np.empty(1, np.int64)
    _systematic(weights, uniform[0], last)
    chosen = last[0]
    for n in range(length - 1, -1, -1):
        for k in range(size):
            path[n, k] = cloud[n, chosen, k]
        chosen = parents[n, chosen]
    return total


@helper
def _losses(
    functions: tuple, channels: np.ndarray, gain: np.ndarray, states: np.ndarray
) -> np.ndarray:
    out = np.zeros(len(states))
    for p in range(len(channels)):
        own = channels[p]
        loss = functions[own["kind"]]
        for m in range(len(states) if own["weight"] else 0):
            u = 0.0
            for k in range(states.shape[1]):
                u += gain[p, k] * states[m, k]
            out[m] += loss(own["gain"] * u + own["offset"], own["y"], own["weight"], own["shape"])
    return out


@helper
def _systematic(weights: np.ndarray, uniform: float, out: np.ndarray) -> None:
    source = 0
    below = weights[0]
    for m in range(len(out)):
        while below < (m + uniform) / len(out) and source < len(weights) - 1:
            source += 1
            below += weights[source]
        out[m] = source
