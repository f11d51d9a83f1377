"""Solve for the Fourier coefficients block by block, and read amplitudes off them."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from workbench import Problem, measurements, solve
from workbench.analysis._spectral.filtering import spectrogram
from workbench.analysis._spectral.fourier_grid import FourierGrid
from workbench.analysis._spectral.prediction import extended

_MOST_THREADS = 4  # each holds a block in memory


def amplitudes(
    thinned: np.ndarray,
    seen: np.ndarray,
    grid: FourierGrid,
    prior: Callable[[float], Any],
    beta: float,
    progress: Callable[[float], None] | None,
) -> tuple[np.ndarray, bool]:
    """(N, F) amplitudes from the samples that are `seen`, and whether every block converged."""
    window, bins = grid.window // grid.stride, grid.bins // grid.stride
    # The coefficients start from zero and end freely, so they grow at both ends of what is
    # solved. So those ends are put beyond the signal's.
    margin = min(grid.margin, grid.windows)
    after = (grid.windows + margin) * window - len(thinned)
    windows = extended(thinned, margin * window, after, bins).reshape(-1, window)
    # Coefficients that step from window to window cast images of a strong rhythm at other
    # frequencies, where the signal itself has nothing.
    ceiling = spectrogram(windows.ravel(), grid, margin, between=True)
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
            if progress:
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
        amplitude[start:stop] = _gathered(estimate.state, window)[margin:-margin, grid.kept]
        return estimate.converged

    # The compiled passes and the FFT release the interpreter's lock.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        converged = list(pool.map(solve_block, range(len(blocks))))
    return np.fmin(amplitude, ceiling, out=amplitude), all(converged)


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
