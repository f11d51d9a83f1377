"""The squared error of Fourier coefficients, and its proximal step, by FFT."""

import copy
import math
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from workbench._numerics.penalty import Differentiable, Foldable, Penalty, Proximal, Tilted
from workbench._numerics.quadratics import Quadratics
from workbench._support.checks import Values

_CHUNK = 100_000  # entries of the windows' matrices that are held at once
_GOLDEN = (math.sqrt(5) - 1) / 2


def places_of(length: int, window: int, bins: int) -> np.ndarray:
    """(N, P): m mod K for each sample, its place in the period of every sinusoid."""
    return (np.arange(1, length * window + 1) % bins).reshape(length, window)


def synthesise(x: np.ndarray) -> np.ndarray:
    """(N, K) coefficients as one period of their signal, at m = 0 .. K - 1."""
    cosines, sines = np.split(x, 2, axis=1)
    spectrum = np.zeros((len(x), cosines.shape[1] + 1), complex)
    spectrum.real[:, :-1] = cosines
    spectrum.imag[:, :-1] = -sines
    spectrum[:, 0] = 2 * cosines[:, 0]
    return fft.irfft(spectrum, norm="forward") / 2


class WindowFit(Proximal, Differentiable, Tilted, Foldable):
    """The squared error of all windows, with samples at the same place in the period pooled."""

    def __init__(self, windows: np.ndarray, precision: Values, bins: int) -> None:
        length, window = windows.shape
        first = places_of(length, window, bins)[:, :1]
        self.places = (first + np.arange(min(window, bins))) % bins
        padded = np.pad(windows, ((0, 0), (0, -window % min(window, bins))), constant_values=np.nan)
        repeats = padded.reshape(length, -1, min(window, bins))
        seen = np.isfinite(repeats).sum(axis=1)
        self.means = np.nansum(repeats, axis=1) / np.maximum(seen, 1)
        self.weights = seen * precision
        scatter = np.nansum((repeats - self.means[:, None]) ** 2, axis=1)
        self.constant = 0.5 * float(np.sum(scatter * precision))
        self.bins = bins

    def value(self, u: np.ndarray) -> float:
        return self.constant + 0.5 * float(np.sum(self.weights * self._errors(u) ** 2))

    def gradient(self, u: np.ndarray) -> np.ndarray:
        return self.transposed(self.weights * self._errors(u))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """(N, K): F_n' times a value for each pooled sample."""
        periods = np.zeros((len(values), self.bins))
        np.put_along_axis(periods, self.places, values, axis=1)
        spectrum = fft.rfft(periods)[:, :-1]
        return np.hstack([spectrum.real, -spectrum.imag])

    def _errors(self, u: np.ndarray) -> np.ndarray:
        return np.take_along_axis(synthesise(u), self.places, axis=1) - self.means

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        # Samples, scattered by Weyl's sequence: a periodic pattern would alias, and a window that
        # is shorter than the period cannot be predicted from its neighbours.
        counter = np.arange(self.weights.size, dtype=np.uint64).reshape(self.weights.shape)
        scattered = counter**2 * np.uint64(int(_GOLDEN * 2**64) | 1) / 2.0**64
        held = np.floor(scattered * folds) == index
        return self._weighted(self.weights * ~held), self._weighted(self.weights * held)

    def _weighted(self, weights: np.ndarray) -> Penalty:
        other = copy.copy(self)
        other.weights = weights
        other.constant = 0.0
        other.__dict__.pop("_patterns", None)
        return other

    def restricted(self, components: np.ndarray) -> Penalty | None:
        """The loss of these components, with the others at zero; None if that saves no work."""
        examples, kinds, heaviest, linear = self._patterns
        size = len(components)
        # Beyond these sizes the dense step, or diagonalising, costs more than the FFT saves.
        if 2 * size > self.bins or len(examples) * size**3 > 300 * len(kinds) * self.bins:
            return None
        waves = synthesise(np.eye(self.bins)[components]).T[self.places[examples]]
        shares = self.weights[examples] / heaviest[examples, None]
        grams = (waves * shares[..., None]).swapaxes(1, 2) @ waves
        constant = self.constant + 0.5 * float(np.sum(self.weights * self.means**2))
        return Quadratics(grams, kinds, heaviest, linear[:, components], constant)

    @cached_property
    def _patterns(self) -> tuple[np.ndarray, ...]:
        """Windows with the same phase and gaps are of one kind: an example of each kind, each
        window's kind and largest weight, and minus the gradient at zero."""
        heaviest = np.where(self.weights.any(axis=1), self.weights.max(axis=1), 1)
        keys = np.c_[self.places[:, 0], self.weights / heaviest[:, None]]
        rows = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}").ravel()
        _, examples, kinds = np.unique(rows, return_index=True, return_inverse=True)
        return examples, kinds, heaviest, self.transposed(self.weights * self.means)

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        """By Woodbury's identity the step is v - F' (F F' + rho / weights)^-1 (F v - y).

        Between distinct places F F' is K/2 on the diagonal, plus 1 where one is even and the other
        odd. So only the sums of the solution over even and odd places couple: a 2 x 2 system.
        """
        inverse = self.weights / (0.5 * self.bins * self.weights + rho[0, 0])
        scaled = inverse * self._errors(v)
        is_odd = self.places % 2 == 1
        parities = np.array([~is_odd, is_odd])
        traces = np.sum(inverse * parities, axis=2, keepdims=True)
        sums = np.sum(scaled * parities, axis=2, keepdims=True)
        determinant = np.maximum(1 - traces[0] * traces[1], 1e-15)
        even, odd = (sums - traces * sums[::-1]) / determinant
        out[:] = v - self.transposed(scaled - inverse * np.where(is_odd, even, odd))

    def typical_curvature(self) -> float:
        return 0.5 * float(self.weights.sum(axis=1).mean())

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        # A window shares what it knows among all the coefficients that it cannot tell apart.
        share = 0.5 * self.weights.sum(axis=1, keepdims=True) * self.places.shape[1] / self.bins
        precisions = np.repeat(share, self.bins, axis=1)
        precisions[:, self.bins // 2] = 0
        return np.zeros(precisions.shape), precisions

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """By Woodbury's identity again, now with a variance for each coefficient."""
        shape = (3, len(self.places), self.bins)
        centre, linear, precision = cavities.reshape(shape)
        log_mass, shift, variance = out.reshape(shape)
        spread = 1 / precision
        roots = np.sqrt(self.weights)
        errors = roots * self._errors(centre + linear * spread)
        solved, leverage = np.empty(errors.shape), np.empty(spread.shape)
        log_mass[:] = 0.5 * (linear**2 * spread + np.log(2 * math.pi * spread))
        stride = max(_CHUNK // errors.shape[1] ** 2, 1)
        for rows in (slice(start, start + stride) for start in range(0, len(errors), stride)):
            inverse, leverage[rows], volume = _invert(self.places[rows], roots[rows], spread[rows])
            solved[rows] = (inverse @ errors[rows, :, None])[..., 0]
            log_mass[rows, 0] -= 0.5 * volume
        log_mass[0, 0] -= self.constant + 0.5 * np.vdot(errors, solved)
        shift[:] = spread * (linear - self.transposed(roots * solved))
        variance[:] = spread * np.maximum(1 - spread * leverage, 1e-15)


def _invert(places: np.ndarray, roots: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each window, with A = diag(roots) F and G = I + A diag(spread) A': the inverse of G,
    the diagonal of A' G^-1 A, and the log-determinant of G.

    A product of two sinusoids is a sum of cosines of the difference and of the sum of their
    places. So G, and that diagonal, each take two FFTs.
    """
    count, bins = spread.shape
    width = places.shape[1]
    cosines, sines = np.split(spread.copy(), 2, axis=1)
    sines[:, 0] = cosines[:, 0]
    own = bins * np.arange(count)[:, None, None]
    gram = np.zeros((count, width, width))
    lags = [own + (places[:, :, None] + sign * places[:, None]) % bins for sign in (-1, 1)]
    for lag, mix in zip(lags, (cosines + sines, cosines - sines), strict=True):
        gram += synthesise(np.hstack([mix / 2, 0 * mix])).ravel()[lag]
    outer = roots[:, :, None] * roots[:, None]
    inverse = gram * outer + np.eye(width)
    volume = np.empty(count)
    for n, matrix in enumerate(inverse):
        factor, fault = lapack.dpotrf(matrix)
        volume[n] = np.nan if fault else 2 * np.log(factor.diagonal()).sum()
        matrix[:] = np.nan if fault else lapack.dpotri(factor, overwrite_c=True)[0]
    inverse += np.triu(inverse, 1).swapaxes(1, 2)
    sums = (np.bincount(lag.ravel(), (inverse * outer).ravel(), count * bins) for lag in lags)
    apart, together = (fft.rfft(each.reshape(count, bins)).real[:, :-1] / 2 for each in sums)
    return inverse, np.hstack([apart + together, apart - together]), volume
