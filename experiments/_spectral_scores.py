"""Scores of an estimated spectrum, which count what a reader would take from its picture."""

import numpy as np
from scipy import ndimage

from workbench.harness import Outcome

BAND = (6.0, 14.0)


def frequencies(bins: int, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """In Hz, with a mask of those in the band."""
    frequency = np.arange(bins // 2) * fs / bins
    return frequency, (frequency >= BAND[0]) & (frequency <= BAND[1])


def of_rhythms(outcome: Outcome, fs: float, between: float | None = None) -> dict[str, float]:
    """At each time: the error in each rhythm's height, and the height of the worst false peak.

    A rhythm is read as the largest amplitude within one step of its frequency, and a peak is
    false beyond two steps, the main lobe of a Hann taper. So neither the width of a line nor the
    number of empty cells decides the score.
    """
    truth, found = _amplitudes(outcome, fs)
    ridge = truth > 0
    misses = np.where(ridge, ndimage.maximum_filter1d(found, 3) - truth, 0)
    false = np.where(ndimage.maximum_filter1d(ridge, 5), 0, found).max(axis=1)
    scores = {
        "rmse": np.sqrt(np.mean(np.sum(misses**2, axis=1) + false**2)),
        "ridge_rmse": _rms(misses[ridge]),
        "false_peak": _rms(false),
        "cell_rmse": _rms(found - truth),
    }
    if between is not None:
        frequency, band = frequencies(outcome.problem.measurement.bins, fs)
        gap = np.searchsorted(frequency[band], between)
        means = found.mean(axis=0)
        scores["valley"] = means[gap] / max(min(means[gap - 1], means[gap + 1]), 1e-300)
    return scores


def of_noise(outcome: Outcome, fs: float) -> dict[str, float]:
    """The error in every cell, once the estimate is scaled to fit the truth best.

    The amplitude of noise depends on a method's bandwidth, so only its shape can be compared.
    """
    truth, found = _amplitudes(outcome, fs)
    scaled = found * np.sum(found * truth) / max(np.sum(found**2), 1e-300)
    share = scaled.mean(axis=1) / truth.mean(axis=1)
    edge = max(len(truth) // 20, 1)
    return {
        "rmse": _rms(scaled - truth),
        "trend": share[-edge:].mean() / max(share[:edge].mean(), 1e-300),
    }


def _amplitudes(outcome: Outcome, fs: float) -> list[np.ndarray]:
    fourier = outcome.problem.measurement
    _, band = frequencies(fourier.bins, fs)
    return [fourier.amplitude(x)[:, band] for x in (outcome.truth, outcome.estimate.state)]


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
