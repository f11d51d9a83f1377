"""A first state that is free in some components only."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from workbench import Declined, Nonlinear, Online, Problem, fit, priors, solve, toolkit
from workbench import measurements as m

Y = 300 + np.random.default_rng(2).normal(size=25).cumsum()
GAIN = np.array([1.0, 0.5, 1.0])
CARRY = np.array([[0.7, 0.1, 0], [0, 0.4, 0], [0, 0, 1]])
STEPS = np.diag([0.5, 0.2, 0.3])
MEAN = np.array([0.4, 0.1, -7.0])
STARTS = {
    "diagonal": [1.5, 0.6, np.inf],
    "correlated": [[1.5, 0.7, 0], [0.7, 0.6, 0], [0, 0, np.inf]],
}


def level_and_cycles(start="correlated"):
    first = priors.Gaussian(MEAN, STARTS[start])
    return Problem(m.Gaussian(Y, gain=GAIN), priors.Gaussian(0, STEPS.diagonal()), CARRY, first)


def exactly_diffuse(start="correlated"):
    """By statsmodels."""
    given = np.array(STARTS[start])
    given = np.diag(given) if given.ndim == 1 else given
    model = KalmanSmoother(1, 3, design=GAIN, obs_cov=[[1.0]], transition=CARRY, state_cov=STEPS)
    model["selection"] = np.eye(3)
    model.bind(Y.copy())
    known, diffuse = np.nan_to_num(given, posinf=0), np.isinf(given).astype(float)
    model.initialize(Initialization.from_components(3, MEAN, Pstar=known, Pinf=diffuse))
    model.filter_univariate = True
    return model.smooth()


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("method", ["admm", "laplace", "ep", "fis", "cvxpy"])
def test_it_is_statsmodels_exact_diffuse_start(method, start):
    found, expected = solve(level_and_cycles(start), method), exactly_diffuse(start)
    assert_allclose(found.state, expected.smoothed_state.T, atol=1e-5)
    if method != "cvxpy":
        assert_allclose(found.sd**2, np.diagonal(expected.smoothed_state_cov), rtol=1e-6)
    if method in ("laplace", "ep", "fis"):
        assert found.log_likelihood == pytest.approx(expected.llf + math.log(2 * math.pi) / 2)


def test_residuals_online_and_a_nonlinear_twin_agree_with_it():
    problem, expected = level_and_cycles(), exactly_diffuse()
    errors = expected.forecasts_error[0] / np.sqrt(expected.forecasts_error_cov[0, 0])
    assert_allclose(problem.residuals()[:, 0], np.r_[np.nan, errors[1:]], atol=1e-8)
    online = Online(problem.prior, CARRY, initial=problem.initial, lag=2)
    latest = [online.update(m.Gaussian([y], gain=GAIN)) for y in Y][-1]
    assert_allclose(latest.state, expected.smoothed_state.T[-3:], atol=1e-6)
    curved = problem.replace(transition=Nonlinear(lambda n, x: x @ CARRY.T, 3))
    assert_allclose(solve(curved, "ep").state, expected.smoothed_state.T, atol=1e-5)


@pytest.mark.parametrize(
    "method", ["smc", "smc-guided", "particle-gibbs", "extended", "statsmodels", "fis-em"]
)
def test_what_needs_a_law_for_it_declines(method):
    with pytest.raises(Declined, match="free in"):
        solve(level_and_cycles(), method)


def test_simulate_holds_the_free_component_and_draws_the_others():
    problem, rng = level_and_cycles(), np.random.default_rng(0)
    firsts = np.array([problem.simulate(rng)[1][0] for _ in range(100)])
    assert_allclose(firsts[:, 2], exactly_diffuse().smoothed_state[2, 0])
    assert_allclose(np.cov(firsts[:, :2].T), [[1.5, 0.7], [0.7, 0.6]], rtol=0.35)


@pytest.mark.parametrize("centred", [True, False])
def test_pymc_has_its_density(centred, interpreted_pytensor):
    problem = level_and_cycles()
    model = problem.to_pymc(centred=centred)
    logp = model.compile_fn(model.logp())
    paths = solve(problem, "fis", 0, draws=2).draws[0]

    def point(x):
        if centred:
            return {"states": x}
        return {"first_state": x[:1], "steps_raw": problem.steps(x)[1:] / STEPS.diagonal() ** 0.5}

    change = problem.objective(paths[0]) - problem.objective(paths[1])
    assert logp(point(paths[1])) - logp(point(paths[0])) == pytest.approx(change)


def test_fit_learns_beside_it():
    problem, free = level_and_cycles("diagonal"), ["prior.variance[2]"]
    vague = problem.replace(initial=priors.Gaussian(MEAN, [1.5, 0.6, 1e12]))
    assert fit(problem, free).parameters == pytest.approx(fit(vague, free).parameters, rel=1e-3)
    with pytest.raises(ValueError, match="start it finite"):
        fit(problem, ["initial.variance"])
    with pytest.raises(ValueError, match="offsets and the first state are not identifiable"):
        fit(problem, ["measurement.offset"])


def test_an_offset_that_no_shift_can_mimic_is_learnt():
    regressor = np.linspace(1, 2, 25)
    seen = m.Gaussian(Y, gain=regressor[:, None, None])
    found = fit(Problem(seen, priors.Gaussian(0, 0), initial="free"), ["measurement.offset"])
    assert found.parameters["measurement.offset"] == pytest.approx(np.polyfit(regressor, Y, 1)[1])


def test_only_a_free_component_can_run_away():
    zeros, walk = m.Poisson(np.zeros(5), gain=[1, 0]), priors.Gaussian()
    with pytest.raises(Declined, match="no finite optimum"):
        toolkit.require_optimum(Problem(zeros, walk, initial=priors.Gaussian(0, [np.inf, 1])))
    toolkit.require_optimum(Problem(zeros, walk, initial=priors.Gaussian(0, [1, np.inf])))


def test_infinite_variances_belong_to_initial_alone():
    problem, loose = level_and_cycles(), priors.Gaussian(0, [1, np.inf, 1])
    for variance in (np.inf, [np.inf] * 3, np.diag([np.inf] * 3)):
        assert problem.replace(initial=priors.Gaussian(0, variance)).initial == "free"
    for name in ("prior", "state_penalty"):
        with pytest.raises(ValueError, match=rf"{name}.variance\[1\] is inf.*only initial"):
            problem.replace(**{name: loose})
    with pytest.raises(ValueError, match="is inf"):
        m.Gaussian(Y, variance=np.inf)
    with pytest.raises(ValueError, match="shape"):
        problem.replace(initial=priors.Gaussian(0, [np.inf] * 2))
    for variance in ([[np.inf, 0.1], [0.1, 1]], [[1, np.inf], [np.inf, 1]]):
        with pytest.raises(ValueError, match="zero beside an infinite variance"):
            priors.Gaussian(0, variance)
