import numpy as np
import pytest
from scipy import integrate, stats

from experiments import posteriors
from workbench import Estimate, Problem, measurements, priors, report, solve
from workbench.harness._scoring.distances import reference_summary
from workbench.harness._scoring.held_out import draw_series, predictive_loss
from workbench.harness._scoring.scores import (
    LEVELS,
    RANK_KEYS,
    against_reference,
    find_fault,
    kept_arrays,
    scores,
)
from workbench.report._results.calibration import calibration

MIDDLES = (np.arange(200) + 0.5) / 200


def forms(mean, sd, rng):
    """One Gaussian posterior as an sd, as quantiles and as draws."""
    quantiles = mean + sd * stats.norm.ppf(MIDDLES)[:, None, None]
    draws = rng.normal(mean, sd, (4, 5000, *mean.shape))
    return Estimate(mean, sd), Estimate(mean, quantiles=quantiles), Estimate(mean, draws=draws)


def departure(pairs):
    ecdfs = [[found[key] for key in RANK_KEYS] for found in (scores(*pair) for pair in pairs)]
    return calibration(np.array(ecdfs), LEVELS).departure


@pytest.mark.parametrize("truth", [0.3, -2.0, 40.0])
def test_crps_is_its_integral_in_every_form(truth):
    law = stats.norm(0.5, 1.5)
    expected = integrate.quad(lambda x: law.cdf(x) ** 2, -30, truth)[0]
    expected += integrate.quad(lambda x: law.sf(x) ** 2, truth, 70)[0]
    estimates = forms(np.array([[0.5]]), np.array([[1.5]]), np.random.default_rng(0))
    for estimate, tolerance in zip(estimates, (1e-8, 1e-3, 2e-2), strict=True):
        assert scores(estimate, np.array([[truth]]))["crps"] == pytest.approx(expected, tolerance)


def test_a_few_draws_are_scored_without_bias():
    rng = np.random.default_rng(0)
    estimate = Estimate(np.zeros(40_000), draws=rng.normal(size=(1, 3, 40_000)))
    found = scores(estimate, rng.normal(size=(40_000, 1)))
    assert found["crps"] == pytest.approx(np.pi**-0.5, rel=0.02)
    assert [found[key] for key in RANK_KEYS] == pytest.approx(LEVELS, abs=0.01)


def test_a_sure_estimate_scores_its_absolute_error():
    found = scores(Estimate([1.0, 1.0], [0.0, 0.0]), np.array([[1.0], [4.0]]))
    assert (found["crps"], found["coverage"]) == (1.5, 0.5)


def test_unknown_truths_are_no_misses(toy):
    found = scores(Estimate(np.zeros(3), np.ones(3)), np.array([[np.nan], [1.0], [np.nan]]))
    assert (found["rmse"], found["coverage"]) == (1, 1)
    assert toy["coverage"].sel({"scenario": "gaps", "method": "fis"}).mean() > 0.85


def test_faulty_posteriors_are_named():
    assert "draws holds NaN" in find_fault(Estimate([0], draws=[[[np.nan]]]), (1, 1))
    assert "do not rise" in find_fault(Estimate([0], quantiles=[[1], [0]]), (1, 1))


def test_grid_quantiles_match_quadrature():
    skewed = solve(Problem(measurements.Poisson([0]), priors.Gaussian(0, 9)), "grid")
    x = np.linspace(-25, 6, 100_001)
    below = np.exp(-np.exp(x) - x**2 / 18).cumsum()
    expected = np.interp(MIDDLES, below / below[-1], x)
    assert skewed.quantiles.ravel() == pytest.approx(expected, abs=0.005 * skewed.sd.item())


def test_grid_quantiles_keep_a_point_mass():
    prior, noise = priors.JumpMixture(0.6, 0.1), stats.norm(0.3, 0.3)
    found = solve(Problem(measurements.Gaussian([0.3], variance=0.09), prior), "grid").quantiles
    steps = prior.sample(np.random.default_rng(0), 200_000).ravel()
    weights = noise.pdf(steps)
    assert found.min() == 0
    for value in (0, 0.1, 0.4):
        assert (found <= value).mean() == pytest.approx(
            weights[steps <= value].sum() / weights.sum(), abs=0.01
        )


def test_grid_is_calibrated_and_a_narrower_posterior_is_not():
    rng = np.random.default_rng(0)
    series = [posteriors.walk(rng) for _ in range(40)]
    exact = [(solve(problem, "grid"), truth) for problem, truth in series]
    assert departure(exact) < 1 < departure((Estimate(e.state, 0.8 * e.sd), x) for e, x in exact)


