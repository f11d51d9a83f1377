"""Particle smoothers and particle MCMC against exact posteriors, and their reports of collapse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simulators import ssml
from workbench import ConvergenceWarning, Declined, Problem, measurements, priors, solve, toolkit
from workbench.harness import _conformance, check_method

Y = np.random.default_rng(0).normal(size=10).cumsum() / 2
SEEN = measurements.Gaussian(Y, variance=0.3)


@pytest.mark.parametrize(
    "problem",
    [
        ssml.sparse(np.random.default_rng(2), 20)[0],
        Problem(SEEN, priors.JumpMixture(0.6, 0.3, symmetric=True), 0.9),
    ],
)
def test_the_smoother_approaches_grid_through_a_point_mass(problem):
    exact = solve(problem, "grid")
    runs = [solve(problem, "smc-smoother", seed, particles=1000) for seed in range(12)]
    found = np.array([[run.state, run.sd] for run in runs])
    error = found.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert (np.abs(found.mean(axis=0) - [exact.state, exact.sd]) < 5 * error + 1e-3).all()
    assert (error[0] < 0.03 * exact.sd.max()).all()


def test_its_draws_keep_steps_of_exactly_zero():
    prior = priors.JumpMixture(0.6, 0.3, symmetric=True)
    steps = prior.sample(np.random.default_rng(0), (400_000, 4))
    weights = np.exp(-np.sum((Y[:4] - steps.cumsum(axis=1)) ** 2, axis=1) / 0.6)
    problem = Problem(SEEN.replace(y=Y[:4]), prior)
    (paths,) = solve(problem, "smc-smoother", 0, particles=20_000).draws[..., 0]
    still = (np.diff(paths, prepend=0) == 0).mean(axis=0)
    assert_allclose(still, weights @ (steps == 0) / weights.sum(), atol=0.015)


@pytest.mark.parametrize("variance", [[0.0, 0.05], [[0.05, 0.05], [0.05, 0.05]]])
def test_zero_variances_in_the_steps(variance):
    problem = Problem(
        SEEN.replace(gain=[1.0, 0.0]),
        priors.Gaussian(0, variance),
        [[1, 1], [0, 1]],
        priors.Gaussian(0, 0.5),
    )
    found, exact = solve(problem, "smc", 0, particles=10_000), solve(problem, "laplace")
    assert_allclose([found.state, found.sd], [exact.state, exact.sd], atol=0.04)


@pytest.mark.parametrize("method", ["smc", "smc-guided", "smc-smoother"])
def test_an_exact_observation_is_declined(method):
    with pytest.raises(Declined, match="no noise"):
        solve(Problem(SEEN.replace(variance=0.0), priors.Gaussian()), method)


STAIR = measurements.Gaussian([0.0] * 10 + [3.0] * 10, variance=0.01)
FIXED = Problem(
    measurements.Gaussian(np.random.default_rng(0).normal(size=200)),
    priors.Gaussian(0, 0.0),
    initial=priors.Gaussian(0, 25),
)


@pytest.mark.parametrize("method", ["smc", "smc-smoother"])
@pytest.mark.parametrize(
    "problem",
    [Problem(STAIR, priors.Gaussian(0, 0.1)), Problem(STAIR, priors.JumpMixture()), FIXED],
)
def test_a_collapse_is_not_converged(method, problem):
    rival = "ep" if isinstance(problem.prior, priors.JumpMixture) else "smc-guided"
    with pytest.warns(ConvergenceWarning, match=f"collapsed.*use more particles, or {rival}"):
        assert not solve(problem, method, 0).converged


@pytest.mark.parametrize("method", ["smc", "smc-smoother"])
@pytest.mark.parametrize("slope", [0.1, -0.1])
@pytest.mark.parametrize(
    "prior", [priors.Gaussian(0, 1e-3), priors.L1(100), priors.JumpMixture(0.9, 0.01, True)]
)
def test_a_cloud_that_falls_behind_is_not_converged(method, slope, prior):
    y = slope * np.arange(100) + np.random.default_rng(0).normal(size=100)
    problem = Problem(measurements.Gaussian(y), prior, initial=priors.Gaussian())
    with pytest.warns(ConvergenceWarning, match="fell behind|collapsed"):
        estimate = solve(problem, method, 0)
    right = solve(problem, "ep")
    assert (np.abs(estimate.state - right.state) / right.sd).max() > 3
    assert solve(problem.simulate(np.random.default_rng(1))[0], method, 0).converged


def test_paths_that_collapse_on_the_way_back_are_not_converged():
    # Steps this small tie each particle to its own ancestor, while the weights stay sound.
    seen = measurements.Gaussian(np.random.default_rng(0).normal(size=200))
    problem = Problem(seen, priors.Gaussian(0, 1e-14), initial=priors.Gaussian(0, 1))
    with pytest.warns(ConvergenceWarning, match="paths collapsed"):
        assert solve(problem, "smc", 0, particles=20).sd.min() < 0.01  # against a true 0.07


def test_the_remedy_for_jumps_works():
    estimate = solve(Problem(STAIR, priors.JumpMixture()), "ep")
    assert_allclose(estimate.state[:, 0], np.repeat([0, 3], 10), atol=0.05)


def test_the_remedy_works():
    estimate = solve(Problem(STAIR, priors.Gaussian(0, 0.1)), "smc-guided", 0, particles=1000)
    assert [estimate.state[10, 0], estimate.sd[10, 0]] == pytest.approx([2.77, 0.09], abs=0.02)


@pytest.mark.parametrize("method", ["smc", "smc-guided", "smc-smoother"])
def test_the_papers_series_do_not_collapse(method):
    for seed in range(5):
        for simulate in (ssml.gaussian, ssml.sparse):
            assert solve(simulate(np.random.default_rng(seed))[0], method, seed).converged


def test_the_compiled_filter_is_unbiased():
    turn = [[0.8, 0.3], [-0.3, 0.8]]
    problem = Problem(SEEN.replace(gain=[1.0, 0.5]), priors.Gaussian(0.1, [0.3, 0.2]), turn)
    rng, exact = np.random.default_rng(0), solve(problem, "laplace")
    logs, paths = zip(
        *(toolkit.particle_filter(problem, rng, 30) for _ in range(3000)), strict=True
    )
    ratios = np.exp(np.array(logs) - exact.log_likelihood)
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))
    assert_allclose(np.average(paths, axis=0, weights=ratios), exact.state, atol=0.08)


def test_particle_mcmc_against_quadrature():
    problem, prior = Problem(SEEN, priors.Gaussian(0, [1.0])), stats.expon(scale=2)
    variances = prior.ppf((np.arange(100) + 0.5) / 100)
    given = [solve(problem.replace(prior=priors.Gaussian(0, v)), "fis") for v in variances]
    weights = np.exp([each.log_likelihood for each in given])
    estimate = solve(problem, "pmmh", 0, unknown={"prior.variance[0]": prior}, draws=600)
    drawn = np.log(estimate.metadata["parameters"]["prior.variance[0]"])
    error = 4 / np.sqrt(estimate.diagnostics["ess_bulk"])
    expected = np.average(np.log(variances), weights=weights)
    assert drawn.mean() == pytest.approx(expected, abs=error * drawn.std())
    spread = np.sqrt(np.average((np.log(variances) - expected) ** 2, weights=weights))
    assert drawn.std() == pytest.approx(spread, rel=0.12)
    states = np.average([each.state for each in given], axis=0, weights=weights)
    assert (np.abs(estimate.state - states) < error * estimate.sd).all()


def test_particle_mcmc_conforms(monkeypatch):
    cases = [case for case in _conformance._problems() if case[0] in ("jump mixture", "spectrum")]
    monkeypatch.setattr(_conformance, "_problems", cases.__iter__)
    unknown = {"transition": stats.uniform()}
    assert "jump mixture" in check_method("pmmh", unknown=unknown, draws=4, tune=20, particles=5)
