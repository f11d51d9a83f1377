import numpy as np
import pytest
from numpy.testing import assert_allclose

from baselines._window_smoother import WindowSmoother
from simulators import spectra
from workbench import priors, solve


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
