"""The ordinary spectrogram."""

import numpy as np

from baselines._tapered import tapered_estimate
from workbench import Estimate, Problem, method


@method("spectrogram", accepts="a Fourier measurement")
def spectrogram(
    problem: Problem,
    rng: np.random.Generator,
    *,
    length: int | None = None,
    peaks: bool = False,
    threshold: float = 0.0,
) -> Estimate:
    """The ordinary spectrogram: a Fourier transform under a sliding Hann taper.

    The taper has `length` samples, by default `bins`, about the middle of each window.
    `peaks` keeps only the local maxima over frequency, at their full height between the bins.
    Amplitudes under `threshold` times the background's median are set to zero.
    """
    return tapered_estimate(problem, length, _hann, peaks, threshold)


def _hann(samples: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(samples)[None] + 0.5) / samples) ** 2
