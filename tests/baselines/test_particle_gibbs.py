"""Particle Gibbs is exact for any number of particles, so few of them test it hardest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench import ConvergenceWarning, Nonlinear, Problem, measurements, priors, solve
from workbench.harness import check_method

Y = np.array([0.1, 0.9, np.nan, 1.4, 1.0])
SEEN = measurements.Gaussian(Y, variance=0.3)
SUMMED = measurements.Gaussian(Y, gain=[1.0, 0.5])


def test_it_conforms():
    assert "jump mixture" in check_method("particle-gibbs", draws=4, particles=5, chains=2)


@pytest.mark.parametrize(
    ("problem", "exact"),
    [
        (Problem(measurements.Poisson([0, 3, np.nan, 1]), priors.L1(2.0), 0.8), "grid"),
        (Problem(SEEN, priors.JumpMixture(0.6, 0.3)), "grid"),
        (Problem(SEEN, priors.JumpMixture(0.6, 0.3, True), 0.9, drift=0.1), "grid"),
        (Problem(SEEN, priors.Gaussian(0.1, 0.2), initial="free"), "fis"),
        (Problem(SEEN, priors.Gaussian(0.1, 0.2), initial=priors.Gaussian(-900, 1e4)), "fis"),
        (Problem(SUMMED, priors.Gaussian(0, [0.2, 0]), [[0.5, 0.3], [1, 0]]), "fis"),
    ],
    ids=["counts", "jumps", "drifting jumps", "free start", "vague start", "singular steps"],
)
@pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")
def test_it_has_the_exact_posterior(problem, exact):
    found = solve(problem, "particle-gibbs", 0, particles=4, chains=100, draws=160)
    expected = solve(problem, exact)
    # The chains are independent, so their scatter gives the error.
    for values, target in [
        (found.draws, expected.state),
        ((found.draws - expected.state) ** 2, expected.sd**2),
    ]:
        means = values.mean(axis=1)
        assert (np.abs(means.mean(axis=0) - target) <= 4 * means.std(axis=0) / 10 + 1e-12).all()
    assert_allclose(found.sd, expected.sd, rtol=0.05, atol=1e-12)


def test_it_finds_both_modes_of_a_nonlinear_problem():
    def swing(n, x):
        return 2 * np.sin(x) + 0.3 * n[:, None]

    seen = measurements.Gaussian([1.0, 2.0], gain=Nonlinear(lambda n, x: x**2, 1), variance=0.5)
    problem = Problem(seen, priors.Gaussian(0, 1), Nonlinear(swing, 1))
    found = solve(problem, "particle-gibbs", 0, particles=30, chains=50, draws=150)
    a, b = paths = np.array(np.meshgrid(*[np.linspace(-4, 4, 201)] * 2)).reshape(2, -1)
    costs = (a**2 + (b - 2 * np.sin(a) - 0.3) ** 2) / 2 + (1 - a**2) ** 2 + (2 - b**2) ** 2
    weights = np.exp(-costs) / np.exp(-costs).sum()
    assert_allclose(found.state[:, 0], paths @ weights, atol=0.08)
    assert_allclose(found.sd[:, 0], np.cov(paths, aweights=weights).diagonal() ** 0.5, rtol=0.04)


def test_a_component_that_it_cannot_move_is_reported():
    y = np.random.default_rng(0).normal(size=40)
    fixed = Problem(measurements.Gaussian(y), priors.Gaussian(0, 0), initial=priors.Gaussian(0, 1))
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        solve(fixed, "particle-gibbs", 0, particles=5, draws=20)
