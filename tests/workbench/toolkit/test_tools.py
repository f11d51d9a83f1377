import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.oracles import linear_gaussian
from workbench import Declined, Problem, measurements, priors, solve, toolkit

WALK = Problem(measurements.Gaussian([1.0, np.nan, 3.0]), priors.Gaussian())


def test_the_smoother_is_exact_from_any_expansion_of_a_gaussian():
    rng = np.random.default_rng(0)
    problem, state, sd, _ = linear_gaussian(rng, 6, 2, 3)
    at, model = rng.normal(size=problem.shape), problem.state_space()
    gradients, hessians = zip(*(model.derivatives(n, x) for n, x in enumerate(at)), strict=True)
    smoothed = toolkit.smooth(problem, at, gradients, hessians)
    assert_allclose([smoothed.state, smoothed.sd], [state, sd], atol=1e-9)


def test_the_smoother_declines_an_expansion_that_bends_upwards():
    with pytest.raises(Declined, match="not positive definite"):
        toolkit.smooth(WALK, np.zeros(3), np.zeros(3), np.full((3, 1, 1), 5.0))


def test_matched_steps_keep_parameters_that_vary():
    beta = np.array([[0.0], [2.0], [4.0]])
    model = toolkit.matched(WALK.replace(prior=priors.L1(beta), initial="free")).state_space()
    assert [model.step(n).covariance.item() for n in (1, 2)] == [0.5, 0.125]


def test_the_lattice_refuses_uneven_points():
    with pytest.raises(ValueError, match="evenly spaced"):
        toolkit.on_lattice(WALK.state_space(), [0, 1, 3])


@pytest.mark.parametrize("prior", [priors.Bounded(1, 3, -0.4), priors.GroupSparse(2, "components")])
def test_the_lattice_against_importance_sampling(prior):
    problem, y = WALK.replace(prior=prior), np.array([1.0, 3.0])
    steps = problem.state_space().step(1).sample(np.random.default_rng(0), 900_000)
    paths = steps.reshape(-1, 3).cumsum(axis=1)
    weights = np.exp(-np.sum((y - paths[:, ::2]) ** 2, axis=1) / 2) / (2 * np.pi)
    estimate = solve(problem, "grid")
    assert_allclose(estimate.state[:, 0], weights @ paths / weights.sum(), atol=0.015)
    assert estimate.log_likelihood == pytest.approx(np.log(weights.mean()), abs=0.015)
