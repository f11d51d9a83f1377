"""Whole arrays, any units, and searches that go wrong or are cut short."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from workbench import ConvergenceWarning, Nonlinear, Problem, fit, measurements, priors

FREE = ["measurement.gain", "measurement.variance", "transition"]


def factor_model(y, gain):
    size = gain.shape[1]
    seen = measurements.Gaussian(y, gain, variance=np.ones(len(gain)))
    return Problem(seen, priors.Gaussian(), 0.5 * np.eye(size), priors.Gaussian())


def panel(channels, size=2, length=80):
    rng = np.random.default_rng(channels)
    truth = factor_model(np.zeros((length, channels)), rng.normal(size=(channels, size)))
    return truth.simulate(rng)[0].measurement.y


@pytest.fixture(scope="module")
def rival():
    """statsmodels' maximum for eight channels, from the same first state."""
    model = DynamicFactor(panel(8), k_factors=2, factor_order=1, enforce_stationarity=False)
    model.ssm.initialize_known(np.zeros(2), np.eye(2))
    return model.fit(disp=False, maxiter=500, pgtol=1e-7, factr=1e3)


@pytest.mark.parametrize(
    ("units", "start"),
    [(1, 0), (1, 1), (1e10, 0.1), (1e-8, 0.1), (np.logspace(-4, 12, 8), 1)],
)
def test_a_factor_model_in_any_units_from_zeros_or_equal_columns(rival, units, start):
    found = fit(factor_model(panel(8) * units, np.full((8, 2), start)), FREE)
    assert found.converged
    jacobian = 80 * np.log(units * np.ones(8)).sum()
    assert found.log_likelihood + jacobian == pytest.approx(rival.llf, abs=0.01)
    assert_allclose(found.parameters[FREE[1]] / units**2, rival.params[16:24], atol=0.01)


def test_errors_are_infinite_for_what_rotates_and_as_if_it_were_pinned_for_the_rest():
    y = panel(8)
    free = fit(factor_model(y, np.ones((8, 2))), FREE)
    assert "inf" not in repr(free)
    errors = pickle.loads(pickle.dumps(free)).standard_errors

    def pinned(entries, variance, transition):
        gain = np.insert(entries, 1, 0).reshape(8, 2)
        seen = measurements.Gaussian(y, gain, variance=variance)
        return Problem(seen, priors.Gaussian(), transition, priors.Gaussian())

    start = {"entries": np.ones(15), "variance": np.ones(8), "transition": 0.5 * np.eye(2)}
    held = fit(pinned, start, positive=["variance"])
    assert held.log_likelihood == pytest.approx(free.log_likelihood, abs=1e-3)
    assert np.isfinite(held.standard_errors["entries"]).all()
    assert np.isinf(errors["measurement.gain"]).mean() > 0.8
    assert_allclose(errors["measurement.variance"], held.standard_errors["variance"], rtol=0.02)


def test_a_small_model_may_rotate_too():
    found = fit(factor_model(panel(5), np.ones((5, 2))), FREE)
    assert found.converged
    assert np.isinf(found.standard_errors["measurement.gain"]).any()
    assert np.isfinite(found.standard_errors["measurement.variance"]).all()


@pytest.mark.parametrize("unit", [1e-12, 1e13])
@pytest.mark.parametrize(
    ("prior", "name"), [(priors.Gaussian(), "variance"), (priors.L1(1), "beta")]
)
def test_a_level_far_from_zero_in_any_units(prior, name, unit):
    rng = np.random.default_rng(0)
    y = 100 + rng.normal(rng.normal(0, 0.5, 60).cumsum())
    free = ["measurement.variance", f"prior.{name}"]
    plain, scaled = (
        fit(Problem(measurements.Gaussian(each), prior, initial="free"), free)
        for each in (y, y * unit)
    )
    assert scaled.converged
    assert scaled.parameters[free[0]] == pytest.approx(plain.parameters[free[0]] * unit**2, 0.01)


