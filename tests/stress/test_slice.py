"""A quick slice of the stress run, and proof that its oracles can tell a wrong answer."""

import numpy as np
import pytest

from tests.stress import oracles
from tests.stress.draws import draw
from tests.stress.judge import RIGHT, judge
from workbench import solve


@pytest.mark.parametrize("number", range(60))
def test_every_method_is_right(number):
    case = draw(number, longest=300)
    assert [v for v in judge(case) if v.outcome != RIGHT] == [], case.title


def test_variances_that_cancel_in_both_sweeps():
    assert {verdict.outcome for verdict in judge(draw(807))} == {RIGHT}


@pytest.mark.parametrize("number", [258, 1065])
def test_rounding_far_below_a_gaussians_sd_is_no_failure(number):
    assert {verdict.outcome for verdict in judge(draw(number))} == {RIGHT}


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
