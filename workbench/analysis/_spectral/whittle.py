"""Choose the components of a signal from its periodogram I, by Whittle's likelihood.

    -log p = sum over frequencies of log S + I / S,

where S is the periodogram's expectation under the taper and the gaps (Sykulski and others, The
debiased Whittle likelihood, Biometrika 106, 2019). Frequencies are in cycles a sample.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from workbench._numerics.tapers import hann

LEAST_POWER = 1e-8  # of the signal's
LEAST_DECAY = 1e-6
_MOST_OSCILLATORS = 8
_MOST_SAMPLES = 30_000  # that count; with more, any flaw in the background would pass for a rhythm
_LEAST_SHARE = 0.01  # of the power at some frequency, for a component to be kept
_WHITE = 40.0  # a decay that leaves no memory


class Components(NamedTuple):
    """(C,) each: processes with autocovariance power exp(-decay lag) cos(2 pi frequency lag).

    The first is white noise. Others of frequency 0 are the background, and the rest oscillators.
    A `steep` one has the further factor 1 + decay lag, which makes it Matern's process of order
    3/2, whose density falls as f^-4 and not f^-2.
    """

    frequency: np.ndarray
    decay: np.ndarray
    power: np.ndarray
    steep: np.ndarray


class Periodograms:
    """Of S half-overlapping segments of a signal of unit variance, under a Hann taper.

    Attributes:
        middles: (S,) the sample at the middle of each segment.
        frequency: (F,) all but the two lowest, which hold the drift.
        passed: (F,) whether the likelihood counts each.
    """

    def __init__(self, signal: np.ndarray, length: int) -> None:
        count = -(-2 * (len(signal) - length) // length) + 1
        starts = np.linspace(0, len(signal) - length, count).astype(int)
        places = starts[:, None] + np.arange(length)
        tapers = hann(length) * ~np.isnan(signal[places])
        self.middles = starts + length / 2
        self.frequency = fft.rfftfreq(length)[2:]
        self.passed = np.ones(len(self.frequency), bool)
        self._lags = np.arange(length)
        self._energies = (tapers**2).sum(axis=1)
        self._each = np.abs(fft.rfft(tapers * np.nan_to_num(signal[places]))[:, 2:]) ** 2
        self._each += LEAST_POWER * self._energies[:, None]
        self._mean = self._each.sum(axis=0) / self._energies.sum()
        overlaps = fft.irfft((np.abs(fft.rfft(tapers, 2 * length)) ** 2).sum(axis=0))[:length]
        self._lag_window = np.r_[1, 2 * overlaps[1:] / overlaps[0]]
        weights = np.bincount(places.ravel(), tapers.ravel() ** 2)
        self._samples = min(weights.sum() ** 2 / (weights @ weights), _MOST_SAMPLES)

    def choose(self) -> Components:
        """A background, and one oscillator after another while the BIC falls."""
        # With corners a factor of 5 apart, the background can add up to any power law to f^-4.
        corners = 5.0 ** -np.arange(np.log(len(self._lags) / 4) / np.log(5)) / 16
        decay = np.r_[_WHITE, np.repeat(2 * np.pi * corners, 2)]
        steep = np.r_[False, np.tile([False, True], len(corners))]
        best, cost = self._fitted(Components(0 * decay, decay, np.full(len(decay), 0.1), steep))
        for _ in range(_MOST_OSCILLATORS):
            trial, trial_cost = self._fitted(self._with_another(best))
            if cost - trial_cost < 1.5 * np.log(self._samples):
                break
            best, cost = trial, trial_cost
        spectra = self.spectra(best)
        needed = (spectra > _LEAST_SHARE * spectra.sum(axis=0)).any(axis=1)
        needed[:2] = True  # A model needs noise and a state.
        return Components(*(values[needed] for values in best))

    def spectra(self, components: Components) -> np.ndarray:
        """(C, F) each component's expected periodogram."""
        return self._expected(self._covariances(components).real)

    def ratio(self, components: Components, width: int = 15) -> np.ndarray:
        """(F,) the periodogram over its expectation, averaged over `width` frequencies."""
        return ndimage.uniform_filter1d(self._mean / self._total(components), width)

    def passband(self, components: Components) -> np.ndarray:
        """(F,) whether each frequency has escaped the filters that a recording went through.

        No component falls as steeply as a filter, so a stop band lies far below the best fit. A
        low-pass filter's slope is followed back to where it is no steeper than f^-4.
        """
        ratio = self.ratio(components)
        passed = ~ndimage.binary_propagation(ratio < 0.03, mask=ratio < 0.5)
        edge = len(passed) - 1 - np.argmax(passed[::-1])
        if not passed[-1]:
            level = ndimage.gaussian_filter1d(np.log(self._mean * self.frequency**4), 1 + edge / 40)
            passed[np.flatnonzero(np.diff(level[:edge]) > 0).max(initial=edge // 2) + 1 :] = False
        return passed

    def loudness(self, components: Components) -> np.ndarray:
        """(S, C) the factor on each component's power in each segment.

        By the multiplicative updates of Fevotte, Bertin and Durrieu (Neural Computation 21, 2009).
        One ordinate's worth of prior draws each factor towards 1.
        """
        spectra = self.spectra(components)[:, self.passed]
        shares = self._energies[:, None] / self._energies.max()
        observed = self._each[:, self.passed] / np.maximum(self._energies, 1e-300)[:, None]
        factors = np.ones((len(observed), len(spectra)))
        for _ in range(50):
            inverse = 1 / (factors @ spectra)
            found = shares * ((observed * inverse**2) @ spectra.T) + 1 / factors**2
            factors *= found / (shares * (inverse @ spectra.T) + 1 / factors)
        return factors

    def _covariances(self, components: Components) -> np.ndarray:
        """(C, lags), whose real part is each component's autocovariance."""
        frequency, decay, power, steep = (values[:, None] for values in components)
        envelope = power * np.where(steep, 1 + decay * self._lags, 1)
        return envelope * np.exp((2j * np.pi * frequency - decay) * self._lags)

    def _expected(self, covariances: np.ndarray) -> np.ndarray:
        return fft.rfft(covariances * self._lag_window).real[..., 2:]

    def _total(self, components: Components) -> np.ndarray:
        return self._expected(self._covariances(components).real.sum(axis=0))

    def _with_another(self, components: Components) -> Components:
        """With an oscillator on the band, of any width, whose excess power is least likely."""
        widths = 3 ** np.arange(1, 6)
        ratios = np.array([self.ratio(components, width) for width in widths])
        excess = np.maximum(ratios * self.passed - 1, 1e-3)
        surprise = widths[:, None] * (excess - np.log1p(excess))
        row, place = np.unravel_index(surprise.argmax(), surprise.shape)
        width = widths[row] / len(self._lags)
        power = 2 * width * excess[row, place] * self._total(components)[place]
        another = self.frequency[place], width, power, False
        return Components(*map(np.append, components, another))

    def _fitted(self, start: Components) -> tuple[Components, float]:
        """The nearest maximum and its -log p, by least squares on the deviance residuals."""
        turning = start.frequency > 0
        count = turning.sum()

        def decoded(point: np.ndarray) -> Components:
            frequency, decay = start.frequency.copy(), start.decay.copy()
            frequency[turning] = point[:count]
            decay[turning] = np.exp(point[count : 2 * count])
            return Components(frequency, decay, np.exp(point[2 * count :]), start.steep)

        def residuals(point: np.ndarray) -> np.ndarray:
            ratio = (self._mean / self._total(decoded(point)))[self.passed]
            return np.sign(ratio - 1) * np.sqrt(2 * np.abs(ratio - 1 - np.log(ratio)) + 1e-20)

        def jacobian(point: np.ndarray) -> np.ndarray:
            each = self._covariances(at := decoded(point))
            lagged = each[turning] * self._lags
            slopes = [-2 * np.pi * lagged.imag, -at.decay[turning, None] * lagged.real, each.real]
            total = self._expected(each.real.sum(axis=0))
            scores = self._expected(np.vstack(slopes)) * (total - self._mean) / total**2
            return (scores[:, self.passed] / residuals(point)).T

        sizes = count, count, len(turning)
        low = np.repeat([1e-6, np.log(LEAST_DECAY), np.log(LEAST_POWER)], sizes)
        high = np.repeat([0.5, 0, 10], sizes)
        point = np.r_[start.frequency[turning], np.log(start.decay[turning]), np.log(start.power)]
        scale = np.r_[start.decay[turning] + 1 / len(self._lags), np.ones(sum(sizes[1:]))]
        found = optimize.least_squares(
            residuals, point.clip(low, high), jacobian, (low, high), x_scale=scale, ftol=1e-4
        )
        return decoded(found.x), found.cost * self._samples / len(self._lags)
