"""Each form costs a compilation, so one is sampled. The tests of `to_pymc` have the rest."""

import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from baselines import pymc_nuts
from workbench import Declined, Problem, measurements, priors, solve
from workbench.harness import _conformance, check_method


def walk(seed=0, beta=3.0, gaps=(4,), length=12):
    y = np.random.default_rng(seed).normal(size=length).cumsum() / 3
    y[list(gaps)] = np.nan
    return Problem(measurements.Gaussian(y), priors.L1(beta))


def test_pymc_conforms(monkeypatch):
    monkeypatch.setattr(_conformance, "_problems", {"sparse steps": walk()}.items)
    assert check_method("pymc", draws=50) == ["sparse steps"]


def test_pymc_agrees_with_grid_compiling_once():
    pymc_nuts._for_nutpie(walk().log_density())
    forms = pymc_nuts._compile.cache_info().misses
    for problem in (walk(1, 3.0, gaps=(0, 7, 8)), walk(2, 10.0)):
        sampled, exact = solve(problem, "pymc", 0, draws=2000), solve(problem, "grid")
        error = exact.sd / np.sqrt(sampled.diagnostics["ess_bulk"])
        assert (np.abs(sampled.state - exact.state) < 4 * error).all()
        assert_allclose(sampled.sd, exact.sd, rtol=0.15)
        assert sampled.draws.shape == (4, 2000, 12, 1)
    assert pymc_nuts._compile.cache_info().misses == forms


def test_it_draws_until_its_diagnostics_pass(monkeypatch):
    with pytest.warns(UserWarning, match="ESS is below 400; take more draws"):
        assert not solve(walk(), "pymc", 0, draws=50).converged
    monkeypatch.setattr("baselines.pymc_nuts._FIRST_DRAWS", 100)
    estimate = solve(walk(), "pymc", 0)
    assert estimate.converged
    assert estimate.draws.shape[1] in (200, 400, 800)


def test_it_declines_the_level_density_of_laplace_steps_across_a_gap():
    with pytest.raises(Declined, match="level in places; give centred=False"):
        solve(walk(gaps=range(3, 9)), "pymc", 0, centred=True)


def test_ctrl_c_stops_the_sampler(monkeypatch):
    from nutpie.sample import _BackgroundSampler as Sampler

    wait = Sampler.wait

    def interrupted(sampler):
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        return wait(sampler)

    monkeypatch.setattr(Sampler, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(walk(), "pymc", 0, draws=4, tune=10**6)
