"""Entries, functions that build the problem, and maxima at zero."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal, special, stats

from workbench import ConvergenceWarning, Problem, fit, measurements, priors, solve

A, B = np.random.default_rng(4).normal(size=(2, 100))
TREND = Problem(
    measurements.Gaussian((0.1 + 0.5 * A).cumsum() + B + 10, [1, 0]),
    priors.Gaussian(0, [1, 1]),
    [[1, 1], [0, 1]],
    "free",
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [[1, 1], 0, np.eye(2)])
def test_a_slope_that_does_not_change(start):
    names = ["measurement.variance", "prior.variance[0]", "prior.variance[-1]"]
    found = fit(TREND.replace(prior=priors.Gaussian(0, start)), names)
    assert_allclose([found.parameters[name] for name in names], [1.16238, 0.20505, 0], rtol=1e-4)
    assert found.converged
    assert found.log_likelihood == pytest.approx(-170.4996, abs=1e-4)
    risen = priors.Gaussian(0, [found.parameters[names[1]], found.standard_errors[names[2]]])
    lower = solve(found.problem.replace(prior=risen), "fis").log_likelihood
    assert found.log_likelihood - lower == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("start", [[1, 0], np.diag([1, 0])])
def test_freeing_an_exact_component_warns(start):
    with pytest.warns(UserWarning, match=r'free only "prior.variance\[0\]"\.'):
        fit(TREND.replace(prior=priors.Gaussian(0, start)), ["prior.variance"])


def test_a_level_and_eleven_seasonals():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = 7 + 0.03 * A[:96].cumsum() + 0.06 * B[:96] + 0.1 * np.tile(np.sin(np.arange(12)), 8)
    transition = linalg.block_diag(1, np.vstack([-np.ones(11), np.eye(11)[:-1]]))
    observed = measurements.Gaussian(y, np.r_[1, 1, np.zeros(10)])
    names = ["measurement.variance", "prior.variance[0]", "prior.variance[1]"]
    found = fit(Problem(observed, priors.Gaussian(0, 0), transition, "free"), names)
    model = UnobservedComponents(y, "llevel", seasonal=12, use_exact_diffuse=True)
    best = model.fit(list(found.parameters.values()) + np.full(3, 1e-5), "nm", maxiter=100, disp=0)
    ours = model.smooth(list(found.parameters.values()))
    assert ours.llf >= best.llf - 1e-6
    assert found.log_likelihood == pytest.approx(ours.llf + 6 * np.log(2 * np.pi))
    assert_allclose(found.estimate.state, ours.smoothed_state.T, atol=1e-8)


def test_an_autoregression_seen_exactly():
    from statsmodels.tsa.arima.model import ARIMA

    y = 579 + signal.lfilter([0.7], [1, -1.04, 0.25], A)

    def build(mean, coefficients, variance):
        transition, steps = np.array([coefficients, [1, 0]]), np.diag([variance, 0])
        first = priors.Gaussian(0, linalg.solve_discrete_lyapunov(transition, steps))
        observed = measurements.Gaussian(y, [1, 0], mean, 0)
        return Problem(observed, priors.Gaussian(0, steps), transition, first)

    found = fit(build, {"mean": 575, "coefficients": [0, 0], "variance": 1}, positive=["variance"])
    expected = ARIMA(y, order=(2, 0, 0)).fit(cov_type="approx")
    assert_allclose(np.hstack(list(found.parameters.values())), expected.params, atol=1e-3)
    assert_allclose(np.hstack(list(found.standard_errors.values())), expected.bse, rtol=0.01)
    assert found.log_likelihood == pytest.approx(expected.llf, abs=1e-5)


def test_a_walk_seen_exactly_at_irregular_times():
    gaps = np.exp(B)
    walk = measurements.Gaussian((A * np.sqrt(2 * gaps)).cumsum(), variance=0)

    def build(q):
        return Problem(walk, priors.Gaussian(0, q * gaps[:, None, None]), initial="free")

    found = fit(build, {"q": 1}, positive="q")
    assert found.parameters["q"] == pytest.approx(np.mean(2 * A[1:] ** 2), rel=1e-4)


def test_entries_of_a_transition_and_a_covariance():
    states = np.column_stack([signal.lfilter([0, 0.5], [1], B) + A + 0.4 * B, B])
    problem = Problem(measurements.Gaussian(states, variance=0), priors.Gaussian(), 0, "free")
    names = ["transition[0, 1]", "prior.variance[0]", "prior.variance[0,1]", "prior.variance[1]"]
    found = fit(problem, names)
    # The first component is a regression on the second, now and a step before.
    (now, before), squares = np.linalg.lstsq(np.c_[B[1:], B[:-1]], states[1:, 0], rcond=None)[:2]
    second = np.mean(B[1:] ** 2)
    first, shared = squares[0] / 99 + now**2 * second, now * second
    assert_allclose(found.problem.transition, [[0, before], [0, 0]], atol=1e-4)
    assert_allclose(found.problem.prior.variance, [[first, shared], [shared, second]], atol=1e-4)


def test_an_exact_fit_is_not_called_a_maximum():
    line = measurements.Gaussian(np.arange(20.0), [1, 0])
    with pytest.warns(ConvergenceWarning, match="measurement.variance"):
        found = fit(
            TREND.replace(measurement=line, prior=priors.Gaussian(0, 0)), "measurement.variance"
        )
    assert not found.converged


def test_an_argument_without_effect_is_not_called_zero():
    with pytest.warns(UserWarning, match="do not pin down idle"):
        found = fit(lambda idle: TREND, {"idle": 1.0}, positive=["idle"])
    assert found.parameters["idle"] > 0


def still(measurement):
    """The states are all zero, so the likelihood is the measurement's own."""
    return Problem(measurement, priors.Gaussian(0, 0), 0)


