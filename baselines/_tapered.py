"""What the two classical spectrograms share."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, special

from workbench import Declined, Estimate, Problem, measurements, toolkit

_FINER = 5  # frequencies a step, among which peaks are sought
_NEIGHBOURHOOD = 25  # steps of frequency, over which the background is judged


def tapered_estimate(
    problem: Problem,
    length: int | None,
    tapers: Callable[[int], np.ndarray],
    peaks: bool,
    threshold: float,
    power: bool,
) -> Estimate:
    """Coefficients from `tapers(length)`, a (T, length) array. The prior plays no part."""
    fourier = problem.measurement
    if type(fourier) is not measurements.Fourier:
        raise Declined("A spectrogram needs one Fourier measurement.")
    length = fourier.bins if length is None else toolkit.whole("length", length, least=2)
    threshold = toolkit.positive("threshold", threshold, or_zero=True)
    windows = np.arange(problem.shape[0])
    finer = _FINER if peaks else 1
    if power:  # an odd number, and enough that no line falls between two
        finer = max(_FINER, 2 * (length // fourier.bins) + 1)
    shapes = tapers(length)
    fine = toolkit.tapered_sums(
        fourier.signal, windows, fourier.window, finer * fourier.bins, shapes
    )
    if power:
        # By Parseval's theorem a row's total is the mean square under the tapers' energy.
        energy = np.sum(shapes**2, axis=0, keepdims=True)
        total = np.abs(toolkit.tapered_sums(fourier.signal**2, windows, fourier.window, 2, energy))
        fine = np.abs(fine) ** 2 / _squared_crest(fine)
        fine *= total / fine.sum(axis=1, keepdims=True).clip(min=1e-300)
    seen = np.flatnonzero(~np.isnan(fine[:, 0]))
    if not len(seen):
        raise Declined(f"The signal has too few samples for a taper of {length}; lower length.")
    # A gap has no estimate of its own, so it repeats the nearest one.
    fine = fine[seen[np.rint(np.interp(windows, seen, np.arange(len(seen)))).astype(int)]]
    if power:
        # Under T tapers the power of noise is Gamma(T), whose mean is above its median.
        level = _background(fine, finer) * len(shapes) / special.gammaincinv(len(shapes), 0.5)
        if peaks:
            width = round(len(shapes) * finer * fourier.bins / length) | 1  # of a line
            fine = _reassigned(fine, level, threshold**2, width)
        else:
            fine = np.where(fine >= threshold**2 * level, fine, level)
        edges = np.arange(0, fine.shape[1], finer) - finer // 2
        binned = np.add.reduceat(fine, edges.clip(min=0), axis=1)
        return Estimate(np.hstack([np.sqrt(binned * _squared_crest(binned)), 0 * binned]))
    sums = fine[:, ::finer]
    least = threshold * _background(np.abs(sums)) if threshold else 0
    if peaks:
        sums = _peak_heights(np.abs(fine)) * np.exp(1j * np.angle(sums))
    sums = np.where(np.abs(sums) >= least, sums, 0)
    return Estimate(np.hstack([sums.real, -sums.imag]))


def _squared_crest(cells: np.ndarray) -> np.ndarray:
    """(F,) the squared amplitude over the power: 2 for a sinusoid, and 1 for a constant."""
    return np.where(np.arange(cells.shape[1]) > 0, 2, 1)


def _reassigned(power: np.ndarray, level: np.ndarray, least: float, width: int) -> np.ndarray:
    """(N, F) the background `level`, and at the centroid of each lobe its power above that.

    Lobes are found once `width` cells are averaged, and must reach `least` times the level.
    """
    smooth = ndimage.uniform_filter1d(power, width)
    valleys = smooth == ndimage.minimum_filter1d(smooth, 3)
    valleys[:, 0] = True
    starts = np.flatnonzero(valleys)
    excess = (power - level).clip(min=0).ravel()
    mass, moment = np.add.reduceat([excess, excess * np.arange(excess.size)], starts, axis=1)
    kept = np.logical_or.reduceat((smooth >= least * level).ravel(), starts) & (mass > 0)
    centroids = np.rint(moment[kept] / mass[kept]).astype(int)
    return level + np.bincount(centroids, mass[kept], power.size).reshape(power.shape)


def _background(cells: np.ndarray, finer: int = 1) -> np.ndarray:
    """(F,) the median over time, and then over neighbouring frequencies."""
    return ndimage.median_filter(np.median(cells, axis=0), finer * _NEIGHBOURHOOD, mode="mirror")


def _peak_heights(fine: np.ndarray) -> np.ndarray:
    """(N, F) each local maximum over frequency at its nearest step, and zero elsewhere."""
    tops = fine * (fine == ndimage.maximum_filter1d(fine, 3))
    return ndimage.maximum_filter1d(tops, _FINER)[:, ::_FINER]
