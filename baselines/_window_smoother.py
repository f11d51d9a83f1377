"""Koopman's (1993) disturbance smoother, for Fourier coefficients on a Gaussian random walk.

forward:   v_n = y_n - H_n a_n,    F_n = H_n P_n H_n' + I,    K_n = P_n H_n' F_n^-1,
backward:  u_n = F_n^-1 v_n - K_n' r_(n+1),    r_n = r_(n+1) + H_n' u_n,    step n = Q r_n.
"""

import numpy as np
from scipy import fft
from scipy.linalg import blas, lapack

from workbench.measurements import Fourier

_MOST_BANDED = 48  # components; beyond this the Kalman form is the quicker


class WindowSmoother:
    """The windows, whitened to y_n = H_n x_n + N(0, I), so that u_n is the residual.

    It factors only P x P innovation covariances and smooths no covariance, so a window costs
    about 3 K^2 P operations, all in BLAS, and keeps K P numbers. For few components, one banded
    Cholesky factorisation of the same least squares is quicker than a loop over windows.
    """

    def __init__(self, measurement: Fourier) -> None:
        windows = measurement.windows()
        bins = measurement.bins
        precision = 1 / np.reshape(measurement.variance, (-1, 1))
        # Samples a whole period apart see the same sinusoids, so only their mean matters.
        width = min(measurement.window, bins)
        padded = np.pad(windows, ((0, 0), (0, -measurement.window % width)), constant_values=np.nan)
        repeats = padded.reshape(len(windows), -1, width)
        seen = np.isfinite(repeats).sum(axis=1)
        means = np.nansum(repeats, axis=1) / np.maximum(seen, 1)
        self.constant = 0.5 * np.sum(np.nansum((repeats - means[:, None]) ** 2, axis=1) * precision)
        self.scales = np.sqrt(seen * precision)
        self.data = self.scales * means
        starts = measurement.window * np.arange(len(windows))[:, None]
        self.places = (starts + 1 + np.arange(width)) % bins
        angles = 2 * np.pi * (np.outer(np.arange(bins), np.arange(bins // 2)) % bins) / bins
        self.waves = np.hstack([np.cos(angles), np.sin(angles)])
        self._normal: tuple[np.ndarray, ...] = (np.zeros(0),)

    def residuals(self, variances: np.ndarray, active: np.ndarray) -> np.ndarray:
        """(N, P): y - H x at the smoothed x, if the `active` components' steps have these
        variances and the others are zero."""
        if not len(variances):
            return self.data.copy()
        return (self._banded if len(variances) <= _MOST_BANDED else self._kalman)(variances, active)

    def _banded(self, variances: np.ndarray, active: np.ndarray) -> np.ndarray:
        size, length = len(variances), len(self.data)
        if not np.array_equal(self._normal[0], active):
            designs = self.waves[:, active][self.places] * self.scales[:, :, None]
            grams = np.zeros((length, size, 2 * size + 1))
            grams[:, :, :size] = designs.transpose(0, 2, 1) @ designs
            # Row j of a block, from its diagonal on, is column j of LAPACK's lower band.
            rows = np.arange(size)[:, None]
            bands = grams[:, rows, rows + np.arange(size + 1)]
            self._normal = active, designs, bands, (self.data[:, None] @ designs).ravel()
        _, designs, bands, right = self._normal
        bands = bands.copy(order="C")
        bands[:, :, 0] += 1 / variances
        bands[:-1, :, 0] += 1 / variances
        bands[:-1, :, size] = -1 / variances
        _, x, failed = lapack.dpbsv(bands.reshape(-1, size + 1).T, right, 1, overwrite_ab=True)
        if failed:  # Steps so free that the normal equations are singular in floating point.
            return self._kalman(variances, active)
        return self.data - (designs @ x.reshape(length, size, 1))[:, :, 0]

    def _kalman(self, variances: np.ndarray, active: np.ndarray) -> np.ndarray:
        size = len(variances)
        (length, width) = self.data.shape
        waves = np.ascontiguousarray(self.waves[:, active])
        identity = np.eye(width, order="F")
        mean, covariance = np.zeros(size), np.zeros((size, size), order="F")
        diagonal = covariance.T.reshape(-1)[:: size + 1]
        passed = []
        for n in range(length):
            design = (waves[self.places[n]] * self.scales[n, :, None]).T
            diagonal += variances
            cross = blas.dsymm(1.0, covariance, design, lower=True)
            square = blas.dgemm(1.0, design, cross, 1.0, identity, trans_a=True)
            factor, failed = lapack.dpotrf(square, lower=True, overwrite_a=True, clean=False)
            if failed:
                raise np.linalg.LinAlgError("an innovation covariance is not positive definite")
            gain = blas.dtrsm(1.0, factor, cross, side=1, lower=True, trans_a=1, overwrite_b=True)
            innovation = blas.dtrsv(factor, self.data[n] - mean @ design, lower=True)
            mean += gain @ innovation
            blas.dsyrk(-1.0, gain, 1.0, covariance, lower=True, overwrite_c=True)
            passed.append((factor, gain, innovation))

        residuals = np.empty_like(self.data)
        r = np.zeros(size)
        for n in reversed(range(length)):
            factor, gain, innovation = passed.pop()
            residuals[n] = blas.dtrsv(factor, innovation - r @ gain, lower=True, trans=1)
            r += (residuals[n] * self.scales[n]) @ waves[self.places[n]]
        return residuals

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """(N, K): minus the misfit's gradient in each step, r_n = sum over m >= n of H_m' u_m."""
        periods = np.zeros((len(residuals), len(self.waves)))
        np.put_along_axis(periods, self.places, residuals * self.scales, axis=1)
        spectrum = fft.rfft(periods)[:, :-1]
        return np.hstack([spectrum.real, -spectrum.imag])[::-1].cumsum(axis=0)[::-1]
