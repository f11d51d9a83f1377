"""A signal as a sum of stochastic oscillators, over a background of Matern processes and noise.

    z_m = exp(2 pi i frequency - decay) z_(m-1) + w_m,    y_m = sum of Re z_m + noise.

Matsuda and Komaki, Time series decomposition into oscillation components and phase estimation,
Neural Computation 29 (2017). Here the variances of w and of the noise also change with time.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, ndimage

from workbench import Problem, fit, measurements, priors, solve
from workbench._support.checks import Values
from workbench.analysis._spectral.whittle import LEAST_DECAY, LEAST_POWER, Components, Periodograms

_LEAST_SEGMENT = 2000  # samples, as are the next two
_BLOCK = 2**14
_LONGEST_FIT = 2**13
_STEPS = 4


class Decomposition(NamedTuple):
    """M samples as R rhythms and a background. Frequencies are in cycles a sample.

    Attributes:
        phasors: (M, R) the posterior mean of each rhythm's z.
        sd: (M, R) the posterior sd of its real part, and of its imaginary part.
        centres: (R,) the frequency of each.
    """

    phasors: np.ndarray
    sd: np.ndarray
    centres: np.ndarray


def decompose(signal: np.ndarray, taper: int, progress: Callable[[float], None]) -> Decomposition:
    """Choose and fit the components, find their powers in each segment, and smooth in blocks.

    A `taper` is the number of samples within which rhythms are to be told apart.
    """
    segment = min(max(10 * taper, _LEAST_SEGMENT), len(signal))
    signal = _without_drift(signal, segment)
    scale = np.nanstd(signal)
    signal /= scale
    periodograms = Periodograms(signal, segment)
    components = periodograms.choose()
    periodograms.passed = periodograms.passband(components)
    if not periodograms.passed.all():
        components = periodograms.choose()
    members = _members(components, periodograms, 1 / taper)
    # The exact likelihood cannot leave out a stop band, and adds little on a long signal.
    if members.any() and periodograms.passed.all() and len(signal) <= _LONGEST_FIT:
        components = _refined(signal, components)
        members = _members(components, periodograms, 1 / taper)
    factors = periodograms.loudness(components)
    phasors = np.zeros((len(signal), members.shape[1]), np.complex64)
    sd = np.zeros(phasors.shape, np.float32)
    for start in range(0, len(signal) if members.any() else 0, _BLOCK):
        rows = np.arange(max(start - segment, 0), min(start + _BLOCK + segment, len(signal)))
        level = np.column_stack([np.interp(rows, periodograms.middles, f) for f in factors.T])
        z, variance = _smoothed(signal[rows], components, level, members)
        # A rare burst would be shrunk like noise, so it is smoothed again with its own power.
        power = ndimage.uniform_filter1d(np.abs(z) ** 2 / 2 + variance, -(-taper // 2), axis=0)
        level *= np.maximum(power / ((level * components.power) @ members) @ members.T, 1)
        z, variance = _smoothed(signal[rows], components, level, members)
        phasors[start : start + _BLOCK] = scale * z[rows >= start][:_BLOCK]
        sd[start : start + _BLOCK] = scale * np.sqrt(variance[rows >= start][:_BLOCK])
        progress(rows[-1] / len(signal))
    centres = (components.power * components.frequency) @ members / (components.power @ members)
    return Decomposition(phasors, sd, centres)


def _without_drift(signal: np.ndarray, segment: int) -> np.ndarray:
    """The signal less a smooth curve through the means of half segments."""
    seen = np.flatnonzero(~np.isnan(signal))
    parts = np.array_split(seen, max(2 * len(seen) // segment, 2))
    curve = interpolate.pchip([p.mean() for p in parts], [signal[p].mean() for p in parts])
    return signal - curve(np.arange(len(signal)))


def _states(components: Components) -> tuple[np.ndarray, np.ndarray]:
    """(K,) the component that each state belongs to, and whether it is the second of a pair: an
    oscillator's imaginary part, or a steep component's slope over its decay."""
    counts = np.where((components.frequency > 0) | components.steep, 2, 1)[1:]
    owners = np.repeat(np.arange(1, len(components.power)), counts)
    return owners, np.diff(owners, prepend=0) == 0


def _transition(frequency: float, decay: float, steep: bool) -> np.ndarray:
    """Of one component, whose states are uncorrelated and each have its power as variance."""
    if steep:
        return linalg.expm(decay * np.array([[0, 1], [-1, -2]]))
    pole = np.exp(2j * np.pi * frequency - decay)
    return np.array([[pole.real, -pole.imag], [pole.imag, pole.real]] if frequency else pole.real)


def _problem(signal: np.ndarray, components: Components, loudness: Values = 1.0) -> Problem:
    """The state-space model, with the powers multiplied by any (M, C) `loudness`."""
    owners, second = _states(components)
    frequency, decay, power, steep = components
    transition = linalg.block_diag(*map(_transition, frequency[1:], decay[1:], steep[1:]))
    power = power * loudness
    steps = power[..., owners, None] * (np.eye(len(owners)) - transition @ transition.T)
    return Problem(
        measurements.Gaussian(signal, gain=np.where(second, 0, 1), variance=power[..., :1, None]),
        priors.Gaussian(0, steps),
        transition,
        initial=priors.Gaussian(0, np.atleast_2d(power)[0, owners]),
    )


def _smoothed(
    signal: np.ndarray, components: Components, loudness: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(M, R) the posterior mean of each rhythm's z, and the mean variance of its two parts."""
    owners, second = _states(components)
    readout = members[owners] * np.where(second, 1j, 1)[:, None]
    estimate = solve(_problem(signal, components, loudness), "fis")
    squares = (readout[:, None] * readout.conj()).real
    return estimate.state @ readout, np.tensordot(np.asarray(estimate.covariance), squares) / 2


