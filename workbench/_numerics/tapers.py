"""Short-time Fourier sums on the grid and the amplitude scale of `measurements.Fourier`.

The power is the sum over tapers h of |sum of h_m y_m exp(-2 pi i k m / bins)|^2 (Thomson, 1982).
"""

import numpy as np
from scipy import fft

_LEAST_SEEN = 0.25  # of a taper's energy


def hann(length: int) -> np.ndarray:
    """The Hann taper, as (1, length)."""
    return np.sin(np.pi * (np.arange(length)[None] + 0.5) / length) ** 2


def tapered_sums(
    signal: np.ndarray,
    windows: np.ndarray,
    window: int,
    bins: int,
    tapers: np.ndarray,
    weights: np.ndarray | None = None,
    density: bool = False,
) -> np.ndarray:
    """(len(windows), bins / 2) complex amplitudes c, of Re(c exp(2 pi i k m / bins)) at sample m.

    The (T, L) tapers are centred on each of the numbered windows, and leave out samples that are
    missing or beyond the ends. Their powers are pooled, and the phase is the first one's. A
    sinusoid on a bin reads as its amplitude. A row that has lost most of its tapers is NaN.
    `weights`, from 0 to 1 for each sample, multiply the tapers. With `density`, |c|^2 is the
    one-sided spectral density at a sampling rate of 1.
    """
    length = tapers.shape[1]
    starts = windows * window + (window - length) // 2
    places = starts[:, None] + np.arange(length)
    inside = np.clip(places, 0, len(signal) - 1)
    segments = signal[inside]
    seen = (places >= 0) & (places < len(signal)) & ~np.isnan(segments)
    shares = seen if weights is None else seen * weights[inside]
    segments = np.where(seen, segments, 0) * shares
    periods = -(-length // bins)
    spectra = [fft.rfft(segments * taper, periods * bins)[:, :-1:periods] for taper in tapers]
    energy = (tapers**2).sum(axis=0)
    gain = np.sqrt(2 * shares**2 @ energy if density else ((shares @ tapers.T) ** 2).sum(axis=1))
    gain[seen @ energy < _LEAST_SEEN * energy.sum()] = np.nan
    amplitude = 2 * np.sqrt(sum(np.abs(spectrum) ** 2 for spectrum in spectra)) / gain[:, None]
    amplitude[:, 0] /= np.sqrt(2) if density else 2
    turns = (starts[:, None] + 1) * np.arange(bins // 2) % bins / bins
    return amplitude * np.exp(1j * (np.angle(spectra[0]) - 2 * np.pi * turns))
