"""ADVI and Pathfinder against closed forms. PyTensor interprets them, which spares compiling."""

import sys
from unittest.mock import Mock

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from baselines import advi, pathfinder
from simulators import ssml
from workbench import ConvergenceWarning, Declined, Problem, measurements, priors, solve


@pytest.fixture(autouse=True, scope="module")
def interpreted():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def walk(unit=1.0):
    y = 50 + np.array([0.3, -0.4, 0.8, 1.1])
    seen = measurements.Gaussian(unit * y, variance=unit**2)
    return Problem(seen, priors.Gaussian(0, 0.5 * unit**2), initial="free")


def test_full_rank_advi_is_the_kalman_smoother_in_any_units():
    problem = walk(1e4)
    found = solve(problem, "advi", 0, family="full-rank", iterations=1000, draws=2000)
    exact = solve(problem, "fis")
    assert (np.abs(found.state - exact.state) < 0.12 * exact.sd).all()
    assert_allclose(found.sd, exact.sd, rtol=0.1)
    # The evidence under a flat start is the density of the differences of y.
    covariance = 1e8 * (2.5 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1))
    evidence = stats.multivariate_normal(cov=covariance).logpdf(
        np.diff(problem.measurement.y, axis=0).ravel()
    )
    assert evidence - 0.1 < found.diagnostics["elbo"] < evidence + 0.03


def test_the_elbo_bounds_the_evidence_of_spikes_and_is_absent_without_a_constant():
    fired = np.random.default_rng(0).random((3, 60)) < 0.3
    problem = Problem(measurements.Spikes(fired, 0.01, offset=3.0), priors.Gaussian(0, 0.2), 0.0)
    x = np.linspace(-4, 4, 2001)
    log_rate = np.log(0.01) + 3 + x
    of_bins = np.exp(fired.sum(axis=1)[:, None] * log_rate - 60 * np.exp(log_rate))
    evidence = np.log(of_bins @ stats.norm.pdf(x, 0, 0.2**0.5) * (x[1] - x[0])).sum()
    elbo = solve(problem, "advi", 0, iterations=400, draws=2).diagnostics["elbo"]
    assert evidence - 0.15 < elbo < evidence + 0.03
    with pytest.warns(ConvergenceWarning):
        found = solve(
            walk().replace(state_penalty=priors.Gaussian()), "advi", 0, iterations=4, draws=2
        )
    assert "elbo" not in found.diagnostics


def test_mean_field_advi_has_the_conditional_variances_and_compiles_once():
    smooth = walk().replace(prior=priors.Gaussian(0, 0.05))
    with pytest.warns(ConvergenceWarning, match="take more iterations"):
        short = solve(smooth, "advi", 0, iterations=8, draws=2)
    forms = advi._compiled.cache_info().misses
    found = solve(walk(), "advi", 0, iterations=1000, draws=2000)
    assert_allclose(found.state, solve(walk()).state, atol=0.08)
    assert_allclose(found.sd[:, 0], np.array([3, 5, 5, 3]) ** -0.5, rtol=0.1)
    assert "too narrow" in found.note
    with pytest.warns(ConvergenceWarning):
        again = solve(smooth, "advi", 0, iterations=8, draws=2)
    assert np.array_equal(again.draws, short.draws)
    assert advi._compiled.cache_info().misses == forms


def test_advi_survives_the_wild_gradients_of_jumps_and_says_that_it_is_not_done():
    problem = ssml.sparse(np.random.default_rng(100))[0]
    with pytest.warns(ConvergenceWarning, match="take more iterations"):
        found = solve(problem, "advi", 0, family="full-rank", iterations=40, draws=20)
    assert np.isfinite(found.diagnostics["elbo"])


@pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")
def test_unknown_parameters_are_drawn_too():
    unknown = {"measurement.variance": pm.LogNormal.dist(np.log(7), 0.01)}
    found = solve(walk(), "advi", 0, iterations=100, draws=20, unknown=unknown)
    assert_allclose(found.metadata["parameters"]["measurement.variance"], 7, rtol=0.3)


def test_pathfinder_is_near_the_kalman_smoother():
    found, exact = solve(walk(), "pathfinder", 0, paths=2, draws=500), solve(walk(), "fis")
    assert (np.abs(found.state - exact.state) < 0.2 * exact.sd).all()
    assert_allclose(found.sd, exact.sd, rtol=0.15)


def test_pathfinder_says_why_its_paths_failed(monkeypatch):
    failed = Mock(samples=None)
    failed.path_status.name, failed.lbfgs_status.name = "INVALID_LOGP", "CONVERGED"
    follow = Mock(return_value=failed)
    monkeypatch.setattr(pathfinder, "_compile", lambda _: (Mock(), follow))
    with pytest.raises(FloatingPointError, match=r"with INVALID_LOGP \(L-BFGS: CONVERGED\)"):
        solve(walk(), "pathfinder", 0, paths=2)
    assert len({call.args for call in follow.call_args_list}) == 20  # each path had ten starts


def test_what_they_cannot_do_is_said(monkeypatch):
    with pytest.raises(ValueError, match="choose from mean-field, full-rank"):
        solve(walk(), "advi", family="fullrank")
    monkeypatch.setitem(sys.modules, "pymc_extras", None)
    with pytest.raises(Declined, match=r'pip install "\.\[pathfinder\]"'):
        solve(walk(), "pathfinder")
