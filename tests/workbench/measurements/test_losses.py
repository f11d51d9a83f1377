"""Each loss against its density, and each proximal step against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.oracles import fourier_matrices
from workbench import measurements

LINEAR = {"gain": -1.5, "offset": 0.3}
LOSSES = [
    (measurements.Gaussian([3], variance=0.4, **LINEAR), lambda eta: (3 - eta) ** 2 / 0.8),
    (measurements.Binomial([3], 5, **LINEAR), lambda eta: 5 * np.logaddexp(0, eta) - 3 * eta),
    (measurements.Binomial([1], **LINEAR), lambda eta: np.logaddexp(0, -eta)),
    (measurements.Poisson([3], 2, **LINEAR), lambda eta: 2 * np.exp(eta) - 3 * eta),
    (measurements.Poisson([0], **LINEAR), np.exp),
    (measurements.Huber([3], 1.2, 0.5, **LINEAR), lambda eta: special.huber(1.2, (3 - eta) / 0.5)),
    (measurements.Laplace([3], 0.5, **LINEAR), lambda eta: -stats.laplace.logpdf(3, eta, 0.5)),
    (measurements.StudentT([3], 1, 0.1, **LINEAR), lambda eta: -stats.cauchy.logpdf(3, eta, 0.1)),
    (measurements.StudentT([3], 4, 0.5, **LINEAR), lambda eta: -stats.t.logpdf(3, 4, eta, 0.5)),
]


@pytest.mark.parametrize(("measurement", "loss"), LOSSES)
def test_values(measurement, loss):
    states = np.linspace(-4, 4, 9)
    constants = [measurement.value([x]) for x in states] - loss(0.3 - 1.5 * states)
    assert_allclose(constants, constants[0], atol=1e-9)


@pytest.mark.parametrize(("measurement", "loss"), LOSSES)
@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(v=st.floats(-200, 200) | st.floats(-8, 8), log_rho=st.floats(-4, 4))
def test_the_proximal_step_is_the_global_minimum(measurement, loss, v, log_rho):
    def cost(x):
        return loss(0.3 - 1.5 * x) + 10**log_rho * (x - v) ** 2 / 2

    found = measurement.prox([v], 10**log_rho).item()
    others = np.r_[
        np.linspace(-210, 210, 4001), np.linspace(-9, 9, 4001), found + [-1e-4, 1e-4] * np.ones(2)
    ]
    assert cost(found) <= cost(others).min() + 1e-11 * (1 + abs(cost(found)))


def test_the_step_of_a_matrix_gain():
    rng = np.random.default_rng(0)
    y, gain, v = rng.normal(size=(1, 2)), rng.normal(size=(2, 3)), rng.normal(size=(1, 3))
    expected = np.linalg.solve(gain.T @ gain + 2 * np.eye(3), (y @ gain + 2 * v)[0])
    assert_allclose(measurements.Gaussian(y, gain).prox(v, 2)[0], expected, atol=1e-8)


def test_spikes_reduce_to_the_sum_over_their_bins():
    rng, history = np.random.default_rng(0), [-2.0, 0.5, 1.0]
    bins = (rng.random((4, 60)) < 0.3).astype(float)
    bins[1, 10:14] = np.nan
    spikes = measurements.Spikes(bins, 0.01, 0.5, 2.0).replace(history=history)

    def by_bins(x):
        past = np.array([np.convolve(row, [0, *history])[:60] for row in np.nan_to_num(bins)])
        log_rate = 0.5 + 2 * x + past
        return np.nansum(0.01 * np.exp(log_rate) - bins * log_rate)

    a, b = rng.normal(size=(2, 4, 1))
    assert spikes.value(a) - spikes.value(b) == pytest.approx(by_bins(a) - by_bins(b))


@pytest.mark.parametrize(("window", "bins"), [(4, 12), (5, 12), (12, 12), (17, 6), (1, 4)])
def test_the_fft_agrees_with_the_dense_matrix(window, bins):
    rng = np.random.default_rng(window)
    signal, variance = rng.normal(size=7 * window), rng.uniform(0.5, 2, 7)
    signal[2] = np.nan
    fourier, v = measurements.Fourier(signal, window, bins, variance), rng.normal(size=(7, bins))
    waves, y = fourier_matrices(7, window, bins), signal.reshape(7, window)
    predicted = np.einsum("npk,nk->np", waves, v)
    assert_allclose(fourier.predict(v), predicted.ravel(), atol=1e-12)
    assert fourier.value(v) == pytest.approx(
        np.nansum((y - predicted) ** 2 / variance[:, None]) / 2
    )
    step = fourier.prox(v, 0.7)
    errors = np.nan_to_num(np.einsum("npk,nk->np", waves, step) - y) / variance[:, None]
    assert_allclose(np.einsum("npk,np->nk", waves, errors), 0.7 * (v - step), atol=1e-10)


def test_a_last_partial_window_is_kept():
    assert measurements.Fourier(np.ones(21), 5, 8).shape == (5, 8)
