"""A signal as a sum of sinusoids whose coefficients change from window to window."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from workbench._core import parameters
from workbench._core.blocks import EVERY_ROW, Block, Penalty
from workbench._core.compiled import kernel
from workbench._core.parameters import Values
from workbench._core.term import as_path
from workbench.measurements._base import Measurement, columns


@dataclass(frozen=True, eq=False, repr=False)
class Fourier(Measurement):
    """Windows y_n of a signal, with L = sum of |y_n - F_n x_n|^2 / (2 variance_n).

    Sample m, counted from 1 over the whole signal so that phase runs on across windows, is

        sum over k < K/2 of x[n, k] cos(2 pi k m / K) + x[n, K/2 + k] sin(2 pi k m / K).

    Attributes:
        signal: (M,) samples; NaN is missing. A last partial window is padded as missing.
        window: P, the samples in a window; N = ceil(M / P).
        bins: K, an even number. Frequency k is k / K of the sampling rate.
        variance: a scalar, or (N,) with one for each window.
    """

    signal: Values
    window: int
    bins: int
    variance: Values = 1.0

    def __post_init__(self) -> None:
        signal = parameters.observations("signal", self.signal)
        if columns(signal).shape[1] != 1:
            raise ValueError(f"signal has shape {signal.shape}; give one channel, as (M,).")
        window, bins = parameters.whole("window", self.window), parameters.whole("bins", self.bins)
        if bins % 2:
            raise ValueError(f"bins is {bins}; cosines and sines pair up, so give an even number.")
        length = -(-len(signal) // window)
        variance = parameters.positive("variance", self.variance)
        if np.shape(variance) not in ((), (length,), (length, 1), (length, 1, 1)):
            raise ValueError(
                f"variance has shape {variance.shape}; give a scalar, or shape ({length},) "
                "with one for each window."
            )
        self._store(signal=signal.ravel(), window=window, bins=bins, variance=variance)
        fit = WindowFit(self.windows(), 1 / columns(variance), bins)
        self._store(shape=(length, bins), _block=Block(fit, None, EVERY_ROW))

    def windows(self) -> np.ndarray:
        """The signal as (N, P), padded with NaN."""
        padding = np.full(-len(self.signal) % self.window, np.nan)
        return np.concatenate([self.signal, padding]).reshape(-1, self.window)

    def predict(self, x: Any) -> np.ndarray:
        """The (M,) signal that the (N, K) coefficients x describe."""
        periods = synthesise(as_path("x", x, self.shape))
        places = _places(len(periods), self.window, self.bins)
        return np.take_along_axis(periods, places, axis=1).ravel()[: len(self.signal)]

    def amplitude(self, x: Any) -> np.ndarray:
        """The (N, K/2) amplitudes of the sinusoids, in the units of the signal."""
        cosines, sines = np.split(as_path("x", x, self.shape), 2, axis=1)
        # The sine of frequency zero is no part of the signal.
        return np.hypot(cosines, sines * (np.arange(self.bins // 2) > 0))

    def _matrices(self) -> np.ndarray:
        """Every F_n, as (N, P, K), for methods that cannot use the FFT."""
        places = _places(self.shape[0], self.window, self.bins)
        return synthesise(np.eye(self.bins)).T[places]


def _places(length: int, window: int, bins: int) -> np.ndarray:
    """(N, P): m mod K for each sample, its place in the period of every sinusoid."""
    return (np.arange(1, length * window + 1) % bins).reshape(length, window)


def synthesise(x: np.ndarray) -> np.ndarray:
    """(N, K) coefficients as one period of their signal, at m = 0 .. K - 1."""
    return fft.irfft(_half_spectrum(x), x.shape[1], norm="forward", overwrite_x=True)


class WindowFit(Penalty):
    """The squared error of all windows, with samples at the same place in the period pooled."""

    def __init__(self, windows: np.ndarray, precision: Values, bins: int) -> None:
        length, window = windows.shape
        first = _places(length, window, bins)[:, :1]
        self.places = (first + np.arange(min(window, bins))) % bins
        padded = np.pad(windows, ((0, 0), (0, -window % min(window, bins))), constant_values=np.nan)
        repeats = padded.reshape(length, -1, min(window, bins))
        seen = np.isfinite(repeats).sum(axis=1)
        self.means = np.nansum(repeats, axis=1) / np.maximum(seen, 1)
        self.weights = seen * precision
        scatter = np.nansum((repeats - self.means[:, None]) ** 2, axis=1)
        self.constant = 0.5 * float(np.sum(scatter * precision))

    def value(self, u: np.ndarray) -> float:
        errors = np.take_along_axis(synthesise(u), self.places, axis=1) - self.means
        return self.constant + 0.5 * float(np.sum(self.weights * errors**2))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        # By Woodbury's identity the step is v + F' (F F' + rho / weights)^-1 (y - F v).
        periods = synthesise(v)
        _solve_windows(periods, self.places, self.means, self.weights, rho[0, 0])
        _add_coefficients(v, fft.rfft(periods, overwrite_x=True), out)

    def stiffness(self) -> float:
        return 0.5 * float(self.weights.sum(axis=1).mean())


@kernel
def _half_spectrum(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    spectrum = np.zeros((len(x), half + 1), np.complex128)
    for n in range(len(x)):
        spectrum[n, 0] = x[n, 0]
        for k in range(1, half):
            spectrum[n, k] = complex(0.5 * x[n, k], -0.5 * x[n, half + k])
    return spectrum


@kernel
def _add_coefficients(v: np.ndarray, spectrum: np.ndarray, out: np.ndarray) -> None:
    half = v.shape[1] // 2
    for n in range(len(v)):
        for k in range(half):
            out[n, k] = v[n, k] + spectrum[n, k].real
            out[n, half + k] = v[n, half + k] - spectrum[n, k].imag


@kernel
def _solve_windows(
    periods: np.ndarray, places: np.ndarray, means: np.ndarray, weights: np.ndarray, rho: float
) -> None:
    """Replace each period F v by (F F' + rho / weights)^-1 (y - F v), zero where unobserved.

    Between distinct places F F' is K/2 on the diagonal, plus 1 where one is even and the other
    odd. So only the sums of the solution over even and odd places couple: a 2 x 2 system.
    """
    bins, width = periods.shape[1], places.shape[1]
    inverse, scaled = np.empty(width), np.empty(width)
    traces, sums = np.empty(2), np.empty(2)
    for n in range(len(periods)):
        traces[:] = 0
        sums[:] = 0
        for p in range(width):
            place = places[n, p]
            inverse[p] = weights[n, p] / (0.5 * bins * weights[n, p] + rho)
            scaled[p] = inverse[p] * (means[n, p] - periods[n, place])
            traces[place & 1] += inverse[p]
            sums[place & 1] += scaled[p]
        determinant = max(1 - traces[0] * traces[1], 1e-15)
        even = (sums[0] - traces[0] * sums[1]) / determinant
        odd = (sums[1] - traces[1] * sums[0]) / determinant
        periods[n] = 0
        for p in range(width):
            place = places[n, p]
            periods[n, place] = scaled[p] - inverse[p] * (even if place & 1 else odd)
