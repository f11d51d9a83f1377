import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import ssml
from tests.oracles import linear_gaussian
from workbench import Declined, Online, Problem, measurements, priors, solve


@pytest.mark.parametrize(("size", "lag"), [(1, 0), (2, 3)])
def test_it_is_the_exact_fixed_lag_smoother(size, lag):
    problem = linear_gaussian(np.random.default_rng(0), 35, size, 2, varying=False)[0]
    observed, online = problem.measurement, Online(problem.prior, problem.transition, lag=lag)
    for n in range(35):
        latest = online.update(observed.replace(y=observed.y[n : n + 1]))
        batch = solve(problem.replace(measurement=observed.replace(y=observed.y[: n + 1])), "fis")
        assert_allclose(latest.state, batch.state[-lag - 1 :], atol=1e-4)
        assert_allclose(latest.sd, batch.sd[-lag - 1 :], rtol=1e-6)


def test_it_never_sees_beyond_its_lag():
    y = np.random.default_rng(0).normal(size=40).cumsum()
    paths = [
        solve(Problem(measurements.Gaussian(data), priors.L1(2)), "admm-online", lag=4).state
        for data in (y, y + 9 * (np.arange(40) >= 30))
    ]
    assert np.array_equal(paths[0][:26], paths[1][:26])
    assert not np.allclose(paths[0][29], paths[1][29])


def test_lag_ten_is_within_five_percent_of_the_batch():
    rng, errors = np.random.default_rng(0), []
    for problem, truth in (ssml.gaussian(rng) for _ in range(20)):
        errors.append(
            [np.linalg.norm(solve(problem, m).state - truth) for m in ("admm-online", "admm")]
        )
    online, batch = np.mean(errors, axis=0)
    assert online < 1.05 * batch


def test_what_it_holds_does_not_grow():
    online, sizes = Online(priors.Gaussian()), []
    for n in range(200):
        online.update(measurements.Gaussian([np.sin(n)]))
        sizes.append(len(pickle.dumps(online)))
    assert sizes[-1] <= 1.01 * sizes[50]


def test_a_prior_across_time_is_declined():
    with pytest.raises(Declined, match="each time apart"):
        Online(priors.LowRank(1)).update(measurements.Gaussian([1.0]))


def uneven(length=30):
    """A level and slope at uneven times, some tied, with one exact observation in three."""
    rng = np.random.default_rng(0)
    gaps, ones = rng.choice([0, 0.5, 1, 2], length), np.ones(length)
    spread = 0.1 * np.array([[gaps**3 / 3, gaps**2 / 2], [gaps**2 / 2, gaps]]).transpose(2, 0, 1)
    carry = np.array([[ones, gaps], [0 * ones, ones]]).transpose(2, 0, 1)
    noise = np.where((np.arange(length) % 3 == 0) & (gaps > 0), 0, 0.5)[:, None, None]
    return rng.normal(size=length).cumsum(), noise, spread, carry


@pytest.mark.parametrize("given", ["at the start", "at each update"])
def test_parameters_that_vary_in_time_and_variances_of_zero(given):
    y, noise, spread, carry = uneven()
    first, early = priors.Gaussian(0, 10), given == "at the start"
    online = Online(priors.Gaussian(0, spread if early else 1), carry if early else 1, first, lag=1)
    for n in range(30):
        own = {} if early else {"prior": priors.Gaussian(0, spread[n]), "transition": carry[n]}
        latest = online.update(measurements.Gaussian([y[n]], [1, 0], variance=noise[n]), **own)
    measured = measurements.Gaussian(y, [1, 0], variance=noise)
    problem = Problem(measured, priors.Gaussian(0, spread), carry, first)
    batch = solve(problem, "laplace")
    for found in (latest, solve(problem, "admm-online", lag=1)):
        assert_allclose(
            [found.state[-2:], found.sd[-2:]], [batch.state[-2:], batch.sd[-2:]], atol=1e-8
        )
    if early:
        with pytest.raises(ValueError, match="has 30 times"):
            online.update(measurements.Gaussian([0.0], [1, 0]))


def test_a_fixed_coefficient_remembers_every_observation():
    y, online = np.random.default_rng(0).normal(size=40), Online(priors.Gaussian(0, 0), 1, "free")
    for value in y:
        latest = online.update(measurements.Gaussian([value]))
    assert_allclose([latest.state[-1, 0], latest.sd[-1, 0]], [y.mean(), 40**-0.5])


def test_one_update_may_take_a_prior_of_another_kind():
    online = Online(priors.Gaussian(0, 0), initial="free", lag=0)
    for n in range(40):
        prior = priors.L1(1e-9) if n == 10 else None
        latest = online.update(measurements.Gaussian([5.0 * (n >= 10)]), prior=prior)
    assert latest.state[-1, 0] == pytest.approx(5, abs=1e-4)
