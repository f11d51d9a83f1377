"""A quick slice of the stress run, and proof that its oracles can tell a wrong answer."""

import numpy as np
import pytest

from tests.stress import oracles
from tests.stress.draws import draw
from tests.stress.judge import RIGHT, judge
from workbench import Problem, measurements, priors, solve


@pytest.mark.parametrize("number", range(60))
def test_the_first_linear_problems_stay_right(number):
    """These guided the work, so they guard against regressions and say nothing of other seeds."""
    case = draw(number, longest=300)
    assert [v for v in judge(case) if v.outcome != RIGHT] == [], case.title


def test_variances_that_cancel_in_both_sweeps():
    assert {verdict.outcome for verdict in judge(draw(807))} == {RIGHT}


@pytest.mark.parametrize("number", [258, 1065])
def test_rounding_far_below_a_gaussians_sd_is_no_failure(number):
    assert {verdict.outcome for verdict in judge(draw(number))} == {RIGHT}


@pytest.mark.parametrize("number", [911034, 911889])
def test_a_precise_observation_of_a_sum_of_vague_components(number):
    assert {verdict.outcome for verdict in judge(draw(number))} == {RIGHT}


@pytest.mark.parametrize("method", ["admm", "laplace", "fis"])
def test_a_long_forecast_of_a_cubic_keeps_its_digits(method):
    transition, y = np.eye(4) + np.eye(4, k=1), np.full(2000, np.nan)
    y[:300] = np.random.default_rng(0).normal(size=300)
    steps = priors.Gaussian(0, 2.0**-55 * np.outer([1, 2, 1, 2], [1, 2, 1, 2]))
    seen = measurements.Gaussian(y, [1, 0, 0, 0], variance=1e-15)
    path = solve(Problem(seen, steps, transition, "free"), method).state
    carried = np.linalg.matrix_power(transition, 1700) @ path[299]
    np.testing.assert_allclose(path[-1], carried, rtol=1e-10)


@pytest.mark.parametrize(
    ("method", "seen", "covariance"),
    [
        ("laplace", np.r_[:60], np.ones((4, 4)) + np.eye(4)),
        ("fis", np.r_[:60], np.ones((4, 4)) + np.eye(4)),
        ("laplace", np.r_[:30, 370:400], np.outer([1, 2, 1, 2], [1, 2, 1, 2])),
    ],
)
def test_correlated_steps_keep_their_digits_far_from_the_data(method, seen, covariance):
    transition = np.eye(4) + np.eye(4, k=1)
    y = np.full(400, np.nan)
    y[seen] = np.random.default_rng(1).normal(size=60)
    level = measurements.Gaussian(y, [1, 0, 0, 0], variance=1.0)
    path = solve(Problem(level, priors.Gaussian(0, covariance), transition, "free"), method).state
    means, _, _ = oracles.kalman(y, transition, [1, 0, 0, 0], 1.0, covariance, np.inf)
    assert (np.abs(path - means).max(axis=1) < 1e-11 * np.abs(means).max(axis=1)).all()


@pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")
def test_newton_does_not_trust_an_unstable_recursion_through_exact_data():
    transition = np.eye(4) + np.eye(4, k=1)
    y = np.random.default_rng(0).normal(size=300)
    steps = priors.Gaussian(0, 2.0**-30 * np.outer([1, 2, 1, 2], [1, 2, 1, 2]))
    problem = Problem(measurements.Gaussian(y, [1, 0, 0, 0], variance=0), steps, transition, "free")
    found = solve(problem, "laplace")
    assert not found.converged or np.abs(found.state[:, 0] - y).max() < 1e-9


def test_a_large_constant_in_the_loss_of_counts_hides_no_gap():
    assert {verdict.outcome for verdict in judge(draw(70939))} == {RIGHT}


@pytest.mark.parametrize("number", [1, 2, 4])
def test_the_bound_exposes_a_path_that_is_slightly_off(number):
    case = draw(number, longest=300)
    estimate = solve(case.problem)
    on_levels, on_steps = estimate._resume.multipliers
    bound = oracles.Trend(case, on_levels[:, 0], on_steps[:, -1])
    gap, objective = bound.gap(estimate.state * 1.05)
    assert gap > 1e-6 * objective


def test_the_decimal_smoother_agrees_with_statsmodels_exact_diffuse_one():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = np.random.default_rng(0).normal(size=30).cumsum()
    y[7] = np.nan
    theirs = UnobservedComponents(y, "lltrend", use_exact_diffuse=True).smooth([0.5, 0.2, 0])
    means, sds, _ = oracles.kalman(y, [[1, 1], [0, 1]], [1, 0], 0.5, np.diag([0.2, 0]), np.inf)
    np.testing.assert_allclose(means, theirs.smoothed_state.T, atol=1e-9)
    np.testing.assert_allclose(sds**2, np.diagonal(theirs.smoothed_state_cov), atol=1e-9)
