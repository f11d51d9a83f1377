"""Draws from the Gaussian methods, against covariances from dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracles import linear_gaussian
from workbench import Problem, measurements, priors, solve

Y = np.random.default_rng(0).normal(size=7).cumsum()


def dense_covariance(problem, at):
    moves = 1e-5 * np.eye(at.size).reshape(-1, *at.shape)
    slopes = [(problem.gradient(at + d) - problem.gradient(at - d)).ravel() / 2e-5 for d in moves]
    return np.linalg.inv(slopes)


def assert_covariance(estimate, expected, units):
    (draws,) = estimate.draws
    away = (draws - estimate.state).reshape(len(draws), -1)
    found, scale = away.T @ away / len(draws), np.outer(units, units)
    assert_allclose(found / scale, expected / scale, atol=6 / np.sqrt(len(draws)))


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("fis", linear_gaussian(np.random.default_rng(0), 5, 3, 2)[0]),
        ("fis", Problem(measurements.Gaussian([1.0]), priors.Gaussian())),
        ("laplace", Problem(measurements.Poisson([0, 1, 0, 4]), priors.Gaussian(), 0.9, "free")),
        ("laplace", Problem(measurements.StudentT([0, 0, 9, 1, 0], 3), priors.StudentT(4))),
    ],
)
def test_draws_have_the_posteriors_covariance(method, problem):
    estimate = solve(problem, method, 0, draws=20_000)
    assert_covariance(estimate, dense_covariance(problem, estimate.state), estimate.sd.ravel())


def test_fis_matched_draws_with_its_own_sd():
    problem = Problem(measurements.Poisson([0, 0, 0, 9, 0]), priors.L1(1))
    estimate = solve(problem, "fis-matched", 0, draws=40_000)
    assert_allclose(estimate.draws.std(axis=(0, 1)), estimate.sd, rtol=0.015)
    assert solve(problem, "fis-matched").draws is None


def test_a_line_is_drawn_as_a_line():
    seen = measurements.Gaussian(Y, gain=[1.0, 0.0])
    problem = Problem(seen, priors.Gaussian(0, 0.0), [[1, 1], [0, 1]], priors.Gaussian(0, 4))
    estimate = solve(problem, "fis", 0, draws=400)
    assert_allclose(np.diff(estimate.draws[..., 0], 2), 0, atol=1e-9)
    response = np.concatenate([[[1, n], [0, 1]] for n in range(len(Y))])
    start = np.linalg.inv(np.eye(2) / 4 + response[::2].T @ response[::2])
    assert_covariance(estimate, response @ start @ response.T, estimate.sd.ravel())


def test_draws_pass_through_exact_observations():
    seen = measurements.Gaussian([1.0, np.nan, 3.0], variance=0.0)
    (draws,) = solve(Problem(seen, priors.Gaussian()), "laplace", 0, draws=400).draws[..., 0]
    assert_allclose(draws[:, [0, 2]], np.tile([1, 3], (400, 1)), atol=1e-9)
    assert draws[:, 1].var() == pytest.approx(0.5, rel=0.25)


def test_a_lag_has_no_joint_posterior():
    with pytest.raises(ValueError, match="lag"):
        solve(Problem(measurements.Gaussian(Y), priors.Gaussian()), "fis", lag=1, draws=5)
