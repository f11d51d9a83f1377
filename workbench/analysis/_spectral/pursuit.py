"""Spectrotemporal pursuit, block by block: the coefficients x of `measurements.Fourier` minimise

    half the squared error + beta * the prior's norm of their steps.

Ba, Babadi, Purdon and Brown, Robust spectrotemporal decomposition by iteratively reweighted least
squares, PNAS 111 (2014).
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from workbench import Problem, measurements, solve
from workbench._numerics.tapers import hann
from workbench.analysis._spectral.filtering import filtered, spectrogram
from workbench.analysis._spectral.fourier_grid import ALWAYS_ANALYSED, NEIGHBOURS, FourierGrid
from workbench.analysis._spectral.prediction import extended

_MOST_THREADS = 4  # each holds a block in memory


def pursue(
    thinned: np.ndarray,
    seen: np.ndarray,
    ordinary: np.ndarray,
    grid: FourierGrid,
    prior: Callable[[float], Any],
    beta: float | None,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, float, bool]:
    """(N, F) amplitudes, beta, and whether every block converged.

    The signal is first whitened by the background of its `ordinary` spectrogram, so that a
    frequency is shrunk alike whichever others are analysed. A frequency of amplitude A has steps
    of norm near A sqrt(N), and a window's loss has curvature P / 2. So the default beta smooths
    the background, and lets what stands above it move freely.
    """
    level = background(ordinary)
    typical = float(np.median(level[:ALWAYS_ANALYSED]))
    if beta is None:
        beta = math.sqrt(np.isfinite(ordinary[:, 0]).sum()) * grid.window / 2 * typical
    colour = level / typical
    white = filtered(thinned, grid.thinned().bins, lambda k: 1 / np.interp(k, grid.kept, colour))
    amplitude, converged = _amplitudes(white, seen, grid, prior, beta, progress)
    return amplitude * colour, beta, converged


def background(ordinary: np.ndarray) -> np.ndarray:
    """(F,) a spectrogram's median amplitude, over time and the neighbouring frequencies."""
    cells = ordinary[np.isfinite(ordinary[:, 0])]
    level = ndimage.median_filter(np.median(cells, axis=0), 2 * NEIGHBOURS + 1, mode="mirror")
    # The floor serves signals that have no noise, or were filtered before.
    return np.maximum(level, 1e-3 * cells.mean(axis=0).max())


def sharpened(density: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """(N, F) a Hann spectrogram's `density`, with each cell's power shared among the frequencies
    that leak into it, in proportion to `amplitude` squared. So no power is lost to shrinkage.

    This is one step of Richardson and Lucy's deconvolution.
    """

    def leaked(power: np.ndarray) -> np.ndarray:
        return ndimage.convolve1d(power, [1 / 6, 2 / 3, 1 / 6])

    power = amplitude**2 + (1e-9 * amplitude.max() or 1) ** 2
    return power * leaked(density / leaked(power))


def _amplitudes(
    thinned: np.ndarray,
    seen: np.ndarray,
    grid: FourierGrid,
    prior: Callable[[float], Any],
    beta: float,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, bool]:
    """(N, F) amplitudes from the samples that are `seen`, and whether every block converged."""
    coarse = grid.thinned()
    window, bins = coarse.window, coarse.bins
    # The coefficients start from zero and end freely, so they grow at both ends of what is
    # solved. So those ends are put beyond the signal's.
    margin = min(grid.margin, grid.windows)
    after = (grid.windows + margin) * window - len(thinned)
    filled = extended(thinned, margin * window, after, bins).reshape(-1, window)
    windows = filled.copy()
    windows[margin:].reshape(-1)[: len(seen)][~seen] = np.nan
    observed = ~np.isnan(windows).all(axis=1)
    total = observed[margin:-margin].sum()
    amplitude = np.zeros((grid.windows, len(grid.kept)))
    blocks = grid.blocks()
    done = np.zeros(len(blocks))

    def solve_block(index: int) -> bool:
        def report(iteration: int, excess: float) -> None:
            # The residual falls by about four decades on its way to the threshold.
            done[index] = max(done[index], 1 - math.log10(min(max(excess, 1), 1e4)) / 4)
            progress(float(done.mean()))

        start, stop = blocks[index]
        rows = slice(start, stop + 2 * margin)
        if not observed[start + margin : stop + margin].any():
            report(0, 0)
            return True
        # Each sample kept stands for `stride` of them, and both norms grow as the root of length.
        fourier = measurements.Fourier(windows[rows].ravel(), window, bins, 1 / grid.stride)
        share = math.sqrt(observed[rows].sum() / total)
        estimate = solve(Problem(fourier, prior(beta * share)), tol=1e-4, callback=report)
        found = np.fmin(_gathered(estimate.state, window), _ceiling(filled[rows].ravel(), coarse))
        amplitude[start:stop] = found[margin:-margin, grid.kept]
        return estimate.converged

    # The compiled passes and the FFT release the interpreter's lock.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        converged = list(pool.map(solve_block, range(len(blocks))))
    return amplitude, all(converged)


def _ceiling(samples: np.ndarray, grid: FourierGrid) -> np.ndarray:
    """(N, K/2) the Hann spectrogram's largest amplitude within half a step of each frequency.

    Coefficients that step from window to window cast images of a strong rhythm at other
    frequencies, where the signal itself has nothing.
    """
    finer = replace(grid, length=len(samples), bins=2 * grid.bins, low=0, high=grid.fs / 2)
    return ndimage.maximum_filter1d(spectrogram(samples, finer, hann(grid.bins)), 3)[:, ::2]


def _gathered(state: np.ndarray, window: int) -> np.ndarray:
    """(N, K/2) amplitudes of (N, K) coefficients, each peak together with its two neighbours.

    A rhythm between two frequencies, or a brief one, is shared among several coefficients. As
    phasors at the middle of the window, they add up to it.
    """
    cosines, sines = np.split(state, 2, axis=1)
    middles = np.arange(len(state)) * window + (window + 1) / 2
    turns = np.outer(middles, np.arange(cosines.shape[1])) / state.shape[1]
    phasors = np.pad((cosines - 1j * sines) * np.exp(2j * np.pi * turns), ((0, 0), (1, 1)))
    sizes = np.abs(phasors)
    own = sizes[:, 1:-1]
    together = np.abs(phasors[:, :-2] + phasors[:, 1:-1] + phasors[:, 2:])
    return np.where((own >= sizes[:, :-2]) & (own > sizes[:, 2:]), np.maximum(own, together), own)
