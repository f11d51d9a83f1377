"""Continue a signal beyond its ends, so that they are estimated as its middle is."""

import numpy as np
from scipy import signal

_MOST_LAGS = 128


def extended(samples: np.ndarray, before: int, after: int, period: int) -> np.ndarray:
    """With so many samples more at each end, like those within a few `period`s of that end."""
    head = _sequel(samples[::-1], before, period)[::-1]
    return np.concatenate([head, samples, _sequel(samples, after, period)])


def _sequel(samples: np.ndarray, count: int, period: int) -> np.ndarray:
    """By linear prediction, driven by its own past errors in reverse: rhythms keep their phase,
    and noise its level. Near a gap, the mirror image has to do."""
    past = samples[-max(count, 4 * period) :]
    past = past[np.flatnonzero(np.isnan(past)).max(initial=-1) + 1 :]
    if len(past) < 2 * period or not past.any():
        return np.pad(samples[-count - 1 :], (0, count), "reflect")[-count:]
    lags = _burg(past, min(period // 4, _MOST_LAGS))
    errors = np.resize(np.convolve(past, lags, "valid")[::-1], count)
    return signal.lfilter([1], lags, errors, zi=signal.lfiltic([1], lags, past[::-1]))[0]


def _burg(samples: np.ndarray, order: int) -> np.ndarray:
    """The prediction-error filter (1, a_1, ...) by Burg's method, which keeps it stable."""
    lags, forward, backward = np.ones(1), samples[1:], samples[:-1]
    floor = 1e-6 * (samples @ samples)  # A pure tone would leave only rounding to fit.
    for _ in range(order):
        reflection = -2 * (forward @ backward) / (forward @ forward + backward @ backward + floor)
        lags = np.append(lags, 0) + reflection * np.append(0, lags[::-1])
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
    return lags
