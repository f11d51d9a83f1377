"""The Gaussian filters keep their digits under a vague start, and in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators.nonlinear import pendulum
from workbench import Nonlinear, Problem, priors, solve
from workbench import measurements as m
from workbench._approximation.start import extended_smoother

FILTERS = pytest.mark.parametrize("method", ["extended", "unscented"])
N = 12
CARRY = np.array([[1, 1, 0], [0, 1, 0], [0, 0, -0.9]])
MIX = np.array([1, 0.3, 1])
Y = 5 + 1e-3 * np.random.default_rng(3).normal(size=N).cumsum()
STEPS = priors.Gaussian(0, [1e-7, 0, 1e-6])


def assert_same_posterior(found, expected, sds=1e-4):
    assert found.converged
    assert_allclose((found.state - expected.state) / expected.sd, 0, atol=sds)
    assert_allclose(found.sd, expected.sd, rtol=sds)


@FILTERS
@pytest.mark.parametrize("variance", [1e6, 1e12, 1e16, [1e14, 1e-4, 1e8]])
@pytest.mark.parametrize("lag", [None, 3])
def test_they_are_the_kalman_smoother(method, variance, lag):
    seen = m.Gaussian(Y, gain=MIX, variance=1e-6)
    problem = Problem(seen, STEPS, CARRY, priors.Gaussian(0, variance))
    found, expected = (solve(problem, name, lag=lag) for name in (method, "fis"))
    assert_same_posterior(found, expected)
    assert found.log_likelihood == pytest.approx(solve(problem, "fis").log_likelihood, abs=1e-3)


@FILTERS
def test_counts_enter_at_the_filters_mode(method):
    counts = m.Poisson(np.random.default_rng(0).poisson(1e4, N), gain=MIX)
    problem = Problem(counts, STEPS, CARRY, priors.Gaussian(0, 1e14))
    assert_same_posterior(solve(problem, method), solve(problem, "fis"))


def test_the_error_of_linearising_survives_beside_a_vague_component():
    """x^2 has the variance 2 s^4, which these three sigma points on each axis give exactly."""
    gain = Nonlinear(lambda n, x: x[:, 0] + x[:, 1] ** 2, 2)
    first = priors.Gaussian(0, [1e14, 1e-2])
    problem = Problem(m.Gaussian([3.0], gain, variance=1e-6), priors.Gaussian(), initial=first)
    with pytest.warns(match="too vague"):  # the moments are right, but the posterior is a parabola
        found = solve(problem, "unscented", beta=0, kappa=1)
    assert found.state[0, 0] == pytest.approx(3 - 1e-2, abs=1e-6)
    assert found.sd[0, 0] ** 2 == pytest.approx(2e-4 + 1e-6, rel=1e-4)


@FILTERS
def test_they_say_when_even_roots_lose_their_digits(method):
    problem = Problem(m.Gaussian(Y, MIX, variance=1e-6), STEPS, CARRY, priors.Gaussian(0, 1e26))
    with pytest.warns(match="digits"):
        assert not solve(problem, method).converged


def bent(units, y_units, case):
    """A drifting level under two sensors. A state of 1 is written as `units`."""

    def slopes(n, x):
        return np.array([[[1 + np.cos(a) / 2, 0], [1, 0]] for a, _ in x / units]) * scaling

    def sensors(n, x):
        level = x[:, 0] / units[0]
        return np.column_stack([level + np.sin(level) / 2, level]) * y_units

    scaling = y_units[:, None] / units
    y = np.random.default_rng(1).normal(2 + 0.3 * np.arange(N), 0.1, (2, N)).T
    noise = np.array([0.01, 0 if case == "exact data" else 0.02]) * y_units**2
    first = {"free": "free", "half free": priors.Gaussian(0, [np.inf, units[1] ** 2])}
    steps = priors.Gaussian(0, [0.01, 0] * units**2)
    return Problem(
        m.Gaussian(y * y_units, Nonlinear(sensors, 2, slopes), variance=noise),
        priors.GroupSparse(1 / units) if case == "no law" else steps,
        np.array([[1, 1], [0, 1]]) * units[:, None] / units,
        first.get(case, priors.Gaussian(units, units**2)),
    )


@pytest.mark.parametrize(
    "case", ["extended", "unscented", "free", "half free", "exact data", "no law"]
)
def test_units_change_neither_the_filters_nor_the_start_of_the_iterations(case):
    def run(problem):
        return solve(problem, case) if case.endswith("ed") else extended_smoother(problem)

    plain = run(bent(np.ones(2), np.ones(2), case))
    for units, y_units in (([1e-12, 1e12], [1e12, 1e-9]), ([1e12, 1e-12], [1e-12, 1.0])):
        found = run(bent(np.array(units), np.array(y_units), case))
        assert found.converged == plain.converged
        assert_allclose(found.state / units, plain.state, atol=1e-6)
        assert_allclose(found.sd / units, plain.sd, rtol=1e-6)


@FILTERS
def test_they_say_when_a_start_is_too_vague_for_a_curved_gain(method):
    """The data put the state at 2, within 0.01. A line through the start puts it elsewhere."""
    seen = m.Gaussian([10.0], Nonlinear(lambda n, x: x + x**3, 1), variance=0.01)
    vague = Problem(seen, priors.Gaussian(), initial=priors.Gaussian(0, 1e4))
    with pytest.warns(match="too vague"):
        assert not solve(vague, method).converged
    near = solve(vague.replace(initial=priors.Gaussian(2.01, 1e-3)), method)
    assert near.converged and near.state == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [{"initial": priors.Gaussian([1.5, 0], [0.1, np.inf])}, {"prior": priors.GroupSparse(20.0)}],
)
def test_a_guessed_variance_does_not_throw_the_start_onto_a_far_peak(change):
    problem, truth = pendulum(np.random.default_rng(0), 40)
    found = solve(problem.replace(**change), "ep")
    assert (np.abs(found.state - truth) < 4 * found.sd).all()


@pytest.mark.filterwarnings("ignore::workbench.ConvergenceWarning")
@pytest.mark.parametrize("method", ["extended", "unscented", "ep"])
@pytest.mark.parametrize(
    ("gain", "noise", "variance"),
    [
        (lambda x: np.tanh(x / 3), 0.02, 100),
        (lambda x: x + x**3 / 3, 0.3, 4),
        (lambda x: 18 * x**2 / (9 + x**2), 0.5, 100),
    ],
)
def test_a_moderately_vague_start_is_right_or_says_so(method, gain, noise, variance):
    y = gain(2.0) + noise * np.random.default_rng(0).normal(size=10)
    seen = m.Gaussian(y, Nonlinear(lambda n, x: gain(x), 1), variance=noise**2)
    found = solve(
        Problem(seen, priors.Gaussian(0, 0), initial=priors.Gaussian(0.1, variance)), method
    )
    # The state is constant, and the last gain hides its sign.
    x = np.linspace(0.5, 4, 2001)
    logs = -((y[:, None] - gain(x)) ** 2).sum(axis=0) / noise**2 / 2 - (x - 0.1) ** 2 / variance / 2
    mean = np.average(x, weights=np.exp(logs - logs.max()))
    sd = np.average((x - mean) ** 2, weights=np.exp(logs - logs.max())) ** 0.5
    assert not found.converged or abs(abs(found.state[0, 0]) - mean) < 2 * sd
