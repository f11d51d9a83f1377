"""EP carries what a line leaves of a function, under every family, for gains and transitions."""

import numpy as np
import pytest
from scipy import stats

from simulators import nonlinear
from workbench import Nonlinear, Problem, priors, solve
from workbench import measurements as m

NODES = np.linspace(-8, 8, 4001)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()
FIRST, UNSEEN = priors.Gaussian(0.2, 0.64), m.Gaussian([np.nan, np.nan])
STEPS = {
    "gaussian": priors.Gaussian(0, 0.02),
    "exact": priors.Gaussian(0, 0),
    "student": priors.StudentT(30, np.sqrt(0.02 * 28 / 30)),
    "l1": priors.L1(10.0),
    "gamma": priors.Gamma(2.0, 10.0),
    "jumps": priors.JumpMixture(0.7, 0.2),
}


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("function", [np.square, np.abs, lambda x: 3 * np.tanh(4 * x), np.sign])
def test_a_forecast_has_the_exact_moments(function, steps):
    problem = Problem(UNSEEN, STEPS[steps], Nonlinear(lambda n, x: function(x), 1), FIRST)
    found, law = solve(problem, "ep"), problem.state_space().step(1)
    values = function(0.2 + 0.8 * NODES)
    sd = np.sqrt(np.cov(values, aweights=WEIGHTS) + law.covariance.item())
    assert found.state[1] == pytest.approx(WEIGHTS @ values + law.mean, abs=0.06 * sd)
    assert found.sd[1] == pytest.approx(sd, rel=0.02)
    assert found.log_likelihood == pytest.approx(0, abs=1e-3)


def test_errors_keep_their_correlation_and_the_draws_have_it():
    both = Nonlinear(lambda n, x: np.outer(x[:, 0] * x[:, 1], [1, -2]), 2)
    unseen = m.Gaussian(np.full((2, 2), np.nan))
    found = solve(Problem(unseen, priors.L1(10.0), both, priors.Gaussian()), "ep", 0, draws=4000)
    exact = np.outer([1, -2], [1, -2]) + 0.02 * np.eye(2)
    assert found.covariance[1] == pytest.approx(exact, rel=0.05)
    assert np.cov(found.draws[0, :, 1].T) == pytest.approx(exact, rel=0.1)


def test_a_gains_error_is_shared_by_its_channels():
    """Near zero x^2 has no slope, so y is Gaussian about E x^2 = 1 with a common error."""
    y = np.array([[1.5, 1.6, 1.4, 1.5]])
    gain = Nonlinear(lambda n, x: np.tile(x**2, 4), 1)
    exact = stats.multivariate_normal(np.ones(4), 2 + 0.25 * np.eye(4)).logpdf(y)
    for seen in (m.Gaussian(y, gain, variance=0.25), m.Huber(y, 20.0, 0.5, gain)):
        found = solve(Problem(seen, priors.Gaussian()), "ep")
        assert found.log_likelihood == pytest.approx(exact, abs=0.01)


class Own:
    """Unit Gaussian noise on two components, as a user would write it."""

    shape = (3, 2)

    def log_likelihood(self, n, x):
        return stats.norm.logpdf(x - 0.3 * n).sum(axis=1)

    def derivatives(self, n, x):
        return 0.3 * n - x, -np.eye(2)


def test_a_users_density_and_a_state_penalty_see_the_states_alone():
    built_in = m.Gaussian(0.3 * np.outer(range(3), [1, 1]))
    swirl = Nonlinear(lambda n, x: np.sin(2 * x[:, ::-1]), 2)
    problem = Problem(built_in, priors.L1(5.0), swirl, priors.Gaussian(0.3, 1))
    expected = solve(problem, "ep")
    unseen = m.Gaussian(np.full((3, 2), np.nan))
    centres = priors.Gaussian(built_in.y, 1)
    for same in ({"measurement": Own()}, {"measurement": unseen, "state_penalty": centres}):
        found = solve(problem.replace(**same), "ep")
        assert found.state == pytest.approx(expected.state, abs=0.01)
        assert found.sd == pytest.approx(expected.sd, abs=0.01)


def test_only_the_tails_may_leave_a_functions_domain():
    root = Nonlinear(lambda n, x: np.sqrt(x), 1)
    problem = Problem(UNSEEN, priors.Gaussian(0, 1e-6), root, priors.Gaussian(3, 1))
    assert solve(problem, "ep").sd[1] == pytest.approx(0.307, rel=0.03)
    with pytest.raises(ValueError, match="returned nan"):
        solve(problem.replace(initial=priors.Gaussian(1, 1)), "ep")


def test_a_minor_peak_is_reported():
    problem, _ = nonlinear.growth(np.random.default_rng(6), 20)
    with pytest.warns(match="minor peak"):
        found = solve(problem, "ep")
    assert found.log_likelihood < solve(problem, "grid").log_likelihood - 20
