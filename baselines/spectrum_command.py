"""What `workbench spectrum` reports, as a method, so that it is scored like any other."""

from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, measurements, method, solve


@method("spectrum", accepts="a Fourier measurement")
def spectrum(problem: Problem, rng: np.random.Generator, *, beta: float | None = None) -> Estimate:
    """Spectrotemporal pursuit as `workbench spectrum` reads it, with the power that it shrank.

    The phases are the spectrogram's, and the problem's prior plays no part.
    """
    return coefficients(problem, beta=beta)


def coefficients(problem: Problem, **options: Any) -> Estimate:
    """Pairs of amplitude a, where a^2 / 2 is the power that `psd` gives their frequency."""
    from workbench import analysis  # which takes a second that no other method should pay

    fourier = problem.measurement
    if type(fourier) is not measurements.Fourier:
        raise Declined("A spectrum needs one Fourier measurement.")
    if max(fourier.bins, fourier.window, 16) > len(fourier.signal) or fourier.bins < 4:
        raise Declined(
            "A spectrum needs at least 4 bins, and a signal that is longer than they are."
        )
    found = analysis.spectrum(
        fourier.signal,
        1.0,
        window=fourier.window,
        bins=fourier.bins,
        keep_artefacts=True,
        **options,
    )
    amplitude = np.where(np.isnan(found.psd), found.amplitude, np.sqrt(2 * found.psd / found.bins))
    # A last window that is mostly past the end repeats the one before.
    amplitude = np.pad(amplitude, ((0, problem.shape[0] - len(amplitude)), (0, 0)), "edge")
    amplitude = np.pad(amplitude, ((0, 0), (1, 0)))
    cosines, sines = np.split(solve(problem, "spectrogram").state, 2, axis=1)
    phase = np.arctan2(sines, cosines)
    state = np.hstack([amplitude * np.cos(phase), amplitude * np.sin(phase)])
    return Estimate(state, converged=found.converged)
