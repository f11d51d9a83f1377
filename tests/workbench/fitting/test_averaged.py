"""`Fit.averaged` against sums over a grid of parameters, and against closed forms."""

import pickle
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from simulators import ssml
from workbench import (
    ConvergenceWarning,
    Declined,
    Estimate,
    Problem,
    fit,
    harness,
    measurements,
    priors,
    solve,
)
from workbench.fitting._averaging.mixture import Mixture

STEPS = ["prior.mean", "prior.variance"]


def walk(y, **more):
    return Problem(measurements.Gaussian(y), priors.Gaussian(), **more)


def stated_scale(estimate, name):
    return float(re.search(r"scale (\S+)", estimate.metadata["priors"][name])[1])


def summed(parts, log_priors):
    """The weights, mean and sd of a mixture of estimates."""
    weights = special.softmax([part.log_likelihood for part in parts] + np.ravel(log_priors))
    means, sds = np.swapaxes([(part.state, part.sd) for part in parts], 0, 1)
    mean = np.tensordot(weights, means, 1)
    return weights, mean, np.sqrt(np.tensordot(weights, sds**2 + (means - mean) ** 2, 1))


@pytest.mark.parametrize(("step_sd", "reach"), [(0, 0.4), (1.2, 1.6)])
def test_it_is_the_sum_over_a_grid_under_the_stated_priors(step_sd, reach):
    rng = np.random.default_rng(2)
    problem = walk(rng.normal(rng.normal(0.3, step_sd, 20).cumsum()))
    found = fit(problem, STEPS)
    assert (found.parameters["prior.variance"] == 0) == (step_sd == 0)
    averaged = found.averaged()

    centre = found.parameters["prior.mean"]
    means, sds = np.meshgrid(
        centre + reach * np.linspace(-1, 1, 41), reach * np.arange(0.03, 2.5, 0.06)
    )
    parts = [
        solve(problem.replace(prior=priors.Gaussian(mean, sd**2)), "fis")
        for mean, sd in zip(means.flat, sds.flat, strict=True)
    ]
    weights, mean, sd = summed(parts, -((sds / stated_scale(averaged, STEPS[1])) ** 2) / 2)
    assert_allclose(averaged.state / sd, mean / sd, atol=0.08)  # the stated error of the sample
    assert_allclose(averaged.sd, sd, rtol=0.08)
    for end, level in zip(averaged.interval(0.9), (0.05, 0.95), strict=True):
        below = np.tensordot(weights, [special.ndtr((end - p.state) / p.sd) for p in parts], 1)
        assert_allclose(below, level, atol=0.015)


@pytest.mark.parametrize("size", [2, 6])
def test_an_unknown_offset_is_integrated_out_as_in_the_joint_gaussian(size):
    rng = np.random.default_rng(0)
    y, noise = rng.normal(size=(12, size)), 0.5 * np.eye(size) + 0.5
    seen = measurements.Gaussian(y, variance=noise, offset=np.zeros(size))
    averaged = fit(Problem(seen, priors.Gaussian(), 0.5), ["measurement.offset"]).averaged()

    steps = np.kron(np.eye(12) - 0.5 * np.eye(12, k=-1), np.eye(size))
    design = np.hstack([np.eye(12 * size), np.tile(np.eye(size), (12, 1))])
    weighted = design.T @ np.kron(np.eye(12), np.linalg.inv(noise))
    precision = weighted @ design + np.pad(steps.T @ steps, (0, size))
    covariance = np.linalg.inv(precision)
    mean = (covariance @ weighted @ y.ravel())[:-size].reshape(12, size)
    blocks = np.einsum("nink->nik", covariance[:-size, :-size].reshape(12, size, 12, size))
    assert_allclose(averaged.state, mean, atol=0.04 * size / 2)
    assert_allclose(averaged.sd**2, np.einsum("nii->ni", blocks), rtol=0.04 * size / 2)


