import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import periodogram, windows

from baselines._window_smoother import WindowSmoother
from simulators import spectra
from workbench import Problem, measurements, priors, solve


@pytest.mark.parametrize(("method", "bias"), [("spectrogram", 0.02), ("multitaper", 0.1)])
def test_peaks_above_a_threshold_leave_a_tone_between_bins_alone_and_whole(method, bias):
    problem, _ = spectra.steady(np.random.default_rng(0))
    found = solve(problem, method, length=500, peaks=True, threshold=4)
    amplitude = problem.measurement.amplitude(found.state)[10:-10]
    assert amplitude.max(axis=1).mean() == pytest.approx(5, rel=bias)
    assert not np.delete(amplitude, range(14, 20), axis=1).any()


def test_the_banded_smoother_is_the_kalman_smoother():
    rng = np.random.default_rng(0)
    smoother = WindowSmoother(spectra.chirp(rng, 3)[0].measurement)
    active = rng.random(250) < 0.1
    variances = 10 ** rng.uniform(-9, 1, active.sum())
    banded, kalman = (form(variances, active) for form in (smoother._banded, smoother._kalman))
    assert_allclose(banded, kalman, atol=1e-8)


@pytest.mark.parametrize("beta", [30, 300, 1e6])
def test_a_working_set_reaches_the_same_optimum(beta):
    prior = priors.GroupSparse(beta)
    problem, _ = spectra.chirp(np.random.default_rng(0), 4, window=16, bins=64, prior=prior)
    found = solve(problem, "irls")
    assert found.converged
    assert found.objective == pytest.approx(solve(problem, tol=1e-7).objective, rel=1e-5)


@pytest.mark.parametrize("method", ["spectrogram", "multitaper"])
@pytest.mark.parametrize("length", [60, 2000])
def test_as_power_a_spectrum_is_scipys_periodogram_summed_over_each_bin(method, length):
    signal = np.random.default_rng(0).normal(0.5, 2, 3000) + 3 * np.cos(0.42 * np.arange(3000))
    fourier = measurements.Fourier(signal, 1000, 250)
    found = solve(Problem(fourier, priors.L1(1)), method, length=length, power=True)
    power = fourier.amplitude(found.state)[1] ** 2 * np.append(1, np.full(124, 0.5))
    hann = [np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2]
    segment = signal[1500 - length // 2 :][:length]
    tapers = hann if method == "spectrogram" else windows.dpss(length, 2, 3)
    each = [periodogram(segment, 50_000, taper, 50_000, detrend=False)[1] for taper in tapers]
    expected = np.add.reduceat(np.mean(each, axis=0), [0, *range(100, 24_900, 200)])
    assert_allclose(np.cumsum(power), np.cumsum(expected), rtol=0.01, atol=0.01)


@pytest.mark.parametrize("method", ["spectrogram", "multitaper"])
def test_as_power_peaks_give_a_tone_one_bin_over_the_noises_level_through_a_gap(method):
    problem, truth = spectra.steady(np.random.default_rng(0), background=True)
    signal = problem.measurement.signal.copy()
    signal[1000:1100] = np.nan
    problem = problem.replace(measurement=problem.measurement.replace(signal=signal))
    state = solve(problem, method, length=1000, peaks=True, threshold=4, power=True).state
    found, true = (np.median(problem.measurement.amplitude(x), axis=0) for x in (state, truth))
    assert found[17] == pytest.approx(5, rel=0.03)
    assert np.delete(found / true, [0, 17]).mean() == pytest.approx(1, abs=0.07)
