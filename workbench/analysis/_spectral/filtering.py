"""Ordinary signal processing: a filter that shifts nothing, and the Hann spectrogram."""

import numpy as np
from scipy import fft, ndimage

from workbench._numerics.tapers import hann, tapered_sums
from workbench.analysis._spectral.artefacts import runs
from workbench.analysis._spectral.fourier_grid import FourierGrid
from workbench.analysis._spectral.prediction import extended, mend

_BRIEF = 1 / 8  # of the taper: a shorter gap is predicted, and a longer one faded out


def band_pass(samples: np.ndarray, grid: FourierGrid) -> np.ndarray:
    """Keep the band whole, and nothing more than two steps of frequency outside, nor any offset.

    The gain is real, so nothing is delayed, and it acts on the cosine transform, so the signal's
    ends, which are first continued, are not joined. Brief gaps are filled, since holes would cast
    false lines on both sides of a rhythm. Long ones are bridged for the filter and stay missing.
    """
    fs = grid.fs
    low = grid.low
    high = grid.high
    skirt = 2 * grid.resolution
    filled, missing = _bridged(samples, grid.bins)
    filled = extended(filled, grid.bins, grid.bins, grid.bins)
    length = fft.next_fast_len(len(filled), real=True)
    cosines = fft.dct(np.pad(filled, (0, length - len(filled)), "symmetric"), overwrite_x=True)
    # The lower skirt stops short of zero, so that slow drift goes with the offset.
    corners = [max(low - skirt, low / 2), low, high, high + skirt]
    ramp = np.interp(np.arange(length) * (fs / 2 / length), corners, [0, np.pi / 2, np.pi / 2, 0])
    cosines *= np.sin(ramp) ** 2
    filtered = fft.idct(cosines, overwrite_x=True)[grid.bins : grid.bins + len(samples)]
    filtered[missing] = np.nan
    return filtered


def _bridged(samples: np.ndarray, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples centred and without NaN, and which of them are in long gaps.

    A long gap may hide a jump in the offset, which would ring in the filter. So the signal's
    levels on either side are made to agree, and the gap is filled with that level.
    """
    filled = samples - np.nanmean(samples)
    holes = np.isnan(samples)
    missing = np.zeros(len(samples), bool)
    if not holes.any():
        return filled, missing
    gaps = runs(holes)
    jumps = np.zeros(len(samples) + 1)
    levels = []
    gaps = gaps[np.diff(gaps)[:, 0] >= _BRIEF * bins]
    for start, stop in gaps:
        sides = filled[max(start - bins // 2, 0) : start], filled[stop : stop + bins // 2]
        means = [_level(side) for side in sides if len(side)]
        jumps[stop] = means[-1] - means[0]
        levels.append(means[0])
    for (start, stop), level in zip(gaps, levels, strict=True):
        filled[start:stop] = level
        missing[start:stop] = True
    filled -= np.cumsum(jumps, out=jumps)[:-1]
    if (holes := holes & ~missing).any():
        filled[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), filled[~holes])
        mend(filled, holes, bins)
    return filled, missing


def _level(side: np.ndarray) -> float:
    """A tapered mean, which rhythms do not move, of the samples beside a gap."""
    seen = ~np.isnan(side)
    return float(np.average(side[seen], weights=hann(len(side))[0, seen]))


def spectrogram(
    thinned: np.ndarray, grid: FourierGrid, skipped: int = 0, between: bool = False
) -> np.ndarray:
    """(N, F) amplitudes under a Hann taper of `bins` samples about the middle of each window after
    those `skipped`: at each frequency, or with `between`, the largest within half a step of it.

    A sinusoid on a bin reads as its amplitude. Missing samples are left out of the taper, and a
    window that has lost most of it is NaN.
    """
    window, bins = grid.window // grid.stride, grid.bins // grid.stride
    weights = _faded(np.isnan(thinned), bins // 4)
    finer = 1 + between
    amplitude = np.empty((grid.windows, len(grid.kept)))
    for start, stop in grid.blocks():
        rows = np.arange(start, stop)
        sums = tapered_sums(thinned, rows + skipped, window, finer * bins, hann(bins), weights)
        amplitude[rows] = ndimage.maximum_filter1d(np.abs(sums), 2 * finer - 1)[
            :, finer * grid.kept
        ]
    return amplitude


def _faded(missing: np.ndarray, length: int) -> np.ndarray:
    """(M,) weights that fall to 0 over `length` samples at the ends and beside gaps, where a
    sudden edge would streak a rhythm across all frequencies."""
    weights = np.ones(len(missing), np.float32)
    ramp = hann(2 * length)[0, :length]
    for start, stop in [(0, 0), *runs(missing), (len(missing),) * 2]:
        for side in (weights[:start][::-1][:length], weights[stop : stop + length]):
            side *= ramp[: len(side)]
    return weights
