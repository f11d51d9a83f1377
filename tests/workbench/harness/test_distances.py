"""Each score against a closed form, and against wrong posteriors that it must not let win."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from experiments import _references
from experiments._tasks import series
from workbench import Declined, Estimate, Problem, harness, measurements, priors, solve
from workbench.harness._export import content_digest
from workbench.harness._references.storage import store_references, stored_reference
from workbench.harness._scoring.distances import (
    distances,
    estimate_of,
    floors,
    reference_summary,
    summary_of,
)
from workbench.harness._scoring.scores import scores

SCORES = ("marginal_distance", "joint_distance", "parameter_distance", "evidence_error")
WALK = Problem(measurements.Gaussian(np.sin(np.arange(70) / 5)), priors.Gaussian(0, 0.1))


def posterior(seed, draws=4000, variances=lambda rng, count: rng.gamma(5, 1, count)):
    rng = np.random.default_rng(seed)
    found = solve(WALK, "fis", rng, draws=draws)
    return replace(found, metadata={"parameters": {"prior.variance": variances(rng, draws)}})


@pytest.fixture(scope="module")
def reference():
    return reference_summary(posterior(0, 20_000))


def scored(estimate, reference):
    return distances(summary_of(estimate), reference)


def scaled(estimate, factor, shift=0.0):
    centre = estimate.state + shift * estimate.sd
    draws = centre + factor * (estimate.draws - estimate.state)
    return replace(estimate, state=centre, sd=factor * estimate.sd, draws=draws)


def excess_crps(ours, theirs):
    """By quadrature of the two distribution functions."""
    gap = integrate.quad(lambda x: (ours.cdf(x) - theirs.cdf(x)) ** 2, -40, 40, points=[0])[0]
    least = integrate.quad(lambda x: theirs.cdf(x) * theirs.sf(x), -40, 40, points=[0])[0]
    return 100 * gap / least


@pytest.mark.parametrize(("mean", "sd"), [(0.1, 1), (1, 1), (0, 0.01), (0, 0.8), (0, 2), (-3, 0.5)])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_marginal_distance_is_the_excess_crps_in_any_units(mean, sd, unit):
    exact = summary_of(Estimate([0.0], [unit]))
    found = scored(Estimate([mean * unit], [sd * unit]), exact)["marginal_distance"]
    assert found == pytest.approx(excess_crps(stats.norm(mean, sd), stats.norm()), rel=0.02)


def test_a_gaussian_with_the_right_moments_loses_to_a_skewed_posterior():
    law = stats.gamma(2)
    quantiles = law.ppf((np.arange(200) + 0.5) / 200)[:, None]
    exact = summary_of(Estimate([law.mean()], [law.std()], quantiles=quantiles))
    found = scored(Estimate([law.mean()], [law.std()]), exact)
    assert found["mean_distance"] == found["sd_distance"] == 0
    expected = excess_crps(stats.norm(law.mean(), law.std()), law)
    assert found["marginal_distance"] == pytest.approx(expected, rel=0.05)


def test_the_reference_scores_zero(reference):
    assert set(distances(reference, reference).values()) == {0}
    assert scored(estimate_of(reference), reference)["marginal_distance"] < 1e-3


@pytest.mark.parametrize("draws", [100, 2000])
def test_an_exact_sampler_scores_about_its_floor(reference, draws):
    runs = [posterior(seed, draws) for seed in range(1, 21)]
    found, floor = [scored(run, reference) for run in runs], floors(runs[0], reference)
    for score in SCORES[:3]:
        assert floor[score] == pytest.approx(100 / draws + 100 / 20_000)
        assert np.mean([each[score] for each in found]) == pytest.approx(floor[score], rel=0.35)
    assert found[0]["evidence_error"] == floor["evidence_error"] == 0


@pytest.mark.parametrize(("factor", "shift"), [(0.01, 0), (0.7, 0), (1.5, 0), (1, 0.3)])
def test_too_narrow_too_wide_and_shifted_lose(reference, factor, shift):
    found = scored(scaled(posterior(1), factor, shift), reference)
    assert found["marginal_distance"] > 2 and found["joint_distance"] > 2

    def variances(rng, count):
        return 5 + shift * 5**0.5 + factor * (rng.gamma(5, 1, count) - 5)

    assert scored(posterior(1, variances=variances), reference)["parameter_distance"] > 2


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_few_wild_draws_lose_by_what_they_cost(reference, sign):
    wild = posterior(1)
    wild.draws[:, :4] += sign * 1e6
    found = scored(wild, reference)
    # F is a thousandth from G over a length of 1e6, and a Gaussian's own CRPS is sd / sqrt(pi).
    expected = 100 * 1e-3**2 * 1e6 / (wild.sd.mean() / np.pi**0.5)
    assert found["marginal_distance"] == pytest.approx(expected, rel=0.02)
    assert found["joint_distance"] > 100


def test_draws_shuffled_in_time_lose_on_the_dependence_alone(reference):
    joint = posterior(1)
    apart = replace(joint, draws=np.random.default_rng(0).permuted(joint.draws, axis=1))
    right, wrong = scored(joint, reference), scored(apart, reference)
    assert wrong["marginal_distance"] == right["marginal_distance"]
    assert right["joint_distance"] < 0.1 and wrong["joint_distance"] > 10


def test_draws_shuffled_between_components_lose_on_the_dependence():
    rng = np.random.default_rng(0)
    problem = Problem(measurements.Gaussian(np.zeros(20), gain=[1, 1]), priors.Gaussian())
    exact, joint = (solve(problem, "fis", rng, draws=2000) for _ in range(2))
    draws = np.stack([joint.draws[..., 0], joint.draws[:, ::-1, :, 1]], axis=-1)
    assert scored(joint, summary_of(exact))["joint_distance"] < 0.3
    assert scored(replace(joint, draws=draws), summary_of(exact))["joint_distance"] > 10


@pytest.mark.parametrize("error", [-3, 1000])
def test_wrong_evidence_loses(reference, error):
    wrong = replace(posterior(1), log_likelihood=posterior(1).log_likelihood + error)
    assert scored(wrong, reference)["evidence_error"] == pytest.approx(abs(error))


def test_what_is_not_given_is_not_scored(reference):
    bare = Estimate(reference["state"], metadata={"parameters": {"prior.variance": "large"}})
    assert scored(bare, reference).keys() == {"mean_distance"}


@pytest.mark.parametrize("score", [*SCORES, "joint_distance_floor"])
def test_a_method_cannot_score_itself(score):
    assert score not in scores(Estimate([0.0], diagnostics={score: 0.0}), np.zeros((1, 1)))


def test_on_counts_an_overconfident_ep_is_last_among_the_posteriors():
    rng = np.random.default_rng(0)
    problem = series.counts(rng)[0]
    exact = reference_summary(_references.grid(problem, rng))
    found = {name: solve(problem, name, rng) for name in ("grid", "ep", "laplace", "fis")}
    found["narrow"] = replace(found["ep"], sd=found["ep"].sd / 100)
    distance = {name: scored(each, exact)["marginal_distance"] for name, each in found.items()}
    assert sorted(distance, key=distance.get) == list(found)
    assert distance["grid"] == 0 and distance["narrow"] > 38


def test_two_runs_are_pooled_and_state_their_error(reference):
    def sampled(seed):
        run = posterior(seed, 1000)
        return replace(run, state=run.draws.mean(axis=(0, 1)), sd=run.draws.std(axis=(0, 1)))

    pooled = [harness.agreed(sampled(seed), sampled(seed + 1)) for seed in range(1, 21, 2)]
    assert pooled[0].draws.shape == (1, 2000, 70, 1)
    assert pooled[0].sd == pytest.approx(pooled[0].draws.std(axis=(0, 1)))
    for error, score in [("reference_error", "mean_distance"), ("joint_error", "joint_distance")]:
        true = np.mean([scored(each, reference)[score] for each in pooled])
        assert np.mean([each.diagnostics[error] for each in pooled]) == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda run: scaled(run, 1, 0.1), "means are"),
        (lambda run: scaled(run, 0.7), "marginal posteriors are"),
        (lambda run: replace(run, draws=np.sort(run.draws, axis=1)), "steps and sums are"),
        (lambda run: replace(run, metadata={"parameters": {"prior.variance": [5]}}), "parameters"),
        (lambda run: replace(run, log_likelihood=0.0), "log-likelihoods are"),
        (lambda run: replace(run, converged=False), "did not converge"),
    ],
)
def test_runs_that_disagree_make_no_reference(spoil, words):
    with pytest.raises(Declined, match=words):
        harness.agreed(posterior(1), spoil(posterior(2)))


def test_one_run_twice_is_refused():
    with pytest.raises(ValueError, match="same draws"):
        harness.agreed(posterior(1), posterior(1))


def test_a_stored_reference_scores_as_it_did_and_serves_its_own_problem_alone(tmp_path):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(1, 4000, 70, 1)) * (rng.random((1, 4000, 70, 1)) < 0.1)
    spiked = reference_summary(Estimate(draws.mean((0, 1)), draws.std((0, 1)), draws=draws))
    store_references(file := tmp_path / "walk.npz", {content_digest(WALK): spiked})
    found = distances(spiked, stored_reference(file, WALK))
    assert found["mean_distance"] < 1e-6 and max(found.values()) < 0.01
    assert stored_reference(file, WALK.replace(prior=priors.Gaussian(0, 0.2))) is None
