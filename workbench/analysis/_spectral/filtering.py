"""Ordinary signal processing: a filter that shifts nothing, and the Hann spectrogram."""

import numpy as np
from scipy import fft

from workbench._numerics.tapers import hann, tapered_sums
from workbench.analysis._spectral.fourier_grid import FourierGrid


def band_pass(samples: np.ndarray, fs: float, low: float, high: float, skirt: float) -> np.ndarray:
    """Keep `low` to `high` Hz whole, and nothing more than `skirt` Hz outside, nor any offset.

    The gain is real, so nothing is delayed, and it acts on the cosine transform, so the signal's
    ends are mirrored and not joined. Missing samples are bridged for the filter and stay missing.
    """
    missing = np.isnan(samples)
    filled = samples - np.nanmean(samples)
    if missing.any():
        seen = np.flatnonzero(~missing)
        filled[missing] = np.interp(np.flatnonzero(missing), seen, filled[seen])
    length = fft.next_fast_len(len(samples), real=True)
    cosines = fft.dct(np.pad(filled, (0, length - len(samples)), "symmetric"), overwrite_x=True)
    # The lower skirt stops short of zero, so that slow drift goes with the offset.
    corners = [max(low - skirt, low / 2), low, high, high + skirt]
    ramp = np.interp(np.arange(length) * (fs / 2 / length), corners, [0, np.pi / 2, np.pi / 2, 0])
    cosines *= np.sin(ramp) ** 2
    filtered = fft.idct(cosines, overwrite_x=True)[: len(samples)]
    filtered[missing] = np.nan
    return filtered


def spectrogram(thinned: np.ndarray, grid: FourierGrid) -> np.ndarray:
    """Amplitudes under a Hann taper of `bins` samples about the middle of each window.

    A sinusoid on a bin reads as its amplitude. Missing samples are left out of the taper, and a
    window that has lost most of it is NaN.
    """
    window, bins = grid.window // grid.stride, grid.bins // grid.stride
    amplitude = np.empty((grid.windows, len(grid.kept)))
    for start, stop in grid.blocks():
        sums = tapered_sums(thinned, np.arange(start, stop), window, bins, hann(bins))
        amplitude[start:stop] = np.abs(sums[:, grid.kept])
    return amplitude
