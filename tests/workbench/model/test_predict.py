"""Predictions against statsmodels, closed forms and simulation."""

from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

from workbench import Declined, Estimate, Nonlinear, Problem, fit, measurements, priors, solve

NAN, WALK = np.nan, priors.Gaussian(0, 0.05)


def given(measurement, mean, sd, level=0.95, **more):
    """The prediction at the last time, whose state is Gaussian."""
    problem = Problem(measurement, WALK)
    estimate = Estimate(np.full(problem.shape, mean), np.full(problem.shape, sd), **more)
    return problem.predict(estimate, level).isel(time=-1, channel=0)


@pytest.mark.parametrize("method", ["fis", "admm", "laplace", "ep"])
def test_a_trend_with_seasonals_and_gaps_matches_statsmodels(method):
    rng, quarters = np.random.default_rng(0), pd.period_range("2010Q1", periods=48, freq="Q")
    y = rng.normal(0.2, 0.3, 48).cumsum() + np.tile([3.0, -1, -4, 2], 12) + rng.normal(20, 0.5, 48)
    y[[7, 20, 21]] = y[40:] = NAN
    theirs = UnobservedComponents(y[:40], "lltrend", seasonal=4, use_exact_diffuse=True)
    smoothed = theirs.smooth([0.25, 0.09, 0.001, 0.01])
    problem = Problem(
        measurements.Gaussian(pd.Series(y, quarters), theirs["design"], variance=0.25),
        priors.Gaussian(variance=[0.09, 0.001, 0.01, 0, 0]),
        theirs["transition"],
        "free",
    )
    whole = theirs.clone(y, use_exact_diffuse=True).smooth(smoothed.params)
    covariance = whole.smoothed_state_cov.transpose(2, 0, 1)
    estimate = solve(problem, method)
    assert_allclose(estimate.covariance, covariance, atol=1e-6)
    errors, residuals = whole.standardized_forecasts_error[0], problem.residuals()[:, 0]
    errors[:5] = errors[np.isnan(y)] = NAN  # the first five only fix the free start
    assert_allclose(residuals, errors, atol=1e-6)
    found = problem.predict(estimate, 0.9).isel(channel=0)
    signal = smoothed.get_prediction(information_set="smoothed", signal_only=True)
    assert_allclose(found["signal"][:40], signal.predicted_mean, atol=1e-6)
    assert_allclose(found["signal_sd"][:40], signal.se_mean, atol=1e-6)
    forecast = smoothed.get_forecast(8).summary_frame(alpha=0.1)
    assert_allclose(found[["mean", "sd", "low", "high"]].to_array().T[40:], forecast, atol=1e-6)
    assert found["time"][-1] == quarters[-1].to_timestamp()


def test_the_sd_of_a_sum_allows_for_its_covariance():
    observed = measurements.Gaussian(np.r_[np.zeros(40), [NAN] * 8], [1, 1, 0, 0], variance=0.25)
    transition = [[1, 0, 0, 0], [0, -1, -1, -1], [0, 1, 0, 0], [0, 0, 1, 0]]
    problem = Problem(observed, priors.Gaussian(0, [0.09, 0.01, 0, 0]), transition, "free")
    variances = solve(problem, "fis").covariance[[0, 20, -1], :2, :2].sum(axis=(1, 2))
    assert_allclose(np.sqrt(variances), [0.373718, 0.314810, 0.948507], atol=1e-6)


def test_correlated_noise_stays_in_its_own_channels():
    noise, gain = np.array([[4.0, 1.2], [1.2, 1.0]]), np.array([[1.0, 1.0], [0.0, 2.0]])
    both = measurements.Gaussian([[NAN, 0.3]], gain, [1.0, -1.0], noise)
    problem = Problem(both + measurements.Gaussian([NAN], [1.0, -1.0], variance=0), WALK)
    found = problem.predict(Estimate([[1, 2]], covariance=[[[1, -0.5], [-0.5, 2]]])).isel(time=0)
    assert_allclose(found["mean"], [4, 3, -1])
    assert_allclose(found["signal_sd"] ** 2, [2, 8, 4])
    assert_allclose(found["sd"] ** 2, [6, 9, 4])
    assert list(found["modality"]) == [0, 0, 1]


LINEAR = {"gain": -1.5, "offset": 0.3}
OTHERS = [
    measurements.Binomial([NAN], 30, **LINEAR),
    measurements.Poisson([NAN], 2, **LINEAR),
    measurements.Poisson([NAN], 20_000, **LINEAR),
    measurements.NegativeBinomial([NAN], 1.7, 2, **LINEAR),
    measurements.Volatility([NAN], **LINEAR),
    measurements.Huber([NAN], 1.2, 0.5, **LINEAR),
    measurements.Laplace([NAN], 0.01, **LINEAR),
    measurements.StudentT([NAN], 5, 0.5, **LINEAR),
]


