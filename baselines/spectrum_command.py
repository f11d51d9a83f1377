"""What `workbench spectrum` reports, as a method, so that it is scored like any other."""

import numpy as np

from workbench import Declined, Estimate, Problem, analysis, measurements, method, solve


@method("spectrum", accepts="a Fourier measurement")
def spectrum(problem: Problem, rng: np.random.Generator, *, beta: float | None = None) -> Estimate:
    """Spectrotemporal pursuit as `workbench spectrum` reads it, with its peaks gathered.

    The phases are the spectrogram's, and the problem's prior plays no part.
    """
    fourier = problem.measurement
    if type(fourier) is not measurements.Fourier:
        raise Declined("spectrum needs one Fourier measurement.")
    if max(fourier.bins, fourier.window, 16) > len(fourier.signal) or fourier.bins < 4:
        raise Declined("spectrum needs at least 4 bins, and a signal that is longer than they are.")
    found = analysis.spectrum(
        fourier.signal,
        1.0,
        window=fourier.window,
        bins=fourier.bins,
        beta=beta,
        keep_artefacts=True,
    )
    cosines, sines = np.split(solve(problem, "spectrogram").state, 2, axis=1)
    amplitude = np.pad(found.amplitude, ((0, 0), (1, 0)))
    phase = np.arctan2(sines, cosines)
    state = np.hstack([amplitude * np.cos(phase), amplitude * np.sin(phase)])
    return Estimate(state, converged=found.converged)
