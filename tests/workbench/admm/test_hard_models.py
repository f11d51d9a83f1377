"""Stiff and exact constraints, on which normal equations give wrong answers that look right."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.stress import oracles
from workbench import (
    ConvergenceWarning,
    Declined,
    Problem,
    cross_validate,
    measurements,
    priors,
    solve,
    toolkit,
)

SMOOTH = pytest.mark.parametrize("method", ["admm", "laplace"])


def noise(seed, length):
    return np.random.default_rng(seed).normal(size=length)


def sine(length):
    return np.sin(4 * np.pi * np.linspace(0, 1, length))


def trend_filter(y, degree, beta, kind=measurements.Gaussian):
    identity = np.eye(degree + 1)
    prior = priors.L1([np.inf] * degree + [beta])
    return Problem(kind(y, gain=identity[0]), prior, identity + np.eye(degree + 1, k=1), "free")


@pytest.mark.parametrize(
    ("degree", "length", "beta", "optimum"),
    [
        (3, 300, 1.2e6, 69.05406),
        (3, 500, 1e7, 111.26499),
        (3, 1000, 1e6, 49.31704),
        (2, 2000, 1e7, 490.5588),
        (1, 10_000, 3e5, 1832.0219),
    ],
)
def test_trend_filters(degree, length, beta, optimum):
    y = sine(length) + 0.3 * noise(0, length)
    estimate = solve(trend_filter(y, degree, beta))
    level = estimate.state[:, 0]
    by_level = np.sum((level - y) ** 2) / 2 + beta * np.abs(np.diff(level, degree + 1)).sum()
    assert estimate.objective == pytest.approx(optimum, rel=2e-7)
    assert by_level == pytest.approx(optimum, rel=1e-6)
    assert estimate.diagnostics["optimality_gap"] <= 1e-7 * estimate.objective * 1.001


def test_a_poisson_trend_filter_with_empty_bins():
    y = np.histogram(noise(201, 500), 99)[0]
    estimate = solve(trend_filter(y, 2, 1e-3, measurements.Poisson))
    assert estimate.objective == pytest.approx(-587.235, abs=1e-3)


def test_cross_validation_of_a_cubic_filter():
    found = cross_validate(trend_filter(sine(200) + 0.3 * noise(0, 200), 3, 1.0))
    assert_allclose(found.losses[:3].sum(axis=1), [44.7, 33.7, 19.7], atol=0.06)
    assert np.sqrt(np.mean((found.estimate.state[:, 0] - sine(200)) ** 2)) < 0.11


@SMOOTH
@pytest.mark.parametrize("gap", [1e-7, 1e-9, 0])
def test_nearly_tied_times(method, gap):
    gaps = np.where(np.arange(50) == 25, gap, 1.0)
    times, ones = gaps.cumsum() - 1, np.ones(50)
    spread = 0.1 * np.array([[gaps**3 / 3, gaps**2 / 2], [gaps**2 / 2, gaps]]).transpose(2, 0, 1)
    problem = Problem(
        measurements.Gaussian(10 * np.sin(times / 5) + noise(0, 50), [1, 0]),
        priors.Gaussian(0, spread),
        np.array([[ones, gaps], [0 * ones, ones]]).transpose(2, 0, 1),
        priors.Gaussian(0, 100),
    )
    estimate = solve(problem, method)
    assert estimate.state[25, 0] == pytest.approx(-9.8122, abs=1e-4)
    assert_allclose(estimate.sd[25], estimate.sd[24], rtol=1e-6)


@SMOOTH
@pytest.mark.parametrize("tiny", [0, 1e-16, 1e-30])
def test_hodrick_and_prescott(method, tiny):
    from statsmodels.datasets import macrodata
    from statsmodels.tsa.filters.hp_filter import hpfilter

    y = np.log(macrodata.load().data["realgdp"].to_numpy())
    prior = priors.Gaussian(0, [tiny, 1 / 129_600])
    problem = Problem(measurements.Gaussian(y, [1, 0]), prior, [[1, 1], [0, 1]], "free")
    assert_allclose(solve(problem, method).state[:, 0], hpfilter(y, 129_600)[1], atol=1e-8)


@SMOOTH
@pytest.mark.parametrize(
    ("transition", "ahead"),
    [([[1.1, 1], [0, 0.5]], 200), ([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], 1000)],
)
def test_a_forecast_is_the_transitions_power(method, transition, ahead):
    y, gain = noise(0, 100).cumsum(), np.eye(len(transition))[0]
    past, whole = (
        solve(
            Problem(
                measurements.Gaussian(data, gain),
                priors.Gaussian(0, 0.01),
                transition,
                priors.Gaussian(),
            ),
            method,
        )
        for data in (y, np.r_[y, np.full(ahead, np.nan)])
    )
    expected = np.linalg.matrix_power(np.array(transition), ahead) @ past.state[-1]
    assert_allclose(whole.state[-1], expected, rtol=1e-9, atol=1e-12)
    if ahead == 200:
        assert whole.state[-1, 0] == pytest.approx(2.493e9, rel=1e-3)


def test_a_fixed_rho_that_stalls_in_a_forecast_says_so():
    y = np.r_[noise(0, 100).cumsum(), np.full(200, np.nan)]
    problem = Problem(
        measurements.Gaussian(y, [1, 0]), priors.Gaussian(0, 0.01), [[1.1, 1], [0, 0.5]]
    )
    with pytest.warns(ConvergenceWarning, match="above the optimum"):
        solve(problem, rho=1.0, tol=1e-4, max_iter=300)


SEASONS = np.eye(4, k=-1)
SEASONS[:2] = [[1, 0, 0, 0], [0, -1, -1, -1]]
EXACT = {  # transition, gain, noise variance, step covariance, first variance
    "fixed seasons": (SEASONS, [1, 1, 0, 0], 0.3, np.diag([0.1, 0, 0, 0]), np.inf),
    "autoregression": ([[1.04, -0.25], [1, 0]], [1, 0], 0, np.diag([0.5, 0]), 2.0),
    "moving average": ([[0.5, 1], [0, 0]], [1, 0], 0, np.outer([1, 0.5], [1, 0.5]), 1.0),
    "not invertible": ([[0.5, 1], [0, 0]], [1, 0], 0, np.outer([1, 2.0], [1, 2.0]), 1.0),
    "known start": ([[0.9]], [1], 0.5, np.eye(1), 0),
    "constant": ([[1]], [1], 0.5, np.zeros((1, 1)), np.inf),
    "exact walk": ([[1]], [2], 0, np.eye(1), np.inf),
    "nearly exact sum": (np.eye(2) * [1, 0.5], [1, 1], 1e-28, np.eye(2), 1.0),
}


@SMOOTH
@pytest.mark.parametrize("name", EXACT)
def test_variances_of_zero(method, name):
    transition, gain, variance, spread, first = EXACT[name]
    y = np.where(np.arange(90) % 11 == 5, np.nan, noise(1, 90).cumsum())
    initial = "free" if first == np.inf else priors.Gaussian(0, first)
    measured = measurements.Gaussian(y, gain, variance=variance)
    problem = Problem(measured, priors.Gaussian(0, spread), transition, initial)
    means, sds, log_likelihood = oracles.kalman(y, *EXACT[name])
    estimate = solve(problem, method)
    assert_allclose(estimate.state, means, atol=1e-9)
    assert_allclose(estimate.sd, sds, atol=1e-9)
    assert np.isfinite(estimate.objective)
    if method == "laplace":
        assert estimate.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)


def test_an_exact_observation_that_is_repeated_counts_once():
    def evidence(y, gaps):
        steps = priors.Gaussian(0, np.reshape(gaps, (-1, 1, 1)))
        return solve(Problem(measurements.Gaussian(y, variance=0), steps), "laplace").log_likelihood

    assert evidence([1, 3, 3, 2], [1, 2, 0, 1]) == pytest.approx(evidence([1, 3, 2], [1, 2, 1]))


@SMOOTH
def test_pins_that_contradict_each_other(method):
    problem = Problem(measurements.Gaussian([1, 2], variance=0), priors.Gaussian(0, 0), 1, "free")
    with pytest.warns(ConvergenceWarning, match="contradict"):
        solve(problem, method)
    with pytest.raises(Declined, match="zero"):
        problem.gradient([1, 2])


def test_only_a_users_term_is_blamed():
    class Broken:
        def value(self, w):
            return 0.0

        def prox(self, v, rho):
            return v * np.nan

    y = np.r_[1.0, np.full(400, np.nan)]
    with pytest.warns(ConvergenceWarning, match="you wrote"):
        solve(Problem(measurements.Gaussian(y), Broken()))
    with pytest.warns(ConvergenceWarning, match="double precision") as caught:
        solve(Problem(measurements.Gaussian(y), priors.Gaussian(), 10.0))
    assert "you wrote" not in str(caught[-1].message)


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4])
def test_the_gap_covers_the_distance_to_the_optimum(tol):
    estimate = solve(trend_filter(sine(1000) + 0.3 * noise(0, 1000), 3, 1e6), tol=tol)
    gap, allowed = estimate.diagnostics["optimality_gap"], estimate.diagnostics["allowed_gap"]
    assert estimate.objective - 49.317042 <= 1.1 * gap <= 1.1 * allowed
    assert allowed == pytest.approx(tol * estimate.objective, rel=1e-3)


@SMOOTH
def test_collinear_regressors_are_noted(method):
    measured = measurements.Gaussian(noise(0, 20), [1, 2])
    estimate = solve(Problem(measured, priors.Gaussian(0, 0), initial="free"), method)
    assert estimate.sd is None
    assert "other paths" in estimate.note


def test_a_variance_that_outgrows_double_precision_is_not_given_as_zero():
    # An exactly seen moving average with theta = 2 leaves its last innovation an sd of sqrt(3).
    y, spread = np.random.default_rng(1).normal(size=500), priors.Gaussian(0, [[1, 2], [2, 4]])
    seen, start = measurements.Gaussian(y, [1, 0], variance=0), priors.Gaussian(0, 4)
    problem = Problem(seen, spread, [[0.5, 1], [0, 0]], start)
    exact, found = solve(problem, "fis"), solve(problem)
    assert exact.sd[-1, 1] == pytest.approx(np.sqrt(3))
    assert found.objective == pytest.approx(problem.objective(exact.state), rel=1e-7)
    assert found.sd is None
    with pytest.raises(ValueError, match="use fis"):
        solve(problem, "laplace")


def collinear(seed, length, kind, prior, columns=3):
    x = noise(seed, length)
    inputs = np.c_[np.ones(length), x, 0.3 * x + 0.7][:, None, :columns]
    return Problem(kind(1 + 2 * x + noise(seed + 100, length), gain=inputs), prior, initial="free")


@pytest.mark.parametrize("kind", [measurements.Laplace, measurements.Huber, measurements.Gaussian])
@pytest.mark.parametrize("level", [np.inf, 1])
def test_a_collinear_regressor_changes_nothing_and_is_noted(kind, level):
    for seed, length in [*((seed, 60) for seed in range(8)), (0, 1000)]:
        betas = [level, np.inf, np.inf]
        without = solve(collinear(seed, length, kind, priors.L1(betas[:2]), columns=2))
        estimate = solve(collinear(seed, length, kind, priors.L1(betas)))
        assert estimate.objective == pytest.approx(without.objective, rel=1e-6)
        assert "as probable" in estimate.note
        assert not without.note


def test_states_that_cancel_to_their_rounding_are_not_converged():
    problem = collinear(0, 60, measurements.Huber, priors.Gaussian(0, 0))
    with pytest.warns(ConvergenceWarning, match="ran off"):
        solve(problem, start=np.full(problem.shape, [7e15, 3e15, -1e16]))


@SMOOTH
def test_a_free_start_long_before_the_data_is_not_converged(method):
    def posed(y):
        steps = priors.Gaussian(0, [0, 0, 0, 1e-6])
        transition = 0.8 * np.eye(4) + np.eye(4, k=1)
        return Problem(measurements.Gaussian(y, [1, 0, 0, 0]), steps, transition, "free")

    alone = solve(posed(noise(0, 60)), method)
    assert alone.objective == pytest.approx(22.477833)
    with pytest.warns(ConvergenceWarning, match="ran off"):
        late = solve(posed(np.r_[np.full(200, np.nan), noise(0, 60)]), method)
    assert_allclose(late.state[200:], alone.state, atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_an_exact_channel_informs_only_the_components_that_it_sees():
    problem = Problem(measurements.Gaussian([1, 2, 3], gain=[1, 0], variance=0), priors.Gaussian())
    assert toolkit.approximate(problem).information[0].tolist() == [[np.inf, 0], [0, 0]]


@pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")
@pytest.mark.parametrize("method", ["admm", "laplace", "ep"])
@pytest.mark.parametrize("length", [40, 260, 300, 500])
def test_exact_data_under_an_unstable_recursion_are_met_or_it_says_so(method, length):
    y = np.random.default_rng(0).normal(size=length)
    steps = priors.Gaussian(0, 2.0**-30 * np.outer([1, 2, 1, 2], [1, 2, 1, 2]))
    seen = measurements.Gaussian(y, [1, 0, 0, 0], variance=0)
    problem = Problem(seen, steps, np.eye(4) + np.eye(4, k=1), "free")
    try:
        found = solve(problem, method)
    except Declined:
        found = None
    if length == 40 or (found and found.converged):
        assert_allclose(found.state, solve(problem, "fis").state, atol=1e-5)
