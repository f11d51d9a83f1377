"""Each form costs a compilation, so one is sampled. The tests of `to_pymc` have the rest."""

import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from baselines import _pymc_model
from workbench import Problem, measurements, priors, solve
from workbench.harness import _conformance, check_method


def walk(seed=0, beta=3.0, gaps=(4,), length=12):
    y = np.random.default_rng(seed).normal(size=length).cumsum() / 3
    y[list(gaps)] = np.nan
    return Problem(measurements.Gaussian(y), priors.L1(beta))


def test_pymc_conforms(monkeypatch):
    monkeypatch.setattr(_conformance, "_problems", {"sparse steps": walk()}.items)
    assert check_method("pymc", draws=50) == ["sparse steps"]


def test_pymc_agrees_with_grid_compiling_once():
    _pymc_model.compiled_model(walk(), {})
    forms = len(_pymc_model._compiled)
    for problem in (walk(1, 3.0, gaps=(0, 7, 8)), walk(2, 10.0)):
        sampled, exact = solve(problem, "pymc", 0, draws=2000), solve(problem, "grid")
        error = exact.sd / np.sqrt(sampled.diagnostics["ess_bulk"])
        assert (np.abs(sampled.state - exact.state) < 4 * error).all()
        assert_allclose(sampled.sd, exact.sd, rtol=0.15)
        assert sampled.draws.shape == (4, 2000, 12, 1)
    assert len(_pymc_model._compiled) == forms


def test_the_compiled_density_is_that_of_the_problems_own_model():
    import ctypes

    _pymc_model.compiled_model(walk(), {})
    problem, point = walk(5, 7.0, gaps=(1, 2)), np.random.default_rng(0).normal(size=12)
    compiled, _ = _pymc_model.compiled_model(problem, {})
    gradient, found = np.empty(12), np.empty(1)
    arrays = (a.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for a in (point, gradient, found))
    assert compiled.compiled_logp_func.ctypes(12, *arrays, compiled.user_data.ctypes.data) == 0
    model = problem.to_pymc()
    expected = model.logp().eval({model.value_vars[0]: point[:, None]}, mode="FAST_COMPILE")
    assert found.item() == pytest.approx(expected)


def test_it_draws_until_its_diagnostics_pass(monkeypatch):
    with pytest.warns(UserWarning, match="ESS is below 400; take more draws"):
        assert not solve(walk(), "pymc", 0, draws=50).converged
    monkeypatch.setattr("baselines.pymc_nuts._FIRST_DRAWS", 100)
    estimate = solve(walk(), "pymc", 0)
    assert estimate.converged
    assert estimate.draws.shape[1] in (200, 400, 800)


def test_ctrl_c_stops_the_sampler(monkeypatch):
    from nutpie.sample import _BackgroundSampler as Sampler

    wait = Sampler.wait

    def interrupted(sampler):
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
        return wait(sampler)

    monkeypatch.setattr(Sampler, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(walk(), "pymc", 0, draws=4, tune=10**6)


def test_a_form_is_a_graph_and_its_constants():
    import pymc as pm

    def form(problem, *unknown):
        return _pymc_model.form_of(problem.to_pymc(*unknown))

    smooth = [walk(seed).replace(prior=priors.Gaussian(0, seed)) for seed in (1, 2)]
    assert form(smooth[0]) == form(smooth[1])
    others = [
        form(smooth[0]),
        form(smooth[0].replace(initial="free")),
        form(walk()),
        form(walk(length=13)),
        *(form(walk(), {"prior.beta": pm.HalfNormal.dist(scale)}) for scale in (1, 2)),
    ]
    assert len(set(others)) == len(others)
