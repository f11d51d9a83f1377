import numpy as np
import pytest
from scipy import signal

from simulators import heavy_tails, linear, spectra


def test_the_test_signal_is_the_papers():
    problem, truth = spectra.tones(np.random.default_rng(0))
    t = np.arange(1, 75_001) / 125
    clean = 10 * np.cos(2 * np.pi * 0.04 * t) ** 8 * np.sin(2 * np.pi * 10 * t)
    clean += 10 * np.exp(4 * (t - 600) / 600) * np.cos(2 * np.pi * 11 * t)
    noise = np.random.default_rng(0).standard_normal(75_000)
    assert problem.measurement.signal == pytest.approx(clean + noise, abs=1e-8)
    middles = slice(15, -15, 31)
    assert problem.measurement.predict(truth)[middles] == pytest.approx(clean[middles], abs=1e-8)


@pytest.mark.parametrize(
    ("simulate", "noise"), [(spectra.chirp, 1), (spectra.alpha_onset, 10), (linear.few_rhythms, 1)]
)
def test_the_true_coefficients_leave_only_noise(simulate, noise):
    problem, truth = simulate(np.random.default_rng(0))
    left = problem.measurement.signal - problem.measurement.predict(truth)
    assert left.std() == pytest.approx(noise, rel=0.12)


def test_pink_noise_falls_as_one_over_f():
    frequency, power = signal.welch(spectra.pink_noise(np.random.default_rng(0), 2**16, 1e-4))
    assert np.polyfit(np.log(frequency[3:-1]), np.log(power[3:-1]), 1)[0] == pytest.approx(
        -1, abs=0.05
    )


@pytest.mark.parametrize("simulate", [linear.gaussian, linear.few_components, linear.switching])
def test_linear_measurements_have_the_noise_that_they_state(simulate):
    problem, truth = simulate(np.random.default_rng(0), 2000)
    assert 2 * problem.measurement.value(truth) / problem.measurement.y.size == pytest.approx(
        1, abs=0.06
    )


def test_outliers_are_as_many_and_as_large_as_asked():
    _, truth, views = heavy_tails.outliers(np.random.default_rng(0), 20_000)
    told = views["told"].measurement
    assert np.mean(told.variance == 900) == pytest.approx(0.05, abs=0.005)
    assert np.var((told.y - truth) / np.sqrt(told.variance[:, 0])) == pytest.approx(1, abs=0.03)
