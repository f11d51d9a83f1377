import sys

import numpy as np
import pytest
from scipy import signal

from simulators import ssml
from workbench import Declined, Problem, measurements, priors, solve
from workbench._model.methods import all_methods
from workbench.harness import check_method

# These take long at their defaults, or compile for each form; their own tests check them.
SLOW = {"advi", "mclmc", "numpyro", "particle-gibbs", "pathfinder", "pmmh", "pymc"}


@pytest.mark.parametrize("name", sorted(set(all_methods()) - SLOW))
def test_conformance(name):
    assert check_method(name)


@pytest.mark.parametrize(
    ("method", "prior"),
    [("admm", priors.LowRank(0.01))]
    + [(m, priors.GroupSparse(0.5)) for m in ("admm", "irls", "spectrogram", "multitaper")],
)
def test_a_sinusoid_of_amplitude_three_reads_as_three(method, prior):
    wave = 3 * np.cos(2 * np.pi * 10 * np.arange(1280) / 64 + 1)
    fourier = measurements.Fourier(wave, 16, 64)
    amplitude = fourier.amplitude(solve(Problem(fourier, prior), method).state)
    assert amplitude[10:-10, 10] == pytest.approx(3, rel=0.01)


def test_the_spectrogram_is_scipys():
    noise = np.random.default_rng(0).normal(size=640)
    fourier = measurements.Fourier(noise, 32, 32)
    found = fourier.amplitude(solve(Problem(fourier, priors.LowRank(1)), "spectrogram").state)
    expected = 2 * np.abs(signal.stft(noise, nperseg=32, noverlap=0, boundary=None)[2].T)
    assert np.corrcoef(found[:, 1:].ravel(), expected[:, 1:16].ravel())[0, 1] > 0.98
    assert found[:, 1:].mean() == pytest.approx(expected[:, 1:16].mean(), rel=0.03)


def test_fis_matched_uses_the_true_moments():
    problem, _ = ssml.sparse(np.random.default_rng(0))
    expected = solve(problem.replace(prior=priors.Gaussian(0.02, 0.0076)), "fis")
    assert solve(problem, "fis-matched").state == pytest.approx(expected.state)


def test_the_filter_of_fis_is_at_the_posterior_mode():
    problem, _ = ssml.gaussian(np.random.default_rng(0), 1, drift=2.0)
    assert solve(problem, "fis").state == pytest.approx(solve(problem).state, abs=1e-6)


def test_vector_fis_agrees_with_scalar_fis_on_separate_components():
    y = np.random.default_rng(0).poisson(3, (20, 2))
    both = solve(Problem(measurements.Poisson(y), priors.Gaussian(0, 0.2)), "fis")
    one = solve(Problem(measurements.Poisson(y[:, 1]), priors.Gaussian(0, 0.2)), "fis")
    assert both.state[:, 1:] == pytest.approx(one.state, abs=1e-6)


def test_a_missing_extra_declines_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(Declined, match=r'pip install "\.\[convex\]"'):
        solve(Problem(measurements.Gaussian([1.0]), priors.L1(1)), "cvxpy")