@pytest.mark.parametrize("measurement", OTHERS, ids=lambda each: type(each).__name__)
def test_intervals_come_from_the_measurements_own_distribution(measurement):
    found, eta = given(measurement, -0.4, 0.5, 0.9), np.linspace(-5.1, 6.9, 24_001)
    law, weights = measurement._distribution(eta), stats.norm.pdf(eta, 0.9, 0.75)

    def average(values):
        return integrate.simpson(values * weights, x=eta)

    assert found["mean"] == pytest.approx(average(law.mean()), abs=1e-9, rel=1e-6)
    second = average(law.var() + law.mean() ** 2)
    assert found["sd"] ** 2 + found["mean"] ** 2 == pytest.approx(second, rel=1e-5)
    for end, level in ((found["low"].item(), 0.05), (found["high"].item(), 0.95)):
        below = average(law.cdf(end - 1 if hasattr(law, "pmf") else end))
        assert below - 3e-4 < level < average(law.cdf(end)) + 3e-4


def test_a_skewed_posterior_is_read_from_its_draws_or_quantiles():
    # A Poisson count whose rate is gamma is negative binomial.
    rate, counts = stats.gamma(2, scale=5), stats.nbinom(2, 1 / 6)
    logs = np.log(rate.ppf((np.arange(2000) + 0.5) / 2000))[:, None]
    for form in ({"quantiles": logs}, {"draws": logs[None]}):
        found = given(measurements.Poisson([NAN]), logs.mean(), logs.std(), 0.9, **form)
        assert (found["low"], found["high"]) == counts.interval(0.9)
        assert_allclose([found["mean"], found["sd"]], [counts.mean(), counts.std()], rtol=5e-3)


def test_intervals_for_counts_are_calibrated():
    # Each component is a series of its own, with a gap and two times to forecast.
    rng, hidden = np.random.default_rng(0), [4, 10, 11]
    blank = measurements.Poisson(np.zeros((12, 300)), 30, np.ones(300))
    problem = Problem(blank, WALK).simulate(rng)[0]
    y = problem.measurement.y.copy()
    new, y[hidden] = y[hidden], NAN
    problem = problem.replace(measurement=blank.replace(y=y))
    found = problem.predict(solve(problem, "admm"), 0.8).isel(time=hidden)
    low, high = found["low"].values, found["high"].values
    error = 2.5 * np.sqrt(0.16 / 600)
    assert ((low <= new) & (new <= high)).mean() > 0.8 - error
    assert ((low < new) & (new < high)).mean() < 0.8 + error


def test_spikes_are_counted_and_windows_are_samples():
    spikes = measurements.Spikes([[0, 1, 0, 0], [NAN] * 4], 0.1, offset=2.0)
    assert given(spikes, 0, 0.5)["mean"] == pytest.approx(0.4 * np.exp(2.125))
    assert np.isnan(given(spikes.replace(history=[-1.0]), 0, 0.5)["mean"])
    fourier = measurements.Fourier([1.0, NAN, 0.5, 0.2, NAN], 3, 4, [0.5, 2.0])
    estimate = Estimate(np.arange(8.0).reshape(2, 4), covariance=np.zeros((2, 4, 4)))
    found = Problem(fourier, WALK).predict(estimate)
    assert_allclose(found["mean"].values.ravel()[:5], fourier.predict(estimate.state), atol=1e-12)
    assert_allclose(found["sd"] ** 2, [[0.5] * 3, [2.0] * 3])


def test_cauchy_noise_has_an_interval_but_no_mean():
    found = given(measurements.StudentT([NAN], 1), 2, 0)
    assert found["high"] == pytest.approx(stats.cauchy(2).ppf(0.975), rel=1e-6)
    assert np.isnan([found["mean"], found["sd"]]).all()


