"""fis-em against a direct maximisation of the likelihood, written out with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from simulators import structured
from workbench import Declined, Nonlinear, Problem, measurements, priors, solve

LENGTH, DRIFT = 30, 0.3
TURN = np.array([[0.9, 0.2, 0.0], [-0.2, 0.8, 0.0], [0.0, 0.1, 1.0]])
SUMMING = np.linalg.inv(np.eye(3 * LENGTH) - np.kron(np.eye(LENGTH, k=-1), TURN))


@pytest.mark.parametrize(
    ("rank", "initial"), [(None, None), (None, priors.Gaussian(0, 4.0)), (None, "free"), (1, None)]
)
def test_it_ends_at_the_greatest_likelihood(rank, initial):
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(LENGTH, 3)) + rng.normal(size=(LENGTH, 1)) * [2, 1, -1]
    y = rng.normal(SUMMING @ (steps + DRIFT).ravel(), 0.7)
    y[::7] = np.nan
    seen, inputs = ~np.isnan(y), np.full((LENGTH, 3), DRIFT)
    inputs[0] *= initial is None

    def covariance(p):
        return (
            np.diag(p[:3] ** 2) if rank is None else np.outer(p[:3], p[:3]) + p[3] ** 2 * np.eye(3)
        )

    def cost(p):
        spread = np.kron(np.eye(LENGTH), covariance(p))
        if initial is not None:
            spread[:3, :3] = (1e4 if initial == "free" else 4.0) * np.eye(3)
        rows = SUMMING[seen]
        of_y = rows @ spread @ rows.T + 0.5 * np.eye(len(rows))
        return -stats.multivariate_normal.logpdf(y[seen], rows @ inputs.ravel(), of_y)

    best = covariance(optimize.minimize(cost, np.ones(4), options={"eps": 1e-5, "gtol": 1e-3}).x)
    measured = measurements.Gaussian(y.reshape(-1, 3), variance=0.5)
    problem = Problem(measured, priors.LowRank(1.0), TURN, initial, drift=DRIFT)
    found = solve(problem, "fis-em", seed=0, rank=rank, tol=1e-7, draws=5)
    exact = solve(problem.replace(prior=priors.Gaussian(0, best)), "fis")
    assert_allclose(found.metadata["step_variances"], np.diag(best), rtol=2e-3)
    assert_allclose([found.state, found.sd], [exact.state, exact.sd], atol=2e-3)
    assert found.converged
    assert found.log_likelihood is None
    assert found.draws.shape == (1, 5, LENGTH, 3)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_unit_of_the_data_does_not_matter(unit):
    rng = np.random.default_rng(0)
    y = rng.normal(rng.normal(0, 0.3, 200).cumsum())
    plain, scaled = (
        solve(Problem(measurements.Gaussian(u * y, variance=u**2), priors.L1(1.0)), "fis-em")
        for u in (1, unit)
    )
    assert_allclose(scaled.state / unit, plain.state, atol=0.02)


def test_what_it_declines():
    problem = Problem(measurements.Gaussian(np.ones((5, 2))), priors.Gaussian())
    for change in ({"state_penalty": priors.L1(1.0)}, {"transition": Nonlinear(np.add, 2)}):
        with pytest.raises(Declined, match="linear model"):
            solve(problem.replace(**change), "fis-em")
    with pytest.raises(Declined, match="rank below"):
        solve(problem, "fis-em", rank=2)


@pytest.mark.parametrize("rank", [2, 4])
def test_steps_that_lie_exactly_in_a_plane_keep_a_valid_covariance(rank):
    for seed in range(3):
        problem, truth = structured.low_rank(np.random.default_rng(seed), 40, components=6)
        found = solve(problem, "fis-em", rank=rank, tol=0.01)
        assert np.mean((found.state - truth) ** 2) < 0.5  # the noise has 1
