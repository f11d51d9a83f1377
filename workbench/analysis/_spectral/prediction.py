"""Linear prediction, to continue a signal beyond its ends and across lost packets."""

import numpy as np
from scipy import linalg, signal

_MOST_LAGS = 128
_RUN = 2**14  # samples that share one predictor
_ROUNDS = 3


def extended(samples: np.ndarray, before: int, after: int, period: int) -> np.ndarray:
    """With so many samples more at each end, like those within a few `period`s of that end."""
    head = _sequel(samples[::-1], before, period)[::-1]
    return np.concatenate([head, samples, _sequel(samples, after, period)])


def mend(samples: np.ndarray, holes: np.ndarray, period: int) -> None:
    """Replace the guesses in `holes` by the values that leave the least error of prediction.

    Janssen, Veldhuis and Vries, IEEE Trans. Acoust. Speech Signal Process. 34 (1986).
    """
    order = min(period // 8 + 1, _MOST_LAGS // 2)
    for start in range(0, len(samples), _RUN):
        span = slice(max(start - period, 0), start + _RUN + period)
        if not len(at := np.flatnonzero(holes[span])):
            continue
        mean = samples[span].mean()
        values = samples[span] - mean
        for _ in range(_ROUNDS if values.any() else 0):
            lags = _burg(values, order)
            kernel = np.correlate(lags, lags, "full")
            kernel[order] *= 1 + 1e-9
            bands = np.zeros((min(order + 1, len(at)), len(at)))
            for k, band in enumerate(bands):
                apart = at[k:] - at[: len(at) - k]
                band[: len(apart)] = np.append(kernel[order:], 0)[np.minimum(apart, order + 1)]
            values[at] = 0
            right_side = np.convolve(values, kernel)[order + at]
            values[at] = -linalg.cho_solve_banded(
                (linalg.cholesky_banded(bands, lower=True), True), right_side
            )
        own = at[(at + span.start >= start) & (at + span.start < start + _RUN)]
        samples[span][own] = values[own] + mean


def _sequel(samples: np.ndarray, count: int, period: int) -> np.ndarray:
    """By linear prediction, driven by its own past errors in reverse: rhythms keep their phase,
    and noise its level. Near a gap, the mirror image has to do."""
    past = samples[-max(count, 4 * period) :]
    past = past[np.flatnonzero(np.isnan(past)).max(initial=-1) + 1 :]
    if len(past) < 2 * period or not past.any():
        return np.pad(samples[-count - 1 :], (0, count), "reflect")[-count:]
    lags = _burg(past, min(period // 4, _MOST_LAGS))
    # The latest errors come last, or the noise would meet its own reflection.
    errors = np.resize(np.roll(np.convolve(past, lags, "valid"), period)[::-1], count)
    return signal.lfilter([1], lags, errors, zi=signal.lfiltic([1], lags, past[::-1]))[0]


def _burg(samples: np.ndarray, order: int) -> np.ndarray:
    """The prediction-error filter (1, a_1, ...) by Burg's method, which keeps it stable."""
    lags = np.ones(1)
    forward = samples[1:]
    backward = samples[:-1]
    floor = 1e-6 * (samples @ samples)  # A pure tone would leave only rounding to fit.
    for _ in range(order):
        reflection = -2 * (forward @ backward) / (forward @ forward + backward @ backward + floor)
        lags = np.append(lags, 0) + reflection * np.append(0, lags[::-1])
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
    return lags
