"""How much power an estimated spectrum misplaces, by unbalanced optimal transport.

    d(p, q) = the least cost of turning p into q, where adding or removing power costs that power,
              and moving it by f Hz costs f / 2 of it.

It is the metric of Georgiou, Karlsson and Takyar, "Metrics for power spectra: an axiomatic
approach", IEEE Transactions on Signal Processing 57 (2009).
"""

import numpy as np
from scipy import ndimage

from workbench.harness import Outcome

BAND = (6.0, 14.0)
_REACH = 2.0  # Hz: to move power this far costs as much as to remove it
_CHANCE = 1.1  # times its expected power, which 20 s of noise may hold
MEANING = (
    "The RMSE of a spectrum is the root of its mean misplaced power from 6 to 14 Hz, where an "
    "amplitude a holds a²/2. That is the least cost of turning it into the true spectrum, noise "
    "included: adding or removing power costs that power, and moving it by f Hz costs f/2 of it. "
    "Outside that band, power beyond 1.1 times the truth's is added."
)


def frequencies(bins: int, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """In Hz, with a mask of those in the band."""
    frequency = np.arange(bins // 2) * fs / bins
    return frequency, (frequency >= BAND[0]) & (frequency <= BAND[1])


def spectral_scores(outcome: Outcome, fs: float) -> dict[str, float]:
    """The mean over time of d(estimate, truth), for a Fourier measurement sampled at `fs` Hz.

    A state is read as power. The coefficient pair of amplitude a holds a^2 / 2, or a^2 at
    frequency zero, which is all that lies nearer to its frequency than to any other. So a row's
    total is the signal's variance at that time, noise included. Phases play no part.

    Returns:
        rmse: the root of the misplaced power, in the signal's unit. That is d within `BAND`, plus
            any surplus of the mean power outside it, where a method need not give the noise.
        misplaced: that power, in per cent of the true power in the band. Zeros score 100.
        misplaced_overall: d over all frequencies, in per cent of all the true power.
    """
    fourier = outcome.problem.measurement
    frequency, band = frequencies(fourier.bins, fs)
    true, found = (
        np.where(frequency > 0, 0.5, 1) * fourier.amplitude(state) ** 2
        for state in (outcome.truth, outcome.estimate.state)
    )
    error = found - true
    reach = round(_REACH / frequency[1])
    surplus = found[:, ~band].sum() - _CHANCE * true[:, ~band].sum()
    misplaced = flat_norm(error[:, band], reach).sum() + max(surplus, 0)
    return {
        "rmse": np.sqrt(misplaced / len(true)),
        "misplaced": 100 * misplaced / true[:, band].sum(),
        "misplaced_overall": 100 * flat_norm(error, reach).sum() / true.sum(),
        # A true spectrum has no phases against which to check the coefficients' intervals.
        **dict.fromkeys(["coverage", "width", "crps"], np.nan),
    }


def flat_norm(error: np.ndarray, reach: int) -> np.ndarray:
    """(N,) d(p, q) for each row of the (N, F) `error` p - q, with the reach in steps of frequency.

    By duality it is the largest sum of g_k error_k, with |g_k| <= 1 and |g_k - g_(k-1)| <= 1 /
    reach. The vertices of that set are multiples of 1 / reach, so dynamic programming is exact.
    """
    levels = np.linspace(-1, 1, 2 * reach + 1)
    best = np.zeros((len(error), len(levels)))  # of the sums so far that end at each level
    for column in error.T:
        best = ndimage.maximum_filter1d(best, 3) + np.outer(column, levels)
    return best.max(axis=1)
