"""Parameters that several problems share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench import Problem, fit, measurements, priors, solve

VARIANCES = ["prior.variance", "measurement.variance"]


def walks(lengths):
    rng = np.random.default_rng(0)
    return [rng.normal(rng.normal(0, 0.5, length).cumsum()) for length in lengths]


def padded(series):
    longest = max(map(len, series))
    return np.transpose([np.r_[y, np.full(longest - len(y), np.nan)] for y in series])


def level(y, prior=None):
    return Problem(measurements.Gaussian(y), prior or priors.Gaussian())


@pytest.mark.parametrize(
    ("make", "free", "count", "tol"),
    [
        (level, VARIANCES, 12, 1e-4),
        (
            lambda y: Problem(measurements.Poisson(np.round(y**2)), priors.Gaussian()),
            "prior.variance",
            4,
            1e-3,
        ),
        (lambda y: level(y, priors.L1(1.0)), "prior.beta", 4, 0.01),
    ],
)
def test_series_of_unequal_lengths_fit_as_padded_components_do(make, free, count, tol):
    series = walks(range(10, 10 + 3 * count, 3))
    apart, together = fit(list(map(make, series)), free), fit(make(padded(series)), free)
    assert apart.parameters == pytest.approx(together.parameters, rel=tol)
    assert apart.standard_errors == pytest.approx(together.standard_errors, rel=10 * tol)
    assert apart.log_likelihood == pytest.approx(together.log_likelihood, abs=10 * tol)
    for k, (y, estimate) in enumerate(zip(series, apart.estimates, strict=True)):
        assert_allclose(estimate.state[:, 0], together.estimate.state[: len(y), k], atol=10 * tol)


def test_a_function_that_returns_a_list_may_mix_kinds_of_model():
    y, other = walks([40, 25])

    def study(variance):
        steps = priors.Gaussian(0, variance)
        return [level(y, steps), Problem(measurements.Binomial(other > 0), steps)]

    def total(variance):
        return sum(solve(each, "laplace").log_likelihood for each in study(variance))

    found = fit(study, {"variance": 1}, positive="variance")
    best = found.parameters["variance"]
    assert found.log_likelihood == pytest.approx(total(best))
    assert total(0.98 * best) < total(best) > total(1.02 * best)


def test_many_betas_are_shared_too():
    y = np.transpose(walks([30] * 5))
    problem = level(y, priors.GroupSparse(np.full(5, 10.0)))
    found = fit([problem, problem], ["prior.beta"])
    alone = [fit([level(each, priors.GroupSparse(10.0))] * 2, ["prior.beta"]) for each in y.T]
    expected = [each.parameters["prior.beta"] for each in alone]
    assert_allclose(found.parameters["prior.beta"], expected, rtol=0.03)


def test_each_problem_keeps_what_is_not_free_and_one_may_be_constant():
    constant = Problem(measurements.Gaussian(np.ones(5), offset=3), priors.Gaussian(), 0.5)
    found = fit([level(*walks([30])), constant], VARIANCES)
    assert (found.problems[1].measurement.offset, found.problems[1].transition) == (3, 0.5)
    assert found.problems[1].prior.variance == found.parameters["prior.variance"]
    with pytest.raises(AttributeError, match=r"2 problems; use \.estimates"):
        _ = found.estimate


ONE = level(*walks([10]))


@pytest.mark.parametrize(
    ("other", "free", "message"),
    [
        (
            ONE.replace(prior=priors.L1(1.0)),
            "prior.variance",
            r"\[1\]: prior has no parameter 'var",
        ),
        (ONE.replace(prior=priors.Gaussian([0.0])), "prior.mean", r"shape \(1,\), but \(\) in the"),
        (
            ONE.replace(measurement=ONE.measurement + ONE.measurement),
            "measurement.offset",
            "same modalities",
        ),
        (
            ONE.replace(prior=priors.LowRank(1)),
            "measurement.variance",
            r"problems\[1\]: .*cross_val",
        ),
        (np.zeros(3), "prior.variance", "a list that holds a ndarray"),
    ],
)
def test_what_cannot_be_shared_is_named(other, free, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit([ONE, other], [free])


def test_an_empty_list_is_refused():
    with pytest.raises(ValueError, match="empty list"):
        fit([], VARIANCES)
