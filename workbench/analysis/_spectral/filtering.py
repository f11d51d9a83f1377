"""Ordinary signal processing: a filter that shifts nothing, and the Hann spectrogram."""

import numpy as np
from scipy import fft, ndimage

from workbench._numerics.tapers import hann, tapered_sums
from workbench.analysis._spectral.artefacts import runs
from workbench.analysis._spectral.fourier_grid import FourierGrid


def band_pass(samples: np.ndarray, fs: float, low: float, high: float, skirt: float) -> np.ndarray:
    """Keep `low` to `high` Hz whole, and nothing more than `skirt` Hz outside, nor any offset.

    The gain is real, so nothing is delayed, and it acts on the cosine transform, so the signal's
    ends are mirrored and not joined. Missing samples are bridged for the filter and stay missing.
    """
    missing = np.isnan(samples)
    filled = _bridged(samples, missing, round(fs / low / 2))
    length = fft.next_fast_len(len(samples), real=True)
    cosines = fft.dct(np.pad(filled, (0, length - len(samples)), "symmetric"), overwrite_x=True)
    # The lower skirt stops short of zero, so that slow drift goes with the offset.
    corners = [max(low - skirt, low / 2), low, high, high + skirt]
    ramp = np.interp(np.arange(length) * (fs / 2 / length), corners, [0, np.pi / 2, np.pi / 2, 0])
    cosines *= np.sin(ramp) ** 2
    filtered = fft.idct(cosines, overwrite_x=True)[: len(samples)]
    filtered[missing] = np.nan
    return filtered


def _bridged(samples: np.ndarray, missing: np.ndarray, reach: int) -> np.ndarray:
    """Centred, with lines across the gaps. A long gap may hide a jump in the offset, which would
    ring in the filter, so the means of `reach` samples on either side are made to agree."""
    filled = samples - np.nanmean(samples)
    if not missing.any():
        return filled
    jumps = np.zeros(len(samples))
    gaps = runs(missing)
    for start, stop in gaps[(np.diff(gaps)[:, 0] > reach / 8) & (gaps[:, 0] > 0)]:
        if stop < len(samples):
            before, after = filled[max(start - reach, 0) : start], filled[stop : stop + reach]
            jumps[stop] = np.nanmean(after) - np.nanmean(before)
    filled -= np.cumsum(jumps, out=jumps)
    seen = np.flatnonzero(~missing)
    filled[missing] = np.interp(np.flatnonzero(missing), seen, filled[seen])
    return filled


def spectrogram(thinned: np.ndarray, grid: FourierGrid) -> tuple[np.ndarray, np.ndarray]:
    """(N, F) amplitudes under a Hann taper of `bins` samples about the middle of each window: at
    each frequency, and at the largest within half a step of it.

    A sinusoid on a bin reads as its amplitude. Missing samples are left out of the taper, and a
    window that has lost most of it is NaN.
    """
    window, bins = grid.window // grid.stride, grid.bins // grid.stride
    weights = _faded(np.isnan(thinned), bins // 4)
    at, near = np.empty((2, grid.windows, len(grid.kept)))
    for start, stop in grid.blocks():
        rows = np.arange(start, stop)
        fine = np.abs(tapered_sums(thinned, rows, window, 2 * bins, hann(bins), weights))
        at[rows] = fine[:, 2 * grid.kept]
        near[rows] = ndimage.maximum_filter1d(fine, 3)[:, 2 * grid.kept]
    return at, near


def brief_gaps(thinned: np.ndarray, grid: FourierGrid) -> np.ndarray:
    """(M,) whether a sample is in a gap of under an eighth of the taper."""
    brief = np.isnan(thinned)
    gaps = runs(brief)
    for start, stop in gaps[np.diff(gaps)[:, 0] >= grid.bins // grid.stride // 4 / 2]:
        brief[start:stop] = False
    return brief


def _faded(missing: np.ndarray, length: int) -> np.ndarray:
    """(M,) weights that fall to 0 over `length` samples at the ends and beside long gaps, where a
    sudden edge would streak a rhythm across all frequencies."""
    weights = np.ones(len(missing), np.float32)
    ramp = hann(2 * length)[0, :length]
    gaps = runs(missing)
    for start, stop in [(0, 0), *gaps[np.diff(gaps)[:, 0] >= length / 2], (len(missing),) * 2]:
        for side in (weights[:start][::-1][:length], weights[stop : stop + length]):
            side *= ramp[: len(side)]
    return weights
