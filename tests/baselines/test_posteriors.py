"""grid against closed forms and plain integration; the samplers against grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from baselines import _pymc_model
from simulators import heavy_tails, linear, ssml
from tests.oracles import linear_gaussian
from workbench import Problem, measurements, priors, solve
from workbench.harness import _conformance, check_method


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


def test_pymc_conforms_and_agrees_with_grid_compiling_once(monkeypatch):
    # Each form of problem costs a compilation, so one form is sampled; the next test has the rest.
    cases = {
        kind: p for kind, p in _conformance._problems() if kind in ("sparse steps", "jump mixture")
    }
    monkeypatch.setattr(_conformance, "_problems", cases.items)
    assert check_method("pymc", draws=50) == ["sparse steps"]
    compiled = _pymc_model.compiled_model.cache_info().misses
    for beta in (3, 10):
        problem = cases["sparse steps"].replace(prior=priors.L1(beta))
        sampled, exact = solve(problem, "pymc", 0, draws=2000), solve(problem, "grid")
        error = exact.sd / np.sqrt(sampled.diagnostics["ess_bulk"])
        assert (np.abs(sampled.state - exact.state) < 4 * error).all()
        assert_allclose(sampled.sd, exact.sd, rtol=0.15)
    assert _pymc_model.compiled_model.cache_info().misses == compiled
    with pytest.warns(UserWarning, match="take more draws"):
        assert not solve(problem, "pymc", 0, draws=20).converged


@pytest.mark.parametrize(
    "simulate",
    [
        ssml.gaussian,
        lambda rng: linear_gaussian(rng, 5, 3, 2),
        lambda rng: linear.few_components(rng, 5),
        lambda rng: linear.switching(rng, 5),
        heavy_tails.outliers,
        lambda rng: [heavy_tails.outliers(rng)[2]["huber"].replace(initial="free")],
    ],
)
def test_pymcs_density_is_the_problems(simulate):
    import pymc
    import pytensor

    rng = np.random.default_rng(0)
    problem = simulate(rng)[0]
    form, data = _pymc_model.describe(problem)
    with (
        pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"),
        _pymc_model.model_of(form) as model,
    ):
        pymc.set_data(data)
        outputs = [model.logp(), *model.replace_rvs_by_values([model["states"]])]
        evaluate = pytensor.function(model.value_vars, outputs)
    (a, first), (b, second) = (evaluate(rng.normal(size=problem.shape) / 3) for _ in range(2))
    assert a - b == pytest.approx(problem.objective(second) - problem.objective(first))
