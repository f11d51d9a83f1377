"""Signals whose amplitudes are known at every time and frequency.

Each returns a problem and its true (N, K) coefficients, which `Fourier.amplitude` reads. The
truth is taken at the middle of each window, and a rhythm is entered at its nearest bin. With
`background` it holds the noise's expected power too, and is then a spectrum, whose phases mean
nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from workbench import Problem, measurements, priors, toolkit

FS = 125.0
EEG_FS = 500.0
PURSUIT = priors.GroupSparse(10_000.0)
LOW_RANK = priors.LowRank(250_000.0)

# Seconds -> amplitude, phase in cycles, and frequency in Hz, of amplitude * cos(2 pi phase).
Rhythm = Callable[[np.ndarray], tuple[Any, np.ndarray, Any]]


def tones(
    rng: np.random.Generator,
    duration: float = 600.0,
    *,
    window: int = 31,
    bins: int = 250,
    prior: Any = PURSUIT,
    background: bool = False,
) -> tuple[Problem, np.ndarray]:
    """The paper's test signal, at 125 Hz for T = `duration` seconds, in unit white noise:

    10 cos^8(2 pi 0.04 t) sin(2 pi 10 t) + 10 exp(4 (t - T) / T) cos(2 pi 11 t).
    """
    rhythms: list[Rhythm] = [
        lambda t: (10 * np.cos(2 * np.pi * 0.04 * t) ** 8, 10 * t - 0.25, 10.0),
        lambda t: (10 * np.exp(4 * (t - duration) / duration), 11 * t, 11.0),
    ]
    noise = rng.standard_normal(_samples(duration, FS))
    return _observed(rhythms, noise, FS, window, bins, prior, 1 if background else 0)


def chirp(
    rng: np.random.Generator,
    duration: float = 30.0,
    *,
    window: int = 31,
    bins: int = 250,
    prior: Any = PURSUIT,
    background: bool = False,
) -> tuple[Problem, np.ndarray]:
    """Amplitude 5, rising steadily from 7 to 13 Hz, at 125 Hz in unit white noise.

    It visits many frequencies, each at its own time, so its steps are neither sparse in
    frequency nor of low rank.
    """
    noise = rng.standard_normal(_samples(duration, FS))
    rate = 6 / duration
    rhythms: list[Rhythm] = [lambda t: (5.0, 7 * t + rate * t**2 / 2, 7 + rate * t)]
    return _observed(rhythms, noise, FS, window, bins, prior, 1 if background else 0)


def alpha_onset(
    rng: np.random.Generator,
    duration: float = 30.0,
    *,
    window: int = 256,
    bins: int = 1024,
    prior: Any = LOW_RANK,
    background: bool = False,
) -> tuple[Problem, np.ndarray]:
    """An EEG at 500 Hz whose eyes close a third of the way through, over 1/f noise of sd 10.

    Within about half a second the alpha rhythm rises from amplitude 2 to 12, and then waxes and
    wanes by a quarter every 5 s. Its frequency is drawn from 9.5 to 10.5 Hz, so it is off the bins.
    """
    frequency = rng.uniform(9.5, 10.5)
    phase = rng.random()
    swell = rng.random()

    def alpha(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        closed = 12 + 3 * np.sin(2 * np.pi * (t / 5 + swell))
        return 2 + (closed - 2) * expit(10 * (t - duration / 3)), frequency * t + phase, frequency

    noise = 10 * pink_noise(rng, _samples(duration, EEG_FS), lowest=1 / EEG_FS)
    density = 100 * _pink_density(bins, 1 / EEG_FS)[: bins // 2] if background else 0
    return _observed([alpha], noise, EEG_FS, window, bins, prior, density)


def wandering(
    rng: np.random.Generator, duration: float = 20.0, *, prior: Any = PURSUIT
) -> tuple[Problem, np.ndarray]:
    """A stochastic oscillator of variance 4, at 125 Hz over 1/f noise of variance 4.

    It is the real part of z_m = a exp(2 pi i f / 125) z_(m-1) + complex white noise, whose memory
    a^m falls by a factor of e in 2 s. f is drawn from 8 to 12 Hz. The truth has the amplitude |z|
    at f, and the noise's expected power.
    """
    from scipy.signal import lfilter  # slow to import

    frequency = rng.uniform(8, 12)
    times = np.arange(1, _samples(duration, FS) + 1) / FS
    damping = np.exp(-1 / (2 * FS))
    shocks = 2 * rng.standard_normal((len(times), 2)) @ [1, 1j]
    shocks[1:] *= np.sqrt(1 - damping**2)  # the first is the stationary start
    envelope = lfilter([1], [1, -damping], shocks)

    def rhythm(t: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        z = np.interp(t, times, envelope)
        return np.abs(z), frequency * t + np.angle(z) / (2 * np.pi), frequency

    noise = 2 * pink_noise(rng, len(times), lowest=1 / FS)
    return _observed([rhythm], noise, FS, 31, 250, prior, 4 * _pink_density(250, 1 / FS)[:125])


def steady(
    rng: np.random.Generator,
    duration: float = 20.0,
    *,
    amplitudes: Sequence[float] = (5.0,),
    swell: float = 0.0,
    window: int = 31,
    bins: int = 250,
    prior: Any = PURSUIT,
    background: bool = False,
) -> tuple[Problem, np.ndarray]:
    """Tones between the bins, at 125 Hz in unit white noise: the first from 8.1 to 8.4 Hz, and
    each next one from 1.5 to 2.5 Hz higher. Each waxes and wanes by `swell` of itself in 10 s."""
    steps = np.append(rng.uniform(8.1, 8.4), rng.uniform(1.5, 2.5, len(amplitudes) - 1))

    def tone(amplitude: float, frequency: float, phase: float) -> Rhythm:
        return _rhythm(
            amplitude, frequency, phase, lambda t: 1 + swell * np.sin(2 * np.pi * (t / 10 + phase))
        )

    rhythms = list(map(tone, amplitudes, np.cumsum(steps), rng.random(len(steps))))
    noise = rng.standard_normal(_samples(duration, FS))
    return _observed(rhythms, noise, FS, window, bins, prior, 1 if background else 0)


def bursts(
    rng: np.random.Generator,
    duration: float = 20.0,
    *,
    window: int = 31,
    bins: int = 250,
    prior: Any = PURSUIT,
    background: bool = False,
) -> tuple[Problem, np.ndarray]:
    """Amplitude 2 for 1 s in every 5, at one frequency from 11 to 13 Hz, at 125 Hz in unit white
    noise."""
    onset = rng.uniform(1, 3)
    burst = _rhythm(2.0, rng.uniform(11, 13), rng.random(), lambda t: (t - onset) % 5 < 1)
    noise = rng.standard_normal(_samples(duration, FS))
    return _observed([burst], noise, FS, window, bins, prior, 1 if background else 0)


def broadband(
    rng: np.random.Generator,
    duration: float = 20.0,
    *,
    hump: float = 3.0,
    window: int = 31,
    bins: int = 250,
    prior: Any = PURSUIT,
) -> tuple[Problem, np.ndarray]:
    """No rhythm: unit white noise at 125 Hz, joined halfway by noise in a Gaussian band of sd
    1.5 Hz about 10 Hz, with `hump` times its amplitude there.

    The truth is the root mean square amplitude that each frequency holds, and has no phase.
    """

    def band(frequency: np.ndarray) -> np.ndarray:
        return hump * np.exp(-0.5 * ((frequency - 10) / 1.5) ** 2)

    def onset(samples: np.ndarray) -> np.ndarray:
        return expit(2 * (samples / FS - duration / 2))

    length = _samples(duration, FS)
    white, other = rng.standard_normal((2, length))
    coloured = np.fft.irfft(np.fft.rfft(other) * band(np.fft.rfftfreq(length, 1 / FS)), length)
    signal = white + onset(np.arange(length)) * coloured
    problem = Problem(measurements.Fourier(signal, window, bins), prior)
    middles = (np.arange(problem.shape[0]) + 0.5) * window
    added = np.outer(onset(middles), band(np.arange(bins // 2) * FS / bins))
    return problem, np.hstack([_amplitudes(1 + added**2, bins), np.zeros_like(added)])


def pink_noise(rng: np.random.Generator, length: int, lowest: float) -> np.ndarray:
    """Gaussian noise of unit variance, whose power is flat up to `lowest` cycles a sample and
    falls as 1/f beyond."""
    white = np.fft.fft(rng.standard_normal(length))
    return np.fft.ifft(white * np.sqrt(_pink_density(length, lowest))).real


def _pink_density(length: int, lowest: float) -> np.ndarray:
    power = 1 / np.maximum(np.abs(np.fft.fftfreq(length)), lowest)
    return power / power.mean()


def _amplitudes(density: Any, bins: int) -> np.ndarray:
    """The root mean square amplitude in each bin, of noise whose density is 1 if unit and white."""
    return np.where(np.arange(bins // 2) > 0, 2, 1) * np.sqrt(density / bins)


def _rhythm(
    amplitude: float,
    frequency: float,
    phase: float,
    envelope: Callable[[np.ndarray], np.ndarray] = np.ones_like,
) -> Rhythm:
    return lambda t: (amplitude * envelope(t), frequency * t + phase, frequency)


def _samples(duration: float, fs: float) -> int:
    return max(round(toolkit.positive("duration", duration) * fs), 1)


def _observed(
    rhythms: Sequence[Rhythm],
    noise: np.ndarray,
    fs: float,
    window: int,
    bins: int,
    prior: Any,
    density: Any,
) -> tuple[Problem, np.ndarray]:
    signal = noise.copy()
    for rhythm in rhythms:
        amplitude, phase, _ = rhythm(np.arange(1, len(noise) + 1) / fs)
        signal += amplitude * np.cos(2 * np.pi * phase)
    problem = Problem(measurements.Fourier(signal, window, bins), prior)

    rows = np.arange(problem.shape[0])
    middles = (rows * window + 1 + np.minimum((rows + 1) * window, len(signal))) / 2
    truth = np.zeros((len(rows), bins // 2), complex)
    for rhythm in rhythms:
        amplitude, phase, frequency = rhythm(middles / fs)
        nearest = np.rint(frequency * bins / fs).astype(int)
        truth[rows, nearest] += amplitude * np.exp(2j * np.pi * (phase - nearest * middles / bins))
    truth = np.hypot(np.abs(truth), _amplitudes(density, bins)) * np.exp(1j * np.angle(truth))
    return problem, np.hstack([truth.real, -truth.imag])
