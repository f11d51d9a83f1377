"""Read each rhythm's amplitude, frequency and phase, and a spectrum, off the oscillators."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage, stats

from workbench.analysis._spectral.filtering import filtered, thin
from workbench.analysis._spectral.fourier_grid import FourierGrid
from workbench.analysis._spectral.oscillators import decompose
from workbench.readers._recordings.recording import Recording

if TYPE_CHECKING:
    import xarray as xr

_MOST_SAMPLES = 10_000_000  # each takes 32 bytes for each rhythm
_AMPLITUDES = ("amplitude", "amplitude_low", "amplitude_high")


def find_rhythms(
    recording: Recording,
    samples: np.ndarray,
    grid: FourierGrid,
    band: tuple[float, float] | None,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, xr.Dataset]:
    """(N, F) amplitudes, with each rhythm at its nearest frequency, and the rhythms in the band."""
    import xarray as xr

    stride = grid.longest_stride
    if len(samples) > stride * _MOST_SAMPLES:
        raise ValueError(
            f"oscillators follow at most {_MOST_SAMPLES:,} samples; give a band (--band), which "
            "lets them skip some, or take a part (--start, --stop)."
        )
    # A sheer edge at half the new rate leaves no slope that the model would have to fit.
    thinned = thin(filtered(samples, grid.bins, lambda k: 2 * k * stride <= grid.bins), stride)
    thinned[np.isnan(thin(samples, stride))] = np.nan
    places = thin(np.arange(len(samples)), stride)
    rate = grid.fs / stride
    taper = -(-grid.bins // stride)
    found = decompose(thinned, taper, progress)

    names = (*_AMPLITUDES, "frequency", "phase")
    values = np.empty((len(names), *found.phasors.shape), np.float32)
    rows = places // grid.window
    lines = np.zeros((rows[-1] + 2, len(grid.kept) + 2))
    for r, (z, sd) in enumerate(zip(found.phasors.T, found.sd.T, strict=True)):
        frequency = rate * _frequency(z, sd, found.centres[r], -(-taper // 2))
        values[..., r] = *_amplitudes(z, sd), frequency, np.angle(z)
        nearest = np.rint(frequency / grid.resolution).astype(int)
        np.add.at(lines, (rows, nearest.clip(max=lines.shape[1] - 1)), np.abs(z) ** 2)
    lines /= np.bincount(rows, minlength=len(lines)).clip(min=1)[:, None]

    units = [recording.unit] * len(_AMPLITUDES) + ["Hz", "rad"]
    rhythms = xr.Dataset(
        {
            name: (("time", "rhythm"), value, {"units": unit} if unit else {})
            for name, value, unit in zip(names, values, units, strict=True)
        },
        coords={
            "time": ("time", recording.start + places / grid.fs, {"units": "s"}),
            "rhythm": ("rhythm", rate * found.centres, {"units": "Hz"}),
        },
    )
    return np.sqrt(lines[: grid.windows, grid.kept]), rhythms.sel(rhythm=slice(*band or (None,)))


def _amplitudes(z: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
    """The median of the amplitude, which has Rice's law, and the ends of a 95% interval.

    The interval starts 1.96 sd under |z|, so it reaches zero where the rhythm may be absent.
    """
    ratios = np.r_[np.linspace(0, 6, 61), 8, 12, 20, 50]
    law = stats.rice(ratios)
    low = ratios - stats.norm.isf(0.025)
    marks = law.median(), low, law.ppf(law.cdf(low) + 0.95)
    size = np.abs(z)
    return [np.maximum(size + sd * np.interp(size / sd, ratios, m - ratios), 0) for m in marks]


def _frequency(z: np.ndarray, sd: np.ndarray, centre: float, span: int) -> np.ndarray:
    """In cycles a sample: the angle of E z_m conj z_(m-1), summed over `span` samples.

    The errors of z turn at the `centre` frequency, so that prevails where the rhythm is faint.
    """
    turns = z[1:] * z[:-1].conj() + 2 * sd[1:] ** 2 * np.exp(2j * np.pi * centre)
    turns = ndimage.uniform_filter1d(np.r_[turns[0], turns], span)
    return np.abs(np.angle(turns)) / (2 * np.pi)
