"""Levels that rest for long stretches, and now and then jump either way."""

import numpy as np

from workbench import Problem, measurements, priors


def two_sided(
    rng: np.random.Generator, length: int = 100, *, rate: float = 0.05, size: float = 5.0
) -> tuple[Problem, np.ndarray]:
    """One level in unit Gaussian noise. A share `rate` of its steps are jumps of mean `size`."""
    prior = priors.JumpMixture(1 - rate, size / 2, symmetric=True)
    states = prior.sample(rng, (length, 1)).cumsum(axis=0)
    return Problem(measurements.Gaussian(rng.normal(states)), prior), states


def vector(
    rng: np.random.Generator,
    length: int = 25,
    *,
    components: int = 3,
    channels: int = 4,
    rate: float = 0.1,
    size: float = 0.6,
) -> tuple[Problem, np.ndarray]:
    """Components that jump independently and leak into each other, seen through mixed counts.

    Each keeps 0.85 of itself and passes 0.1 to the next. A channel counts 3 events at rest.
    """
    prior = priors.JumpMixture(1 - rate, size / 2, symmetric=True)
    transition = 0.85 * np.eye(components) + 0.1 * np.roll(np.eye(components), 1, axis=0)
    gain = rng.normal(size=(channels, components)) / np.sqrt(components)
    blank = measurements.Poisson(np.zeros((length, channels)), exposure=3.0, gain=gain)
    return Problem(blank, prior, transition).simulate(rng)