def test_dispersion():
    y = np.random.default_rng(0).negative_binomial(3, 0.3, 200)
    names = ["measurement.dispersion", "measurement.offset"]
    found = fit(still(measurements.NegativeBinomial(y, 1)), names)
    tried = np.linspace(1, 6, 5001)[:, None]
    logs = stats.nbinom.logpmf(y, tried, tried / (tried + y.mean())).sum(axis=1)
    assert found.parameters[names[0]] == pytest.approx(tried[logs.argmax(), 0], abs=2e-3)
    assert found.log_likelihood == pytest.approx(logs.max())


def test_the_level_of_volatility():
    found = fit(still(measurements.Volatility(3 * A)), ["measurement.offset"])
    assert found.parameters["measurement.offset"] == pytest.approx(
        np.log(9 * A @ A / 100), abs=1e-3
    )


@dataclass(frozen=True)
class Waits:
    y: np.ndarray
    order: float
    shape = (20, 1)

    def log_likelihood(self, n, x):
        scaled = self.order * self.y[n] * np.exp(-x[:, 0])
        return (
            self.order * np.log(scaled) - scaled - np.log(self.y[n]) - special.gammaln(self.order)
        )

    def derivatives(self, n, x):
        scaled = self.order * self.y[n] * np.exp(-x)
        return scaled - self.order, -scaled


def test_a_field_of_a_plain_dataclass():
    y = np.random.default_rng(0).gamma(4, 1 / 4, 20)
    found = fit(still(Waits(y, 1.0)), ["measurement.order"], positive=["measurement.order"])
    tried = np.linspace(1, 12, 11001)[:, None]
    best = tried[stats.gamma.logpdf(y, tried, scale=1 / tried).sum(axis=1).argmax(), 0]
    assert found.problem.measurement.order == pytest.approx(best, abs=3e-3)


@pytest.mark.parametrize(
    ("arguments", "positive", "message"),
    [
        ((TREND, ["prior.variance[2]"]), [], r"outside prior.variance, of shape \(2,\)"),
        ((TREND, ["prior.variance", "prior.variance[0]"]), [], "both whole and by entries"),
        ((TREND, ["prior.variance[0, 1]", "prior.variance[1, 0]"]), [], "named twice"),
        ((TREND, ["initial.mean"]), [], "initial is 'free', so it has no mean"),
        ((TREND, {"prior.variance": 1}), [], "give a list of names"),
        ((lambda a: TREND, ["a"]), [], "arguments and their starts"),
        ((lambda a: TREND, {"b": 1}), [], "does not match the function's arguments"),
        ((lambda a: TREND, {"a": 1}), ["b"], "positive names 'b'"),
        ((lambda a: TREND, {"a": -1}), ["a"], "start it above zero"),
        ((lambda a: a, {"a": 1}), [], "returned a float"),
    ],
)
def test_mistakes_are_named(arguments, positive, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(*arguments, positive=positive)
