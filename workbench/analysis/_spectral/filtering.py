"""Ordinary signal processing: a filter that shifts nothing, and tapered spectrograms."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from workbench._numerics.tapers import hann, tapered_sums
from workbench.analysis._spectral.artefacts import runs
from workbench.analysis._spectral.fourier_grid import FourierGrid
from workbench.analysis._spectral.prediction import extended, mend

_BRIEF = 1 / 8  # of the taper: a shorter gap is predicted, and a longer one faded out


def band_pass(samples: np.ndarray, grid: FourierGrid) -> np.ndarray:
    """Every `stride`th sample, without slow drift or anything two steps above the band."""
    top = grid.high / grid.resolution

    def gain(steps: np.ndarray) -> np.ndarray:
        return np.sin(np.interp(steps, [0.5, 1, top, top + 2], [0, np.pi / 2, np.pi / 2, 0])) ** 2

    return thin(filtered(samples, grid.bins, gain), grid.stride)


def thin(samples: np.ndarray, stride: int) -> np.ndarray:
    """The middle one of every `stride`."""
    return samples[stride // 2 :: stride]


def filtered(
    samples: np.ndarray, bins: int, gain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The centred samples, with k cycles in `bins` samples multiplied by gain(k).

    The gain is real, so nothing is delayed, and it acts on the cosine transform, so the signal's
    ends, which are first continued, are not joined. Brief gaps are filled, since holes would cast
    false lines on both sides of a rhythm. Long ones are bridged for the filter and stay missing.
    """
    filled, missing = _bridged(samples, bins)
    filled = extended(filled, bins, bins, bins)
    length = fft.next_fast_len(len(filled), real=True)
    cosines = fft.dct(np.pad(filled, (0, length - len(filled)), "symmetric"), overwrite_x=True)
    cosines *= gain(np.arange(length) * (bins / 2 / length))
    result = fft.idct(cosines, overwrite_x=True)[bins : bins + len(samples)]
    result[missing] = np.nan
    return result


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
    samples: np.ndarray, grid: FourierGrid, tapers: np.ndarray | None = None, density: bool = False
) -> np.ndarray:
    """(N, F) amplitudes, or with `density` the power per Hz, in each window.

    The (T, L) tapers are by default one Hann taper of `bins` samples. A sinusoid on a bin reads as
    its amplitude. Missing samples are left out, and a window that has lost most of them is NaN.
    A long window has the mean power under tapers that overlap along it, as in Welch's method.
    """
    tapers = hann(grid.bins) if tapers is None else tapers
    weights = _faded(np.isnan(samples), tapers.shape[1] // 4)
    count = max(3 * grid.window // tapers.shape[1], 1)
    offsets = np.arange(1, 2 * count, 2) * grid.window // (2 * count)
    power = np.empty((grid.windows, len(grid.kept)))
    for rows in np.array_split(np.arange(grid.windows), len(grid.blocks()) * count):
        middles = np.add.outer(rows * grid.window, offsets)
        sums = tapered_sums(samples, middles.ravel(), 1, grid.bins, tapers, weights, density)
        each = np.abs(sums[:, grid.kept].reshape(*middles.shape, len(grid.kept))) ** 2
        power[rows] = np.ma.masked_invalid(each).mean(axis=1).filled(np.nan)
    return power / grid.fs if density else np.sqrt(power)


def _faded(missing: np.ndarray, length: int) -> np.ndarray:
    """(M,) weights that fall to 0 over `length` samples at the ends and beside gaps, where a
    sudden edge would streak a rhythm across all frequencies."""
    weights = np.ones(len(missing), np.float32)
    ramp = hann(2 * length)[0, :length]
    for start, stop in [(0, 0), *runs(missing), (len(missing),) * 2]:
        for side in (weights[:start][::-1][:length], weights[stop : stop + length]):
            side *= ramp[: len(side)]
    return weights
