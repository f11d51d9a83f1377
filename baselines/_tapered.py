"""What the two classical spectrograms share."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from workbench import Declined, Estimate, Problem, measurements, toolkit

_FINER = 5  # frequencies a step, among which peaks are sought
_NEIGHBOURHOOD = 25  # steps of frequency, over which the background is judged


def tapered_estimate(
    problem: Problem,
    length: int | None,
    tapers: Callable[[int], np.ndarray],
    peaks: bool,
    threshold: float,
) -> Estimate:
    """Coefficients from `tapers(length)`, a (T, length) array. The prior plays no part."""
    fourier = problem.measurement
    if type(fourier) is not measurements.Fourier:
        raise Declined("A spectrogram needs one Fourier measurement.")
    length = fourier.bins if length is None else toolkit.whole("length", length, least=2)
    threshold = toolkit.positive("threshold", threshold, or_zero=True)
    windows = np.arange(problem.shape[0])
    finer = _FINER if peaks else 1
    fine = toolkit.tapered_sums(
        fourier.signal, windows, fourier.window, finer * fourier.bins, tapers(length)
    )
    seen = np.flatnonzero(~np.isnan(fine[:, 0]))
    if not len(seen):
        raise Declined(f"The signal has too few samples for a taper of {length}; lower length.")
    # A gap has no estimate of its own, so it repeats the nearest one.
    fine = fine[seen[np.rint(np.interp(windows, seen, np.arange(len(seen)))).astype(int)]]
    sums = fine[:, ::finer]
    least = threshold * _background(np.abs(sums)) if threshold else 0
    if peaks:
        sums = _peak_heights(np.abs(fine)) * np.exp(1j * np.angle(sums))
    sums = np.where(np.abs(sums) >= least, sums, 0)
    return Estimate(np.hstack([sums.real, -sums.imag]))


def _background(amplitude: np.ndarray) -> np.ndarray:
    """(F,) the median over time, and then over neighbouring frequencies."""
    return ndimage.median_filter(np.median(amplitude, axis=0), _NEIGHBOURHOOD, mode="mirror")


def _peak_heights(fine: np.ndarray) -> np.ndarray:
    """(N, F) each local maximum over frequency at its nearest step, and zero elsewhere."""
    tops = fine * (fine == ndimage.maximum_filter1d(fine, 3))
    return ndimage.maximum_filter1d(tops, _FINER)[:, ::_FINER]