def test_the_band_holds_its_level_for_correlated_ranks():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(120, 30, 10)).cumsum(axis=-1) / np.sqrt(np.arange(1, 11))
    ecdfs = (stats.norm.cdf(paths)[..., None] <= LEVELS).mean(axis=2)
    departures = np.array([calibration(each, LEVELS).departure for each in ecdfs])
    assert np.mean(departures > 1) < 0.1 < np.mean(departures > 0.7)
    assert np.isnan(calibration(ecdfs[0, :19], LEVELS).departure)


def test_distances_are_in_exact_sds():
    problem, truth = posteriors.walk(np.random.default_rng(0))
    exact = solve(problem, "fis")
    moved = Estimate(exact.state + 0.5 * exact.sd, 0.8 * exact.sd)
    found = against_reference(moved, reference_summary(exact), truth)
    assert [found["mean_distance"], found["sd_distance"]] == pytest.approx([0.5, 0.2])
    assert found["excess_rmse"] == scores(moved, truth)["rmse"] - scores(exact, truth)["rmse"]


@pytest.mark.parametrize("noise", [1.0, 1e-8])
def test_predictive_loss_has_its_closed_form(noise):
    rng = np.random.default_rng(0)
    y = rng.normal(size=15).cumsum()
    whole = Problem(measurements.Gaussian(y, variance=noise), priors.Gaussian())
    problem, truth, _, held = draw_series(lambda _: (whole, None), 0)
    assert np.isnan(truth).all()
    assert np.flatnonzero(np.isnan(problem.measurement.y)).tolist() == held.times.tolist()
    assert len(held.times) == 3
    exact = solve(problem, "fis")
    logs = stats.norm.logpdf(y, exact.state[:, 0], np.sqrt(exact.sd[:, 0] ** 2 + noise))
    estimates = forms(exact.state, exact.sd, rng)
    for estimate, tolerance in zip(estimates, (0.005, 0.02, 0.06), strict=True):
        found = predictive_loss(held, "", problem, estimate)
        assert found == pytest.approx(-logs[held.times].mean(), abs=tolerance)


def test_predictive_loss_uses_the_correlation_of_components():
    rng, covariance = np.random.default_rng(0), np.array([[1, -0.9], [-0.9, 1]])
    seen = measurements.Gaussian(np.full(5, 0.2), gain=[[1.0, 1.0]], variance=0.01)
    problem, _, _, held = draw_series(lambda _: (Problem(seen, priors.Gaussian()), None), 0)
    draws = rng.multivariate_normal([0, 0], covariance, (1, 8000, 5))
    gaussian = {"sd": np.ones((5, 2)), "covariance": np.tile(covariance, (5, 1, 1))}
    for form, tolerance in (({"draws": draws}, 0.05), (gaussian, 0.005)):
        found = predictive_loss(held, "", problem, Estimate(np.zeros((5, 2)), **form))
        assert found == pytest.approx(-stats.norm.logpdf(0.2, 0, np.sqrt(0.21)), abs=tolerance)


def test_what_cannot_be_held_out_is_refused():
    problem = Problem(measurements.Fourier(np.ones(16), 4, 8), priors.GroupSparse(1.0))
    with pytest.raises(ValueError, match="give a truth of NaN"):
        draw_series(lambda _: (problem, None), 0)


def test_series_without_truth_are_ranked_and_tuned_by_prediction(toy):
    lines = report.summarise(toy).set_index(["scenario", "method"]).loc["real"]
    assert (lines.ok == 24).all()
    assert lines.rmse.isna().all()
    assert lines.difference_low["raw"] > 0
    assert "prior.variance=1," in lines.note["tuned"]


def test_draws_are_stored_and_scored(toy):
    own = {"scenario": "walk", "method": "drawn"}
    states = toy["draws/walk/drawn"]["states"]
    assert states.shape == (3, 2, 200, 10, 1)
    paths = toy["paths/walk"].to_dataset().sel({"method": "drawn"})
    assert states.mean(["chain", "draw"]).values == pytest.approx(paths.state.values, abs=1e-5)
    assert paths.odd.values[0, :2, 0].tolist() == [0, 1]
    assert toy["ess_per_second"].sel(own).equals(400 / toy["runtime"].sel(own))
    assert toy["crps"].dims == toy["rmse"].dims
    assert (toy["crps"].sel(own) < toy["diagnostic_crps"].sel(own)).all()


def test_many_draws_are_thinned_and_fine_ones_keep_their_digits():
    draws = 1e9 + np.random.default_rng(0).normal(size=(2, 100, 50, 1))
    kept = kept_arrays(Estimate(draws[0, 0], draws=draws), draws[0, 0], kept=150)
    assert np.array_equal(kept["draws.states"], draws[:, ::2])
    assert kept["draws.thinning"] == 2