def _refined(signal: np.ndarray, start: Components) -> Components:
    """The oscillators after a few steps of `fit` up the exact likelihood, which is nearly at its
    maximum already. Square roots are free, since a steady tone has its maximum at no decay."""
    turning = start.frequency > 0

    def decoded(frequency: np.ndarray, root_decay: np.ndarray, sd: np.ndarray) -> Components:
        found = Components(*map(np.copy, start))
        found.frequency[turning] = np.abs(frequency - np.round(frequency))
        found.decay[turning] = root_decay**2 + LEAST_DECAY / 100  # finer than a periodogram tells
        found.power[turning] = sd**2 + LEAST_POWER
        return found

    frequency, decay, power, _ = (values[turning] for values in start)
    free = {"frequency": frequency, "root_decay": np.sqrt(decay), "sd": np.sqrt(power)}
    # It warns when its steps run out, and refuses oscillators that it cannot tell apart.
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        learnt = fit(
            lambda **at: _problem(signal, decoded(**at)), free, max_iter=_STEPS, progress=False
        )
        if learnt.interrupted:
            raise KeyboardInterrupt
        return decoded(**learnt.parameters)
    return start


def _members(components: Components, periodograms: Periodograms, resolution: float) -> np.ndarray:
    """(C, R) whether each component is part of each rhythm, from the slowest up.

    An oscillator belongs to the background unless it rises above it in a peak narrower than
    half its frequency; a slow one may be twice as wide. Those that overlap are one rhythm.
    """
    frequency = components.frequency
    widths = components.decay / np.pi  # at half height
    narrow = widths < np.clip(4 * resolution, frequency / 2, frequency)
    places = np.abs(periodograms.frequency - frequency[:, None]).argmin(axis=1)
    heights = periodograms.spectra(components)[:, places]
    least = np.where(widths < 8 * resolution, 0.5, 2)  # A low hump only mends the background.
    rhythmic = narrow & (heights.diagonal() > least * heights[~narrow].sum(axis=0))
    order = np.flatnonzero(rhythmic)[np.argsort(frequency[rhythmic])]
    reach = resolution + np.minimum(widths[order[:-1]] + widths[order[1:]], 2 * resolution)
    labels = np.full(len(frequency), -1)
    labels[order] = np.cumsum(np.r_[0, np.diff(frequency[order]) > reach])
    return labels[:, None] == np.arange(labels.max() + 1)
