"""grid against closed forms and plain integration; the samplers against grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from simulators import ssml
from tests.oracles import linear_gaussian
from workbench import Problem, measurements, priors, solve


@pytest.mark.parametrize("method", ["grid", "statsmodels"])
def test_a_closed_form(method):
    shape = (15, 1 if method == "grid" else 3, 2)
    problem, state, sd, log_likelihood = linear_gaussian(
        np.random.default_rng(1), *shape, varying=False
    )
    estimate = solve(problem, method)
    assert_allclose([estimate.state, estimate.sd], [state, sd], atol=1e-5)
    assert estimate.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.parametrize("symmetric", [False, True])
def test_grid_keeps_the_point_mass(symmetric):
    y, prior = np.array([0.1, 0.9, 0.7]), priors.JumpMixture(0.7, 0.25, symmetric)
    paths = prior.sample(np.random.default_rng(0), (1_000_000, 3)).cumsum(axis=1)
    weights = np.exp(-np.sum((y - paths) ** 2, axis=1) / 0.5) / (np.pi / 2) ** 1.5
    estimate = solve(Problem(measurements.Gaussian(y, variance=0.25), prior), "grid")
    assert_allclose(estimate.state[:, 0], weights @ paths / weights.sum(), atol=3e-3)
    assert estimate.log_likelihood == pytest.approx(np.log(weights.mean()), abs=5e-3)


@pytest.mark.parametrize("noise", [0.1, 1.0, 10.0])
def test_grid_draws_a_gaussian_walk(noise):
    y, steps = np.random.default_rng(0).normal(size=12).cumsum(), np.eye(12) - np.eye(12, k=-1)
    problem = Problem(measurements.Gaussian(y, variance=noise), priors.Gaussian())
    paths = solve(problem, "grid", seed=0, draws=100_000).draws[0, :, :, 0]
    covariance = np.linalg.inv(steps.T @ steps + np.eye(12) / noise)
    for sums in (np.eye(12), steps, np.tri(12)):
        sd = np.sqrt(np.diag(sums @ covariance @ sums.T))
        assert_allclose((paths.mean(axis=0) - covariance @ y / noise) @ sums.T / sd, 0, atol=0.015)
        assert_allclose((paths @ sums.T).std(axis=0), sd, rtol=0.01)
    assert len(np.unique(paths[:, 5] - paths[:, 4])) == len(paths)
    with pytest.raises(ValueError, match="no path to draw"):
        solve(problem, "grid", lag=1, draws=10)


@pytest.mark.parametrize(
    ("symmetric", "carry", "drift"),
    [(False, 1, 0), (True, 1, 0), (False, 1, 0.13), (False, 0.9, 0)],
)
def test_grid_draws_exact_rests_between_jumps(symmetric, carry, drift):
    y, prior = np.array([0.1, 0.9, 0.7, 0.8]), priors.JumpMixture(0.7, 0.25, symmetric)
    to_steps = np.eye(4) - carry * np.eye(4, k=-1)
    exact = prior.sample(np.random.default_rng(0), (1_000_000, 4))
    weights = np.exp(-np.sum((y - (exact + drift) @ np.linalg.inv(to_steps).T) ** 2, axis=1) / 0.5)
    weights /= weights.sum()
    problem = Problem(measurements.Gaussian(y, variance=0.25), prior, carry, drift=drift)
    steps = solve(problem, "grid", seed=0, draws=50_000).draws[0, :, :, 0] @ to_steps.T - drift
    rests = np.abs(steps) <= (0 if (carry, drift) == (1, 0) else 1e-14)
    assert_allclose(rests.mean(axis=0), weights @ (exact == 0), atol=0.025)
    assert_allclose(np.mean(steps**2, axis=0), weights @ exact**2, rtol=0.04)
    assert symmetric or steps.min() > -1e-14


def test_the_likelihood_of_counts_keeps_its_constants():
    x = np.linspace(-8, 8, 20_001)
    density = (
        stats.norm.pdf(x)
        * stats.binom.pmf(2, 5, special.expit(x))
        * stats.poisson.pmf(3, 2 * np.exp(x))
    )
    problem = Problem(
        measurements.Binomial([2], 5) + measurements.Poisson([3], 2), priors.Gaussian()
    )
    expected = np.log(density.sum() * (x[1] - x[0]))
    assert solve(problem, "grid").log_likelihood == pytest.approx(expected, abs=1e-5)
    assert solve(problem, "laplace").log_likelihood == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("lag", [0, 2, 30])
@pytest.mark.parametrize("method", ["fis", "grid"])
def test_a_lag_is_smoothing_on_the_data_so_far(method, lag):
    y = np.random.default_rng(0).normal(size=8)
    problem = Problem(measurements.Gaussian(y), priors.Gaussian(0.1, 0.5), 0.9)
    estimate = solve(problem, method, lag=lag)
    for n in range(8):
        exact = solve(problem.replace(measurement=measurements.Gaussian(y[: n + lag + 1])))
        assert_allclose(
            [estimate.state[n], estimate.sd[n]], [exact.state[n], exact.sd[n]], atol=1e-5
        )


@pytest.mark.parametrize("method", ["smc", "smc-guided"])
@pytest.mark.parametrize("simulate", [ssml.gaussian, ssml.sparse])
def test_particles_against_grid(method, simulate):
    problem, _ = simulate(np.random.default_rng(2), 15)
    filtered = method == "smc" and simulate is ssml.sparse
    exact = solve(problem, "grid", lag=0 if filtered else None)
    runs = [solve(problem, method, seed, particles=500) for seed in range(10)]
    for values, expected in [
        (np.array([run.state for run in runs]), exact.state),
        (np.array([run.log_likelihood for run in runs]), exact.log_likelihood),
    ]:
        error = values.std(axis=0, ddof=1) / np.sqrt(len(runs))
        assert (np.abs(values.mean(axis=0) - expected) < 5 * error + 2e-3).all()
    assert (runs[0].note == "filter only") == filtered


@pytest.mark.parametrize("method", ["smc", "smc-guided"])
def test_particles_on_a_vector_state(method):
    y = np.random.default_rng(0).normal(size=(6, 2))
    spread, turn = [[0.5, 0.2], [0.2, 0.4]], [[0.8, 0.3], [-0.3, 0.8]]
    problem = Problem(measurements.Gaussian(y), priors.Gaussian(0, spread), turn)
    assert_allclose(solve(problem, method, 0, particles=1500).state, solve(problem).state, atol=0.1)


def test_covariances_of_a_sum_that_is_seen_once():
    seen = measurements.Gaussian([0.4], gain=[1.0, 1.0], variance=0.5)
    problem = Problem(seen, priors.Gaussian(0, [1.0, 4.0]))
    exact = [np.linalg.inv(np.diag([1, 1 / 4]) + 1 / 0.5)]
    assert_allclose(solve(problem, "statsmodels").covariance, exact)
    for lag in (None, 0):
        found = solve(problem, "smc", 0, particles=20_000, lag=lag)
        assert_allclose(found.covariance, exact, rtol=0.06)


def test_weights_do_not_underflow():
    from baselines._particles import Bootstrap, run

    class Unlikely(Bootstrap):
        def M0(self, count):
            return np.array([[1.0], [0.0]])

        def logG(self, time, before, states):
            return np.array([-1000.0, -1001.0])

    model = Unlikely(
        Problem(measurements.Gaussian([0.0]), priors.Gaussian()), np.random.default_rng(0)
    )
    assert run(model, 2, 1.0, 0).state.item() == pytest.approx(0.7311, abs=1e-4)