def test_covariances_mix_by_the_law_of_total_covariance():
    mixture, own = Mixture(), np.array([[[1.0, 0.5], [0.5, 1.0]]])
    mixture.leave_out(0.2, Declined("No."))
    with pytest.raises(Declined):
        mixture.estimate()
    for weight, state in ((0.2, [[1e9 + 3, -3]]), (0.6, [[1e9 - 1, 1]])):
        mixture.add(weight, Estimate(np.array(state), np.ones((1, 2)), covariance=own), np.zeros(1))
    assert_allclose(mixture.estimate().state, [[1e9, 0]], rtol=0, atol=1e-6)
    assert_allclose(mixture.estimate().covariance, [[[4, -2.5], [-2.5, 4]]])


def test_a_covariance_is_flat_in_its_cholesky_factor():
    """That prior is |S_11|^-1 |S_22.1|^-1/2, so the posterior's S_11 is inverse gamma."""
    y = np.random.default_rng(0).normal(size=(14, 2)) @ [[3, 1], [0, 0.5]]
    seen = measurements.Gaussian(y, variance=1e-8)
    found = fit(Problem(seen, priors.Gaussian(0, np.eye(2)), 0.0), ["prior.variance"]).averaged()
    drawn = np.array(found.metadata["parameters"]["prior.variance"])[:, 0, 0]
    exact = stats.invgamma((len(y) - 2) / 2, scale=y[:, 0] @ y[:, 0] / 2)
    assert np.log(drawn).mean() == pytest.approx(exact.expect(np.log), abs=0.03)


def test_a_sparse_prior_keeps_the_weak_prior_of_the_search():
    problem = Problem(measurements.Gaussian(np.repeat([0.0, 2, 1], 5)), priors.L1(1.0))
    averaged, logs = fit(problem, ["prior.beta"]).averaged(), np.linspace(-2, 8, 60)
    parts = [solve(problem.replace(prior=priors.L1(np.exp(each))), "ep") for each in logs]
    _, mean, sd = summed(parts, special.log_expit(logs) + special.log_expit(-logs))
    assert_allclose(averaged.state / sd, mean / sd, atol=0.03)
    assert_allclose(averaged.sd, sd, rtol=0.03)


def test_intervals_cover_on_the_papers_gaussian_state():
    covered = []
    for seed in range(200, 220):
        problem, truth = ssml.gaussian(np.random.default_rng(seed), binned=False)
        found = fit(problem, STEPS)
        ends = [each.interval() for each in (found.estimate, found.averaged())]
        covered.append([np.mean((low < truth) & (truth < high)) for low, high in ends])
    plain, averaged = np.mean(covered, axis=0)
    assert plain < 0.85 and 0.88 < averaged < 0.99


def test_it_follows_the_units_and_the_labels():
    y = pd.Series(np.random.default_rng(0).normal(size=30).cumsum(), np.arange(1990, 2020))
    free = ["prior.variance", "measurement.variance"]
    small, large = (fit(walk(y * unit, initial="free"), free).averaged() for unit in (1e-4, 1e4))
    assert_allclose(small.sd * 1e8, large.sd, rtol=0.05)
    assert large.index.equals(y.index)


def test_a_list_gives_a_list_and_any_method_may_solve():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    found = fit([walk(y), walk(y[:10])], STEPS)
    own, filtered = found.averaged(), found.averaged("fis", lag=0)
    assert [len(each.state) for each in own] == [30, 10]
    assert_allclose(filtered[0].state[:10], filtered[1].state)
    assert_allclose(filtered[1].state[-1], own[1].state[-1])
    with pytest.warns(ConvergenceWarning, match="Many of the solves"):
        assert not found.averaged("admm", max_iter=1, rho=1.0)[0].converged


def test_it_says_when_the_width_of_a_prior_matters():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    short, long = (fit(walk(y[:n]), STEPS).averaged().note for n in (2, 30))
    assert "say little of prior.variance" in short and "say little" not in long


def test_what_has_no_posterior_is_refused():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    with pytest.warns(UserWarning, match="do not pin down"):
        found = fit(lambda idle, a: walk(y, transition=a), {"idle": 1.0, "a": 0.5})
    with pytest.raises(ValueError, match="do not pin down idle"):
        found.averaged()


def test_data_that_changed_since_the_fit_are_not_averaged():
    y = np.random.default_rng(0).normal(size=30).cumsum()
    found = fit(lambda a: walk(y, transition=a), {"a": 0.5})
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(found)).averaged()
    y = y[::-1]
    with pytest.raises(ValueError, match="changed since the fit"):
        found.averaged()


