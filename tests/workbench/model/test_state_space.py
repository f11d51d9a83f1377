import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from simulators import ssml
from tests.oracles import linear_gaussian
from workbench import Declined, Problem, measurements, priors, solve

WALK = Problem(measurements.Gaussian([1.0, np.nan, 3.0]), priors.Gaussian())


def log_joint(model, x):
    total = 0.0
    for n in range(len(x)):
        if law := model.step(n):
            total += law.log_density((x[n] - model.transition(n) @ x[n - 1])[None])[0]
        total += model.log_likelihood(n, x[n, None])[0]
    return total


@pytest.mark.parametrize("varying", [False, True])
def test_its_densities_give_the_exact_likelihood(varying):
    problem, mean, _, log_likelihood = linear_gaussian(
        np.random.default_rng(0), 6, 2, 3, varying=varying
    )
    units = np.eye(mean.size).reshape(-1, *mean.shape)
    precision = np.array([problem.gradient(mean + unit).ravel() for unit in units])
    at_the_mode = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(0 * mean.ravel())
    assert log_joint(problem.state_space(), mean) - at_the_mode == pytest.approx(log_likelihood)


@pytest.mark.parametrize("initial", [None, "free", priors.Gaussian(1, 2)])
def test_it_is_the_objective_and_the_gradient_is_its_slope(initial):
    problem, truth = ssml.gaussian(np.random.default_rng(0), 6)
    problem, other = problem.replace(initial=initial), truth[::-1]
    model = problem.state_space()
    rise = problem.objective(other) - problem.objective(truth)
    assert log_joint(model, truth) - log_joint(model, other) == pytest.approx(rise)
    slopes = optimize.approx_fprime(other.ravel(), problem.objective, 1e-7)
    assert_allclose(problem.gradient(other).ravel(), slopes, atol=1e-4)


def test_spikes_come_reduced():
    bins = np.array([[0, 1, 0, 1], [0, 0, np.nan, 0]])
    spikes = measurements.Spikes(bins, 0.1, history=[-1.0])
    (found,) = Problem(spikes, priors.Gaussian()).state_space().channels
    assert found.family == "poisson"
    assert_allclose(
        [found.y[:, 0], found.parameters["exposure"][:, 0]], [[2, 0], [0.3368, 0.3]], 1e-3
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"prior": priors.LowRank(1)}, "ties times together"),
        ({"prior": priors.GroupSparse(1)}, "ties times together"),
        ({"prior": priors.Bounded()}, "no finite mass"),
        ({"prior": priors.L1(0)}, "no finite mass"),
        ({"state_penalty": priors.L1(1)}, "state_penalty"),
    ],
)
def test_what_is_no_state_space_model_declines(change, reason):
    with pytest.raises(Declined, match=reason):
        WALK.replace(**change).state_space()


def test_wrong_times_and_shapes_are_refused():
    model = WALK.state_space()
    for n in (-1, 3):
        with pytest.raises(IndexError, match="from 0 to 2"):
            model.log_likelihood(n, [[0.0]])
    with pytest.raises(ValueError, match=r"give shape \(M, 1\)"):
        model.log_likelihood(0, [0.0, 1.0])


def test_reading_a_problem_leaves_it_as_it_was():
    problem = WALK.replace()
    before = pickle.dumps(problem)
    problem.state_space().log_likelihood(0, [[0.0]])
    solve(problem)
    assert pickle.dumps(problem) == before


def test_simulated_data_are_calibrated_under_their_own_model():
    rng = np.random.default_rng(0)
    problem = linear_gaussian(rng, 4, 2, 3)[0]
    errors = []
    for _ in range(300):
        other, truth = problem.simulate(rng)
        estimate = solve(other, "laplace")
        errors.append((truth - estimate.state) / estimate.sd)
    assert (np.isnan(other.measurement.y) == np.isnan(problem.measurement.y)).all()
    assert_allclose(np.mean(errors, axis=0), 0, atol=0.2)
    assert_allclose(np.std(errors, axis=0), 1, atol=0.15)


def test_simulated_spikes_follow_their_history():
    silent = np.zeros((1, 40_000))
    silent[0, :10] = np.nan
    spikes = measurements.Spikes(silent, 0.1, history=[np.log(0.5), np.log(3)])
    other, _ = Problem(spikes, priors.Gaussian(0, 0)).simulate(np.random.default_rng(0))
    bins = other.measurement.spikes[0]
    assert np.isnan(bins[:10]).all()
    for past, chance in [((0, 0), 0.1), ((0, 1), 0.05), ((1, 0), 0.3)]:
        after = bins[2:][(bins[:-2] == past[0]) & (bins[1:-1] == past[1])]
        assert after.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance / len(after)))


def test_a_free_start_is_simulated_from_its_estimate():
    problem = WALK.replace(initial="free")
    truth = problem.simulate(np.random.default_rng(0))[1]
    assert truth[0] == pytest.approx(solve(problem).state[0])


def test_pursuit_can_be_simulated():
    fourier = measurements.Fourier(np.zeros(1000), 5, 4, variance=0.25)
    problem = Problem(fourier, priors.GroupSparse([10, 20, np.inf, 40]))
    other, truth = problem.simulate(np.random.default_rng(0))
    assert_allclose(np.linalg.norm(problem.steps(truth), axis=0), [20, 10, 0, 5], rtol=0.25)
    assert np.std(other.measurement.signal - fourier.predict(truth)) == pytest.approx(0.5, rel=0.1)
