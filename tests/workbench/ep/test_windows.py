"""Fourier windows: as matrices where that is affordable, and otherwise by FFT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench import Problem, measurements, priors, solve
from workbench.ep import _posterior


def windows(length, window, bins):
    time, rng = np.arange(length), np.random.default_rng(0)
    signal = 4 * np.sin(np.pi * time / length) * np.cos(2 * np.pi * 3 * time / bins)
    signal = np.where(time % 11 == 5, np.nan, signal + rng.normal(size=length))
    return measurements.Fourier(signal, window, bins, 1.5)


@pytest.mark.parametrize("window", [5, 19])
def test_the_tilted_moments_by_fft_are_those_of_dense_algebra(window):
    fourier, rng = windows(36, window, 8), np.random.default_rng(1)
    centre, force, precision = cavities = rng.uniform(0.2, 2, (3, *fourier.shape))
    found = np.empty(cavities.shape)
    fourier._block.penalty.tilted(cavities.reshape(3, -1), found.reshape(3, -1))
    angles = np.arange(1, fourier.windows().size + 1)[:, None] * np.arange(4) * np.pi / 4
    waves, log_mass = np.c_[np.cos(angles), np.sin(angles)].reshape(-1, window, 8), 0.0
    for n, y in enumerate(fourier.windows()):
        design, misfit = waves[n, ~np.isnan(y)], (y - waves[n] @ centre[n])[~np.isnan(y)]
        covariance = np.linalg.inv(np.diag(precision[n]) + design.T @ design / 1.5)
        pull = force[n] + design.T @ misfit / 1.5
        assert_allclose(found[1:, n], [covariance @ pull, covariance.diagonal()], atol=1e-12)
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        log_mass += (pull @ covariance @ pull - misfit @ misfit / 1.5 + volume) / 2
    assert found[0].sum() == pytest.approx(log_mass)


def test_small_gaussian_windows_are_exact():
    problem = Problem(windows(60, 4, 8), priors.Gaussian(0, 0.1))
    ours, exact = solve(problem, "ep"), solve(problem, "fis")
    assert_allclose([ours.state, ours.sd], [exact.state, exact.sd], atol=1e-8)
    assert ours.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-8)


def test_a_site_for_each_coefficient_keeps_the_means_and_says_so(monkeypatch):
    problem = Problem(windows(400, 4, 16), priors.GroupSparse(60.0))
    dense = solve(problem, "ep")
    monkeypatch.setattr(_posterior, "_DENSE_WORK", 0)
    light = solve(problem, "ep")
    assert np.abs((light.state - dense.state) / dense.sd).max() < 0.05
    assert_allclose(light.sd / dense.sd, 1.1, atol=0.15)
    assert "own site" in light.note
    assert not dense.note


def test_a_beta_so_large_that_the_posterior_is_its_mode():
    y = 10 * np.random.default_rng(0).normal(size=300).cumsum()
    problem = Problem(measurements.Gaussian(y), priors.GroupSparse(3000.0))
    estimate = solve(problem, "ep")
    assert np.abs((estimate.state - solve(problem).state) / estimate.sd).max() < 0.5
