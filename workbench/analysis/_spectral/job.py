"""From one channel to its amplitudes over time and frequency, with nothing to tune."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench import priors
from workbench._support import checks
from workbench.analysis._spectral.artefacts import Stretch, leave_out
from workbench.analysis._spectral.estimation import amplitudes
from workbench.analysis._spectral.filtering import band_pass, spectrogram
from workbench.analysis._spectral.fourier_grid import choose_grid
from workbench.analysis._spectral.result import Spectrum, summarise
from workbench.readers._recordings.recording import Recording, as_recording, covered, runs

_PRIORS = {"group": priors.GroupSparse, "low-rank": priors.LowRank}


def spectrum(
    signal: Any,
    fs: float | None = None,
    *,
    channel: str | None = None,
    prior: str = "group",
    band: tuple[float, float] | None = None,
    window: int | None = None,
    bins: int | None = None,
    beta: float | None = None,
    start: float | None = None,
    stop: float | None = None,
    keep_artefacts: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Spectrum:
    """Estimate the amplitude of each frequency in each window, beside the ordinary spectrogram.

    Railed, flat and huge stretches, and those annotated as bad, are left out with a warning. Then
    the offset and slow drift are removed. A long signal is solved in overlapping blocks, so the
    time taken is linear in its length. A gap under an eighth of the taper is filled by linear
    prediction for the filter and the spectrogram, but not for the estimate.

    Args:
        signal: a vector of samples with NaN for missing, a data frame, a `readers.Recording` or
            an MNE `Raw`.
        fs: the sampling rate in Hz, unless the signal brings a rate or time stamps with it.
        channel: of a data frame or a `Raw` that has several.
        prior: "group" for pursuit (few frequencies change) or "low-rank" (they change together).
        band: (low, high) in Hz, the frequencies to keep.
        window: P, the samples from one estimate to the next. By default a quarter of `bins`.
        bins: K, an even number; frequencies are fs / K apart. By default 0.5 Hz, if that suits.
        beta: the prior's weight on the whole signal, against half the squared error. By default
            sqrt(N) P / 2 times the background amplitude, for N observed windows.
        start, stop: the part to analyse, in seconds from the first sample.
        keep_artefacts: leave nothing out. A `Recording` has lost its bad stretches already, unless
            it was read with `keep_bad`.
        progress: called with the fraction done.
    """
    if prior not in _PRIORS:
        raise ValueError(f"prior is {prior!r}; choose from {', '.join(_PRIORS)}.")
    recording = as_recording(signal, channel, fs, start, stop, keep_bad=keep_artefacts)
    grid = choose_grid(len(recording.samples), recording.fs, band, window, bins)
    if beta is not None:
        beta = checks.single("beta", checks.positive("beta", beta))
    samples, left_out = _usable(recording, keep_artefacts)
    starts = np.arange(grid.windows) * grid.window
    observed = np.add.reduceat(~np.isnan(samples), starts, dtype=int) / grid.window

    kept = slice(grid.stride // 2, None, grid.stride)
    thinned = band_pass(samples, grid)[kept]
    ordinary = spectrogram(thinned, grid)
    if np.isnan(ordinary).all():
        raise ValueError(
            f"signal has too many missing samples for windows of {grid.bins / grid.fs:.3g} s; "
            "give fewer bins (--bins), or take an unbroken part (--start, --stop)."
        )
    if beta is None:
        beta = math.sqrt(np.count_nonzero(observed)) * grid.window / 2 * _background(ordinary)
    seen = ~np.isnan(samples[kept])
    amplitude, converged = amplitudes(thinned, seen, grid, _PRIORS[prior], beta, progress)
    return Spectrum(
        time=recording.start + (starts + (grid.window - 1) / 2) / grid.fs,
        frequency=grid.kept * grid.resolution,
        amplitude=amplitude,
        spectrogram=ordinary,
        observed=observed,
        fs=grid.fs,
        unit=recording.unit,
        channel=recording.channel,
        prior=prior,
        band=None if band is None else (float(band[0]), float(band[1])),
        window=grid.window,
        bins=grid.bins,
        beta=beta,
        blocks=len(grid.blocks()),
        converged=converged,
        left_out=left_out,
    )


def _usable(
    recording: Recording, keep_artefacts: bool
) -> tuple[np.ndarray, tuple[tuple[float, float, str], ...]]:
    """The samples without their artefacts, and those and the gaps in seconds."""

    def timed(stretches: list[Stretch]) -> tuple[tuple[float, float, str], ...]:
        zero = recording.start
        fs = recording.fs
        return tuple((zero + a / fs, zero + b / fs, reason) for a, b, reason in sorted(stretches))

    samples = recording.samples
    name = f"channel {recording.channel!r}" if recording.channel else "signal"
    missing = np.isnan(samples)
    if missing.all() or np.nanmax(samples) == np.nanmin(samples):
        raise ValueError(f"{name} is flat, so it has no spectrum; choose another.")
    if _only_rises(samples[~missing]):
        raise ValueError(f"{name} only rises, as a time axis or a counter does; choose another.")
    artefacts: list[Stretch] = []
    if not keep_artefacts:
        samples, artefacts = leave_out(samples, recording.fs, recording.unit)
    if np.count_nonzero(~np.isnan(samples)) < 0.02 * np.count_nonzero(~missing):
        raise ValueError(
            f"{name} is flat or railed almost throughout, so it has no spectrum; choose another, "
            "or give --keep-artefacts."
        )
    if artefacts:
        warnings.warn(
            f"{name} is {summarise(timed(artefacts))}. That is left out, unless you give "
            "--keep-artefacts.",
            stacklevel=3,
        )
    bad = missing & covered(recording, recording.bad)
    absent = {"bad": bad, "missing": missing & ~bad}
    gaps = [(int(a), int(b), reason) for reason, mask in absent.items() for a, b in runs(mask)]
    return samples, timed(artefacts + gaps)


def _only_rises(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(steps.min() >= 0 and np.count_nonzero(steps) > 8)


def _background(ordinary: np.ndarray) -> float:
    """The amplitude of a typical cell, which neither rhythms nor artefacts move.

    A frequency of amplitude A has steps of norm near A sqrt(N), and a window's loss has
    curvature P / 2. So the default beta smooths the background, and lets what stands above it
    move freely. The floor serves signals that have no noise, or were filtered before.
    """
    cells = ordinary[np.isfinite(ordinary[:, 0])]
    return max(float(np.median(cells)), 1e-3 * float(cells.mean(axis=0).max()))
