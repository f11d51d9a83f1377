"""A signal as a sum of sinusoids whose coefficients change from window to window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.entrywise import Entrywise
from workbench._support import checks
from workbench._support.checks import Values, as_path
from workbench._support.errors import Declined
from workbench.measurements._base import Measurement
from workbench.measurements._gaussian import GaussianFamily
from workbench.measurements._linear import columns
from workbench.measurements._window_fit import WindowFit, places_of, synthesise

_LARGEST_DENSE = 50_000_000  # entries: 400 MB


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
        signal = checks.observations("signal", self.signal)
        if columns(signal).shape[1] != 1:
            raise ValueError(f"signal has shape {signal.shape}; give one channel, as (M,).")
        window, bins = checks.whole("window", self.window), checks.whole("bins", self.bins)
        if bins % 2:
            raise ValueError(f"bins is {bins}; cosines and sines pair up, so give an even number.")
        length = -(-len(signal) // window)
        variance = checks.positive("variance", self.variance)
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
        places = places_of(len(periods), self.window, self.bins)
        return np.take_along_axis(periods, places, axis=1).ravel()[: len(self.signal)]

    def amplitude(self, x: Any) -> np.ndarray:
        """The (N, K/2) amplitudes of the sinusoids, in the units of the signal."""
        cosines, sines = np.split(as_path("x", x, self.shape), 2, axis=1)
        # The sine of frequency zero is no part of the signal.
        return np.hypot(cosines, sines * (np.arange(self.bins // 2) > 0))

    def _entrywise(self) -> Block:
        """With every F_n as a matrix, for methods that cannot use the FFT."""
        y = self.windows()
        if y.size * self.bins > _LARGEST_DENSE:
            raise Declined("measurement Fourier is too large to hold as matrices; use admm.")
        penalty = Entrywise.of(GaussianFamily(), y.shape, y, 1 / columns(self.variance))
        places = places_of(self.shape[0], self.window, self.bins)
        return Block(penalty, synthesise(np.eye(self.bins)).T[places], EVERY_ROW)

    def _log_constants(self) -> np.ndarray:
        seen = np.isfinite(self.windows()).sum(axis=1)
        return -0.5 * seen * np.log(2 * np.pi * np.ravel(self.variance))

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Measurement:
        noise = rng.normal(0, np.sqrt(columns(self.variance)), (self.shape[0], self.window))
        signal = self.predict(states) + noise.ravel()[: len(self.signal)]
        return self.replace(signal=np.where(np.isnan(self.signal), np.nan, signal))

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.norm(eta, np.sqrt(columns(self.variance)))
