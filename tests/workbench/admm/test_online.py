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
