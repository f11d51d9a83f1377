"""What the two classical spectrograms share."""

from collections.abc import Callable

import numpy as np

from workbench import Declined, Estimate, Problem, measurements, toolkit


def tapered_estimate(
    problem: Problem, length: int | None, tapers: Callable[[int], np.ndarray]
) -> Estimate:
    """Coefficients from `tapers(length)`, a (T, length) array. The prior plays no part."""
    fourier = problem.measurement
    if type(fourier) is not measurements.Fourier:
        raise Declined("A spectrogram needs one Fourier measurement.")
    length = fourier.bins if length is None else toolkit.whole("length", length, least=2)
    windows = np.arange(problem.shape[0])
    sums = toolkit.tapered_sums(
        fourier.signal, windows, fourier.window, fourier.bins, tapers(length)
    )
    seen = np.flatnonzero(~np.isnan(sums[:, 0]))
    if not len(seen):
        raise Declined(f"The signal has too few samples for a taper of {length}; lower length.")
    # A gap has no estimate of its own, so it repeats the nearest one.
    sums = sums[seen[np.rint(np.interp(windows, seen, np.arange(len(seen)))).astype(int)]]
    return Estimate(np.hstack([sums.real, -sums.imag]))
