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
    if power:
        return _as_power(fourier, tapers(length), peaks, threshold**2)
    finer = _FINER if peaks else 1
    fine = _filled(_sums(fourier, finer * fourier.bins, tapers(length)))
    sums = fine[:, ::finer]
    least = threshold * _background(np.abs(sums)) if threshold else 0
    if peaks:
        sums = _peak_heights(np.abs(fine)) * np.exp(1j * np.angle(sums))
    sums = np.where(np.abs(sums) >= least, sums, 0)
    return Estimate(np.hstack([sums.real, -sums.imag]))


def _as_power(
    fourier: measurements.Fourier, tapers: np.ndarray, peaks: bool, least: float
) -> Estimate:
    """The power in each bin. Under `least` times the background's, it is the background's."""
    count, length = tapers.shape
    finer = max(_FINER, 2 * (length // fourier.bins) + 1)  # odd, and no line falls between two
    power = np.abs(_sums(fourier, finer * fourier.bins, tapers)) ** 2
    power[:, 1:] /= 2
    # By Parseval's theorem a row's total is the mean square under the tapers' energy.
    squares = fourier.replace(signal=fourier.signal**2)
    total = np.abs(_sums(squares, 2, np.sum(tapers**2, axis=0, keepdims=True)))
    power = _filled(power * total / power.sum(axis=1, keepdims=True).clip(min=1e-300))
    # Under T tapers the power of noise is Gamma(T), whose mean is above its median.
    level = _background(power, finer) * count / special.gammaincinv(count, 0.5)
    if peaks:
        power = _reassigned(power, level, least, round(count * finer * fourier.bins / length) | 1)
    else:
        power = np.where(power >= least * level, power, level)
    edges = np.arange(0, power.shape[1], finer) - finer // 2
    binned = np.add.reduceat(power, edges.clip(min=0), axis=1)
    binned[:, 1:] *= 2
    return Estimate(np.hstack([np.sqrt(binned), np.zeros_like(binned)]))


def _sums(fourier: measurements.Fourier, bins: int, tapers: np.ndarray) -> np.ndarray:
    windows = np.arange(len(fourier.windows()))
    return toolkit.tapered_sums(fourier.signal, windows, fourier.window, bins, tapers)


def _filled(rows: np.ndarray) -> np.ndarray:
    """A gap has no estimate of its own, so it repeats the nearest one."""
    seen = np.flatnonzero(~np.isnan(rows[:, 0]))
    if not len(seen):
        raise Declined("The signal has too few samples for so long a taper; lower length.")
    return rows[seen[np.rint(np.interp(range(len(rows)), seen, range(len(seen)))).astype(int)]]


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
