"""From one channel to its amplitudes over time and frequency, with nothing to tune."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from workbench import Problem, measurements, priors, solve
from workbench._support import checks
from workbench.analysis._spectral.filtering import band_pass, spectrogram
from workbench.analysis._spectral.fourier_grid import FourierGrid, choose_grid
from workbench.analysis._spectral.result import Spectrum
from workbench.readers._arrays import frame_table, vector
from workbench.readers._cells import numbers
from workbench.readers._recording import Recording, recording_in
from workbench.readers._timeline import sampling_rate

_PRIORS = {"group": priors.GroupSparse, "low-rank": priors.LowRank}
_MOST_THREADS = 4  # each holds a block in memory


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
    progress: Callable[[float], None] | None = None,
) -> Spectrum:
    """Estimate the amplitude of each frequency in each window, beside the ordinary spectrogram.

    The offset and slow drift are removed first. A long signal is solved in overlapping blocks,
    so the time taken is linear in its length.

    Args:
        signal: a vector of samples with NaN for missing, a data frame, or a `readers.Recording`.
        fs: the sampling rate in Hz, which a `Recording` brings with it.
        channel: the data frame's column, if it has several.
        prior: "group" for pursuit (few frequencies change) or "low-rank" (they change together).
        band: (low, high) in Hz, the frequencies to keep.
        window: P, the samples from one estimate to the next. By default a quarter of `bins`.
        bins: K, an even number; frequencies are fs / K apart. By default 0.5 Hz, if that suits.
        beta: the prior's weight on the whole signal, against half the squared error. By default
            sqrt(N) P / 2 times the background amplitude, for N windows.
        progress: called with the fraction done.
    """
    if prior not in _PRIORS:
        raise ValueError(f"prior is {prior!r}; choose from {', '.join(_PRIORS)}.")
    recording = _recording(signal, fs, channel)
    grid = choose_grid(len(recording.samples), recording.fs, band, window, bins)
    if beta is not None:
        beta = checks.single("beta", checks.positive("beta", beta))
    seen = ~np.isnan(recording.samples)
    if not seen.any() or np.ptp(recording.samples[seen]) == 0:
        name = f"channel {recording.channel!r}" if recording.channel else "signal"
        raise ValueError(f"{name} is flat, so it has no spectrum; choose another.")

    filtered = band_pass(recording.samples, grid.fs, grid.low, grid.high, 2 * grid.resolution)
    thinned = filtered[grid.stride // 2 :: grid.stride]
    ordinary = spectrogram(thinned, grid)
    if beta is None:
        beta = math.sqrt(grid.windows) * grid.window / 2 * _background(ordinary)
    amplitude, converged = _amplitudes(thinned, grid, _PRIORS[prior], beta, progress)
    starts = np.arange(grid.windows) * grid.window
    return Spectrum(
        time=(starts + (grid.window - 1) / 2) / grid.fs,
        frequency=grid.kept * grid.resolution,
        amplitude=amplitude,
        spectrogram=ordinary,
        observed=np.add.reduceat(seen, starts, dtype=int) / grid.window,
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
    )


def _recording(signal: Any, fs: float | None, channel: str | None) -> Recording:
    if isinstance(signal, pd.DataFrame):
        return recording_in(frame_table("signal", signal), channel, fs, None, None)
    if channel is not None:
        raise ValueError("channel names a column of a data frame; leave it out for one series.")
    given = signal if isinstance(signal, Recording) else Recording(signal, math.nan)
    rate = sampling_rate("signal", given.fs, fs)
    return Recording(numbers(vector("signal", given.samples)), rate, given.unit, given.channel)


def _background(ordinary: np.ndarray) -> float:
    """The amplitude of a typical cell, which neither rhythms nor artefacts move.

    A frequency of amplitude A has steps of norm near A sqrt(N), and a window holds it with
    stiffness P / 2. So the default beta smooths the background, and lets what stands above it
    move freely. The floor serves signals that have no noise, or were filtered before.
    """
    cells = ordinary[np.isfinite(ordinary[:, 0])]
    if not cells.any():
        raise ValueError("signal has too many missing samples to judge its noise; give beta.")
    return max(float(np.median(cells)), 1e-3 * float(cells.mean(axis=0).max()))


def _amplitudes(
    thinned: np.ndarray,
    grid: FourierGrid,
    prior: Callable[[float], Any],
    beta: float,
    progress: Callable[[float], None] | None,
) -> tuple[np.ndarray, bool]:
    window, bins = grid.window // grid.stride, grid.bins // grid.stride
    amplitude = np.zeros((grid.windows, len(grid.kept)))
    blocks = grid.blocks()
    done = np.zeros(len(blocks))

    def solve_block(index: int) -> bool:
        def report(iteration: int, excess: float) -> None:
            # The residual falls by about four decades on its way to the threshold.
            done[index] = max(done[index], 1 - math.log10(min(max(excess, 1), 1e4)) / 4)
            if progress:
                progress(float(done.mean()))

        start, stop = blocks[index]
        first, last = max(start - grid.margin, 0), min(stop + grid.margin, grid.windows)
        samples = thinned[first * window : last * window]
        if np.isnan(samples).all():
            report(0, 0)
            return True
        samples = np.pad(
            samples, (0, (last - first) * window - len(samples)), constant_values=np.nan
        )
        # Each sample kept stands for `stride` of them, and both norms grow as the root of length.
        fourier = measurements.Fourier(samples, window, bins, variance=1 / grid.stride)
        share = math.sqrt((last - first) / grid.windows)
        estimate = solve(Problem(fourier, prior(beta * share)), tol=1e-4, callback=report)
        own = fourier.amplitude(estimate.state)[start - first : stop - first]
        amplitude[start:stop] = own[:, grid.kept]
        return estimate.converged

    # The compiled passes and the FFT release the interpreter's lock.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        converged = list(pool.map(solve_block, range(len(blocks))))
    return amplitude, all(converged)
