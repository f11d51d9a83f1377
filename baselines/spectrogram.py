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
    power: bool = False,
) -> Estimate:
    """The ordinary spectrogram: a Fourier transform under a sliding Hann taper.

    The taper has `length` samples, by default `bins`, about the middle of each window.
    `peaks` keeps only the local maxima over frequency, at their full height between the bins.
    Amplitudes under `threshold` times the background's median are set to zero.

    A tone then has its amplitude in every bin that it reaches. With `power` the bins share it, so
    that a row's a^2 / 2 add up to the signal's variance, and there are no phases. `peaks` then
    moves each lobe's power to its centroid, and the background fills in below the threshold.
    """
    return tapered_estimate(problem, length, _hann, peaks, threshold, power)


def _hann(samples: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(samples)[None] + 0.5) / samples) ** 2
