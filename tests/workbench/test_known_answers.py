"""Linear Gaussian models, on which ADMM, FIS and Laplace's method are all exact."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracles import kfas, linear_gaussian, nile
from workbench import Problem, measurements, priors, solve

pytestmark = pytest.mark.parametrize("method", ["admm", "fis", "laplace"])
UNITS = pytest.mark.parametrize("unit", [1, 1e-6, 1e6])


@UNITS
def test_the_nile(method, unit):
    known, free = solve(nile(unit), method), solve(nile(unit, None), method)
    assert_allclose(known.state[[0, -1], 0] / unit, [1107.20389814, 798.37029261], rtol=1e-8)
    assert_allclose((known.sd[[0, -1], 0] / unit) ** 2, [4015.96493689, 4032.15794181], rtol=1e-8)
    assert_allclose(free.state[0] / unit, 1111.66831913, rtol=1e-8)
    assert_allclose((free.sd[0] / unit) ** 2, 4032.15794181, rtol=1e-8)


@UNITS
def test_kfas(method, unit):
    problem, expected = kfas(unit)
    assert_allclose(solve(problem, method).state / unit, expected, atol=1e-5)


def test_a_diffuse_start_keeps_variances_positive(method):
    sd = solve(nile(initial_variance=1e15), method).sd
    assert (sd > 0).all()
    assert sd[0, 0] ** 2 == pytest.approx(4032.158, abs=1e-3)


@pytest.mark.parametrize(
    ("y", "mean", "variance", "log_likelihood"),
    [([1, np.nan], 0.5, 0.5, -1.515512), ([1, 2], 1, 1 / 3, -3.387183)],
)
def test_a_missing_channel_keeps_its_row(method, y, mean, variance, log_likelihood):
    estimate = solve(Problem(measurements.Gaussian([y], [[1], [1]]), priors.Gaussian()), method)
    assert_allclose([estimate.state.item(), estimate.sd.item() ** 2], [mean, variance], rtol=1e-6)
    if method != "admm":
        assert estimate.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 2, 2), (3, 3, 3), (12, 1, 3), (12, 4, 2)])
def test_any_matrices_against_dense_conditioning(method, shape, varying):
    rng = np.random.default_rng(shape)
    problem, state, sd, log_likelihood = linear_gaussian(rng, *shape, varying=varying)
    estimate = solve(problem, method)
    assert_allclose(estimate.state, state, atol=1e-6)
    assert_allclose(estimate.sd, sd, rtol=1e-7)
    if method != "admm":
        assert estimate.log_likelihood == pytest.approx(log_likelihood, rel=1e-8)