def test_the_summary_is_short_and_keeps_text_as_text():
    y = np.random.default_rng(0).normal(3, 1, size=(4, 12))
    name = "<b>&"
    found = fit(
        lambda **a: Problem(measurements.Gaussian(y), priors.Gaussian(a[name]), 0.0),
        {name: np.zeros(12)},
    )
    lines = repr(found).splitlines()
    assert lines[2].split() == ["<b>&[0]", f"{y[:, 0].mean():.5g}", "0.707"]
    assert (len(lines), lines[-1]) == (12, "and 3 more of <b>&")
    assert "<td>&lt;b&gt;&amp;[0]</td>" in found._repr_html_()
    assert "<b>" not in found._repr_html_()


def test_a_row_that_prepares_a_fit_is_scored_on_the_average(tmp_path):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(20, 1)).cumsum(axis=0)
    problem = walk(rng.normal(truth))
    row = harness.Row("learnt", "fis", prepare=partial(fit, free=STEPS))
    scenario = harness.Scenario("walk", lambda rng: (problem, truth), [row])
    experiment = harness.Experiment("averaging", [scenario], trials=1)
    results = harness.run(experiment, methods=["learnt"], out=tmp_path, report=False, debug=True)
    error = fit(problem, STEPS).averaged("fis").state - truth
    assert results["rmse"].item() == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-9)


def about_a_level():
    y = np.random.default_rng(5).normal(4, 1, 12)

    def build(level=0.0, measured_drift=0.0):
        seen = measurements.Gaussian(y, offset=level)
        return Problem(seen, priors.Gaussian(measured_drift, 0.3), 0.8)

    return y, build


def test_its_draws_go_with_the_parameters_behind_them():
    y, build = about_a_level()
    found = fit(build(), ["measurement.offset"]).averaged("fis", 0, draws=400)
    data = found.to_arviz()
    states = data.posterior["states"].values[0, :, :, 0]
    level = data.posterior["measurement.offset"].values[0]
    # Under its flat prior, the level is a free and constant second component.
    joint = Problem(
        measurements.Gaussian(y, gain=[1, 1]),
        priors.Gaussian(0, [0.3, 0]),
        [0.8, 1],
        priors.Gaussian(0, [0.3, np.inf]),
    )
    exact = solve(joint, "fis").covariance[6]
    assert states.shape == (400, 12)
    assert np.cov(states[:, 6], level) == pytest.approx(exact, rel=0.2)
    errors = y - states - level[:, None]
    assert data.log_likelihood["y"].values[0] == pytest.approx(stats.norm.logpdf(errors))


def test_predict_knows_which_arguments_change_the_measurement():
    build = about_a_level()[1]
    learnt = fit(build, {"level": 3.0})
    found = learnt.averaged("fis", 0, draws=20)
    for estimate in (found, Estimate.from_xarray(found.to_xarray())):
        with pytest.raises(Declined, match="averages over level"):
            learnt.problem.predict(estimate)
    assert not hasattr(found.to_arviz(), "log_likelihood")
    learnt = fit(build, {"measured_drift": 1.0})
    found = learnt.averaged()
    assert learnt.problem.predict(found)["signal_sd"].values == pytest.approx(found.sd)


def test_a_search_that_ends_on_a_spike_claims_no_precision_and_says_so():
    # Laplace's likelihood has a spike where a mode vanishes. Beside it there may be none at all.
    learnt = fit(
        Problem(measurements.Gaussian([0.0, 1.0, 3.0, 2.0, 5.0, 7.0]), priors.Gaussian()),
        free=["prior.variance"],
    )
    posterior = learnt._posterior
    spike = replace(
        posterior.found, converged=False, measure=lambda: (np.array([1e-4]), np.array([[np.inf]]))
    )
    errors = replace(posterior.errors, found=spike)
    assert errors["prior.variance"] == np.inf
    (estimate,) = replace(posterior, found=spike, errors=errors).average(None)
    assert not estimate.converged and "search for the maximum did not converge" in estimate.note
    assert_allclose(estimate.state, learnt.averaged().state, atol=0.05)
