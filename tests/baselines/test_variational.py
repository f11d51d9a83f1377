"""ADVI and Pathfinder against closed forms. PyTensor interprets them, which spares compiling."""

import sys

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

from baselines import _pymc_model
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


def test_mean_field_advi_has_the_conditional_variances_and_compiles_once():
    stiff = walk().replace(prior=priors.Gaussian(0, 0.05))
    with pytest.warns(ConvergenceWarning, match="take more iterations"):
        short = solve(stiff, "advi", 0, iterations=8, draws=2)
    forms = len(_pymc_model._compiled)
    found = solve(walk(), "advi", 0, iterations=1000, draws=2000)
    assert_allclose(found.state, solve(walk()).state, atol=0.08)
    assert_allclose(found.sd[:, 0], np.array([3, 5, 5, 3]) ** -0.5, rtol=0.1)
    assert "too narrow" in found.note
    with pytest.warns(ConvergenceWarning):
        again = solve(stiff, "advi", 0, iterations=8, draws=2)
    assert np.array_equal(again.draws, short.draws)
    assert len(_pymc_model._compiled) == forms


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


def test_what_they_cannot_do_is_said(monkeypatch):
    with pytest.raises(ValueError, match="choose from mean-field, full-rank"):
        solve(walk(), "advi", family="fullrank")
    monkeypatch.setitem(sys.modules, "pymc_extras", None)
    with pytest.raises(Declined, match=r'pip install "\.\[pathfinder\]"'):
        solve(walk(), "pathfinder")