def test_what_cannot_be_predicted_is_refused():
    seen = measurements.Binomial([1, NAN, 2], [3, NAN, 4])
    problem = Problem(seen, WALK)
    estimate = solve(problem, "laplace")
    with pytest.raises(ValueError, match="trials is missing at time 1"):
        problem.predict(estimate)
    filled = problem.replace(measurement=seen.replace(y=[1, 0, 2], trials=[3, 5, 4]))
    assert filled.predict(estimate)["high"][1] <= 5
    for other, words in [
        (measurements.Binomial([1, 2], 3), r"its shape is \(3, 1\)"),
        (measurements.Poisson([1, NAN, 2]), "its measurement is Binomial"),
        (seen.replace(y=[0, NAN, 2]), "has another y"),
        (seen.replace(offset=1), "has another offset"),
    ]:
        with pytest.raises(ValueError, match=f"another problem: .*{words}"):
            Problem(other, WALK).predict(estimate)
    with pytest.raises(ValueError, match="no sd or draws"):
        filled.predict(Estimate(estimate.state))
    summed = Problem(measurements.Gaussian([0.0], [1.0, 1.0]), WALK)
    with pytest.raises(ValueError, match="no covariance between its components"):
        summed.predict(Estimate([[0, 0]], [[1, 1]]))
    with pytest.raises(ValueError, match="level is 95"):
        filled.predict(estimate, 95)
    with pytest.raises(Declined, match=r"averages over measurement\.gain"):
        filled.predict(replace(estimate, metadata={"parameters": {"measurement.gain": []}}))


def test_a_forecast_from_quantiles_keeps_the_tail_of_the_rate():
    # With no data the rate is log-normal, and most of its variance lies beyond the last quantile.
    problem = Problem(measurements.Poisson([np.nan] * 3), priors.Gaussian(0, 0.5))
    found = problem.predict(solve(problem, "grid")).isel(channel=0)
    variance = 0.5 * np.arange(1, 4)
    mean = np.exp(variance / 2)
    assert_allclose(found["mean"], mean, rtol=0.005)
    assert_allclose(found["sd"], np.sqrt(mean + mean**2 * np.expm1(variance)), rtol=0.01)


def test_a_fits_estimate_does_not_go_with_the_first_guesses():
    y = np.random.default_rng(0).normal(0, 10, 40)
    guessed = Problem(measurements.Gaussian(y), WALK)
    learnt = fit(guessed, ["measurement.variance"])
    with pytest.raises(ValueError, match="another variance"):
        guessed.predict(learnt.estimate)
    assert (learnt.problem.predict(learnt.estimate)["sd"] > 7).all()


@pytest.mark.parametrize("sd", [4.0, 9.0, 13.0])
def test_a_far_forecast_of_counts_is_log_normal(sd):
    found = given(measurements.Poisson([NAN]), 1.0, sd)
    rate = stats.lognorm(sd, scale=np.e)
    assert found["mean"] == pytest.approx(rate.mean(), rel=1e-6)
    assert found["sd"] == pytest.approx(rate.mean() * np.exp(sd**2 / 2), rel=1e-6)
    assert found["low"] == 0
    assert rate.cdf(found["high"].item()) == pytest.approx(0.975, abs=1e-4)


@pytest.mark.parametrize("sd", [12.0, 15.0])
def test_a_far_forecast_of_overdispersed_counts_has_a_finite_sd(sd):
    found = given(measurements.NegativeBinomial([NAN], 2.0), 1.0, sd)
    # E rate^2 (1 + 1 / dispersion), beside which the variance's other terms vanish.
    assert found["sd"] == pytest.approx(np.exp(1 + sd**2) * np.sqrt(1.5), rel=1e-6)


def test_forecasts_that_span_many_powers_of_ten_keep_their_intervals():
    counts = given(measurements.NegativeBinomial([NAN], 1e4), 0, 40.0)
    assert counts["mean"] > 1e300 or np.isnan(counts["mean"])
    assert np.log(counts["high"]) == pytest.approx(40 * stats.norm.ppf(0.975), abs=0.05)
    # The size of a return is exp(eta / 2) |z|, and half of them lie within the 50% interval.
    size = np.log(given(measurements.Volatility([NAN]), 0, 60.0, 0.5)["high"].item())
    within = stats.halfnorm.expect(lambda z: stats.norm.cdf(size - np.log(z), 0, 30))
    assert within == pytest.approx(0.5, abs=2e-3)


def test_gains_are_told_apart_by_their_values():
    def build(function):
        seen = measurements.Gaussian([0.1, 0.3, NAN], Nonlinear(function, 1), variance=0.1)
        return Problem(seen, WALK)

    def power(exponent):
        return build(lambda n, x: x + x**exponent)

    problem = power(3)
    estimate = solve(problem, "laplace")
    expected = problem.predict(estimate)
    for twin in (power(3), cloudpickle.loads(cloudpickle.dumps(problem))):
        assert twin.predict(estimate).equals(expected)
    # The last two agree with it at the estimated path, and at the times that were seen.
    for other in (
        power(5),
        build(lambda n, x: np.abs(x + x**3)),
        build(lambda n, x: x + x**3 + (n[:, None] == 2)),
    ):
        with pytest.raises(ValueError, match="another gain"):
            other.predict(estimate)