def test_a_likelihood_that_grows_with_a_variance_has_no_maximum():
    returns = np.random.default_rng(0).normal(size=100)
    returns[40:55] = 0
    problem = Problem(measurements.Volatility(returns), priors.Gaussian(), initial="free")
    with pytest.warns(ConvergenceWarning, match="prior.variance rises"):
        assert not fit(problem, "prior.variance").converged


def test_an_overflow_is_a_step_too_far():
    def grow(x, rate):
        return x + rate * np.exp(x / 4)

    def log_means(rate):
        path = [0.0]
        for _ in range(9):
            path.append(grow(path[-1], rate))
        return np.array(path)

    def build(rate):
        transition = Nonlinear(lambda n, x: grow(x, rate), 1)
        return Problem(measurements.Poisson(y), exact, transition, initial=exact)

    exact = priors.Gaussian(0, 0)
    y = np.random.default_rng(0).poisson(np.exp(log_means(0.3)))
    best = optimize.minimize_scalar(
        lambda rate: -stats.poisson.logpmf(y, np.exp(log_means(rate))).sum(), bounds=(0.1, 0.4)
    )
    found = fit(build, {"rate": 0.05}, positive=["rate"])
    assert found.parameters["rate"] == pytest.approx(best.x, rel=1e-3)


@pytest.mark.parametrize("stop", ["max_iter", "interrupted"])
def test_a_search_that_is_cut_short_keeps_its_best(stop):
    seen = []

    def note(iteration, log_likelihood):
        seen.append(log_likelihood)
        if stop == "interrupted" and iteration == 4:
            raise KeyboardInterrupt

    problem = factor_model(panel(8), np.ones((8, 2)))
    with pytest.warns(ConvergenceWarning, match=stop):
        found = fit(problem, FREE, max_iter=4 if stop == "max_iter" else 99, progress=note)
    assert len(seen) == 4
    assert not found.converged
    assert found.interrupted == (stop == "interrupted")
    assert found.log_likelihood == pytest.approx(max(seen))
    assert fit(found.problem, FREE).log_likelihood > found.log_likelihood


def test_progress_is_printed_when_asked_for(capsys):
    problem = factor_model(panel(3, 1), np.ones((3, 1)))
    fit(problem, FREE)
    assert not capsys.readouterr().err
    fit(problem, FREE, progress=True)
    assert "iteration 1, log-likelihood -" in capsys.readouterr().err


def test_loadings_leave_zero_when_freed_one_by_one_or_as_a_number():
    y = panel(4, 1)
    whole = fit(factor_model(y, np.ones((4, 1))), FREE)
    names = [f"measurement.gain[{p}, 0]" for p in range(4)]
    by_entry = fit(factor_model(y, np.zeros((4, 1))), [*names, *FREE[1:]])
    assert by_entry.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-4)

    def scaled(factor):
        seen = whole.problem.measurement
        return whole.problem.replace(measurement=seen.replace(gain=factor * seen.gain))

    assert fit(scaled, {"factor": 0.0}).parameters["factor"] == pytest.approx(1, abs=1e-3)


def test_loadings_that_stay_near_zero_under_a_vague_start_are_pointed_out():
    problem = factor_model(panel(4, 1), np.zeros((4, 1))).replace(initial=priors.Gaussian(0, 1e8))
    with pytest.warns(UserWarning, match="all near zero"):
        fit(problem, FREE[:2])


def test_a_channel_without_data_is_named_and_keeps_about_its_start():
    y = panel(8).copy()
    y[:, 3] = np.nan
    with pytest.warns(UserWarning, match=r"Channel\(s\) \[3\]"):
        found = fit(factor_model(y, np.ones((8, 2))), FREE)
    assert_allclose(found.parameters["measurement.gain"][3], 1, atol=0.05)


def test_late_standard_errors_are_refused_if_the_data_have_changed():
    y = panel(11).copy()
    found = fit(lambda gain: factor_model(y, gain), {"gain": np.ones((11, 2))})
    y *= 2
    with pytest.raises(ValueError, match="changed since the fit"):
        found.standard_errors["gain"]
