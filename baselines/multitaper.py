"""Thomson's multitaper spectrogram."""

import numpy as np

from baselines._tapered import tapered_estimate
from workbench import Estimate, Problem, method, toolkit


@method("multitaper", accepts="a Fourier measurement")
def multitaper(
    problem: Problem,
    rng: np.random.Generator,
    *,
    length: int | None = None,
    bandwidth: float = 2.0,
    peaks: bool = False,
    threshold: float = 0.0,
    power: bool = False,
) -> Estimate:
    """Thomson's multitaper spectrogram, which pools the power under several Slepian tapers.

    There are 2 NW - 1 tapers of `length` samples, for NW = `bandwidth`.
    `peaks`, `threshold` and `power` are as for `spectrogram`.
    """

    def slepians(samples: int) -> np.ndarray:
        from scipy.signal.windows import dpss

        width = toolkit.positive("bandwidth", bandwidth)
        return dpss(samples, width, max(int(2 * width) - 1, 1))

    return tapered_estimate(problem, length, slepians, peaks, threshold, power)
