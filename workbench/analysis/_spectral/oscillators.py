"""A signal as a sum of stochastic oscillators, over a background of autoregressions and noise.

    z_m = exp(2 pi i frequency - decay) z_(m-1) + w_m,    y_m = sum of Re z_m + noise.

Matsuda and Komaki, Time series decomposition into oscillation components and phase estimation,
Neural Computation 29 (2017). Here the variances of w and of the noise also change slowly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg

from workbench import Problem, measurements, priors, solve
from workbench.analysis._spectral.whittle import Components, Periodograms

_SEGMENT = 2048  # samples, over which the variances hold; also the margin of a block
_BLOCK = 2**14
_LEAST_QUALITY = 2  # of a rhythm: its frequency over its full width at half height


class Decomposition(NamedTuple):
    """M samples as R rhythms and a background, which together have C components.

    Attributes:
        phasors: (M, R) the posterior mean of each rhythm's z.
        sd: (M, R) the posterior sd of its real part, and of its imaginary part.
        centres: (R,) the frequency of each, in cycles a sample.
        unexplained: samples, frequencies -> the density of the power that `phasors` leave.
    """

    phasors: np.ndarray
    sd: np.ndarray
    centres: np.ndarray
    unexplained: Callable[[np.ndarray, np.ndarray], np.ndarray]
    converged: bool


def decompose(
    signal: np.ndarray, resolution: float, progress: Callable[[float], None]
) -> Decomposition:
    """Choose and fit the components, and smooth. Those within `resolution` are one rhythm."""
    signal = _without_drift(signal)
    scale = np.nanstd(signal)
    signal /= scale
    periodograms = Periodograms(signal, min(len(signal), _SEGMENT))
    components = periodograms.choose()
    periodograms.passed = periodograms.passband(components)
    converged = True
    if not periodograms.passed.all():
        components = periodograms.choose()
    factors = periodograms.loudness(components)
    members = _rhythms(components, resolution)
    response = np.where(periodograms.passed, 1, periodograms.ratio(components))

    def loudness(samples: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(samples, periodograms.middles, f) for f in factors.T])

    def unexplained(samples: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        total = loudness(samples) @ components.densities(frequency)
        rhythmic = (loudness(samples) * members.any(axis=1)) @ components.densities(frequency)
        gain = scale**2 * np.interp(frequency, periodograms.frequency, response)
        return gain * (total - rhythmic**2 / total)

    owners, imaginary = _states(components)
    readout = members[owners] * np.where(imaginary, 1j, 1)[:, None] * scale
    phasors = np.zeros((len(signal), members.shape[1]), np.complex64)
    sd = np.zeros(phasors.shape, np.float32)
    for start in range(0, len(signal) if members.any() else 0, _BLOCK):
        rows = np.arange(max(start - _SEGMENT, 0), min(start + _BLOCK + _SEGMENT, len(signal)))
        estimate = solve(_problem(signal[rows], components, loudness(rows)), "fis")
        own = slice(start - rows[0], start - rows[0] + _BLOCK)
        assert estimate.covariance is not None
        squares = (estimate.covariance[own] @ readout * readout.conj()).sum(axis=1).real
        phasors[start : start + _BLOCK] = estimate.state[own] @ readout
        sd[start : start + _BLOCK] = np.sqrt(squares / 2)
        converged &= estimate.converged
        progress(rows[-1] / len(signal))
    centres = (components.power * components.frequency) @ members / (components.power @ members)
    return Decomposition(phasors, sd, centres, unexplained, converged)


def _without_drift(signal: np.ndarray) -> np.ndarray:
    """Less a smooth curve through the means of half segments."""
    seen = np.flatnonzero(~np.isnan(signal))
    parts = np.array_split(seen, max(2 * len(seen) // _SEGMENT, 2))
    curve = interpolate.pchip([p.mean() for p in parts], [signal[p].mean() for p in parts])
    return signal - curve(np.arange(len(signal)))


def _states(components: Components) -> tuple[np.ndarray, np.ndarray]:
    """(K,) the component that each state belongs to, and whether it is an imaginary part."""
    owners = np.repeat(
        np.arange(1, len(components.power)), np.where(components.frequency[1:], 2, 1)
    )
    return owners, np.diff(owners, prepend=0) == 0


def _problem(signal: np.ndarray, components: Components, loudness: np.ndarray) -> Problem:
    """The state-space model, with each power multiplied by its (C,) or (M, C) loudness."""
    owners, imaginary = _states(components)
    poles = np.exp(2j * np.pi * components.frequency - components.decay)[1:]
    turns = [[[p.real, -p.imag], [p.imag, p.real]] if p.imag else p.real for p in poles]
    power = components.power * loudness
    steps = (power * -np.expm1(-2 * components.decay))[..., owners]
    if steps.ndim > 1:
        steps = steps[:, :, None] * np.eye(len(owners))
    return Problem(
        measurements.Gaussian(
            signal, gain=np.where(imaginary, 0.0, 1.0), variance=power[..., :1, None]
        ),
        priors.Gaussian(0, steps),
        linalg.block_diag(*turns),
        initial=priors.Gaussian(0, np.atleast_2d(power)[0, owners]),
    )


def _rhythms(components: Components, resolution: float) -> np.ndarray:
    """(C, R) whether each component is part of each rhythm, from the slowest up.

    A broad oscillator belongs to the background. Narrow ones that overlap are one rhythm, whose
    line has a shape that no single oscillator could give.
    """
    frequency = components.frequency
    widths = components.decay / np.pi
    order = np.argsort(frequency)
    order = order[frequency[order] > _LEAST_QUALITY * widths[order]]
    apart = np.diff(frequency[order]) > resolution + np.minimum(
        widths[order[:-1]], widths[order[1:]]
    )
    labels = np.full(len(frequency), -1)
    labels[order] = np.cumsum(np.r_[0, apart])
    return labels[:, None] == np.arange(labels.max() + 1)
