"""The ordinary spectrogram."""

import numpy as np

from baselines._tapered import tapered_estimate
from workbench import Estimate, Problem, method


@method("spectrogram", accepts="a Fourier measurement")
def spectrogram(
    problem: Problem, rng: np.random.Generator, *, length: int | None = None
) -> Estimate:
    """A Hann taper of `length` samples, by default `bins`, about the middle of each window."""
    return tapered_estimate(problem, length, _hann)


def _hann(samples: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(samples)[None] + 0.5) / samples) ** 2
