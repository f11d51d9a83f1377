"""The PyMC model's density against the problem's own, and its draws against known moments."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simulators import linear, ssml
from tests.oracles import linear_gaussian
from workbench import Declined, Problem, measurements, priors
from workbench._model.addresses import changed

RNG = np.random.default_rng(0)
Y, COUNTS = RNG.normal(size=(5, 2)), RNG.poisson(2, (5, 2)).astype(float)
GAPS = np.where([[0, 0], [1, 0], [0, 0], [1, 1], [0, 1]], np.nan, 0)
SPREAD, TURN = np.array([[0.5, 0.2], [0.2, 0.4]]), np.array([[0.8, 0.3], [-0.3, 0.8]])
WALK, SEEN = priors.Gaussian(0.1, 0.5), measurements.Gaussian(Y)
SPIKES = measurements.Spikes(RNG.random((5, 40)) < 0.2, 0.1, 0.5, 0.7, history=[-1.0, 0.5])


@pytest.fixture(autouse=True)
def interpreted():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def evaluated(model, *outputs):
    """The log density, the states and further outputs, at a random point."""
    wanted = model.replace_rvs_by_values([model["states"], *outputs])
    wanted = [model.logp(jacobian=False), *wanted]
    function = pytensor.function(model.value_vars, wanted, on_unused_input="ignore")
    rng = np.random.default_rng(1)
    shapes = [model.values_to_rvs[value].shape.eval() for value in model.value_vars]
    return [function(*(rng.normal(size=shape) / 3 for shape in shapes)) for _ in range(2)]


def log_joint(problem, states):
    model, steps = problem.state_space(), problem.steps(states)
    return sum(
        model.log_likelihood(n, states[[n]]).item()
        + (model.step(n).log_density(steps[[n]]).item() if model.step(n) else 0)
        for n in range(len(states))
    )


EVERY_MEASUREMENT = (
    measurements.Gaussian(Y + GAPS, TURN, 0.2, [0.5, 2.0])
    + measurements.Gaussian(Y + GAPS, variance=SPREAD)
    + measurements.Binomial(COUNTS[:, 0], COUNTS[:, 0] + [0, 1, 2, 0, 1], gain=[0.5, -1.0])
    + measurements.Poisson(COUNTS + GAPS, COUNTS + 0.5, offset=0.3)
    + measurements.NegativeBinomial(COUNTS, [2.0, 5.0], 1.5, offset=0.2)
    + measurements.Volatility(Y, 0.5)
    + measurements.StudentT(Y, 3, 0.7)
    + measurements.Laplace(Y, [0.5, 2.0])
    + measurements.Huber(Y, 0.8, 0.6)
)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(EVERY_MEASUREMENT, priors.Gaussian(0.1, SPREAD), TURN),
        Problem(SEEN, priors.StudentT(3, 0.5, 0.1), [0.9, 0.5], "free"),
        linear_gaussian(RNG, 5, 3, 2)[0],
        Problem(measurements.Gaussian([0.3]), WALK, initial=priors.Gaussian(1, 2)),
    ],
)
def test_the_density_of_the_states_keeps_its_constants(problem):
    model = problem.to_pymc()
    assert [variable.name for variable in model.free_RVs] == ["states"]
    assert not model.potentials
    for density, states in evaluated(model):
        assert density == pytest.approx(log_joint(problem, states))


@pytest.mark.parametrize(
    ("problem", "potentials"),
    [
        (ssml.gaussian(RNG, 6)[0], 0),
        (linear_gaussian(RNG, 6, 3, 2)[0], 0),
        (Problem(SEEN, priors.Gamma(2, [1.0, 3.0]), RNG.random((5, 1, 1)) * np.eye(2)), 0),
        (Problem(SEEN, priors.Bounded(1, 2, [-0.5, 0], [1, np.inf])), 0),
        (Problem(SEEN, priors.L1([0, 2.0])), 1),
        (Problem(SEEN, priors.LowRank(2)), 1),
        (linear.few_components(RNG, 5)[0], 1),
        (linear.switching(RNG, 5)[0], 1),
        (linear.few_rhythms(RNG, 3)[0].replace(prior=WALK), 0),
    ],
)
def test_the_density_of_the_steps_is_the_problems(problem, potentials):
    model = problem.to_pymc(centred=False)
    assert len(model.potentials) == potentials
    (a, first), (b, second) = evaluated(model)
    assert a - b == pytest.approx(problem.objective(second) - problem.objective(first))


@pytest.mark.parametrize(
    ("pinned", "loose", "initial", "standard"),
    [
        (priors.L1([np.inf, 2.0]), priors.L1(2.0), "free", stats.laplace),
        (priors.Gaussian(0, [0.0, 0.3]), priors.Gaussian(0, 0.3), WALK, stats.norm),
    ],
)
def test_a_pinned_step_is_exact(pinned, loose, initial, standard):
    problem = Problem(SEEN, loose, TURN, initial)
    model, gaps = problem.replace(prior=pinned).to_pymc(), []
    for density, states, raw in evaluated(model, model["steps_raw"]):
        assert_allclose(problem.steps(states)[1:, 0], 0, atol=1e-12)
        gaps.append(density - standard.logpdf(raw[:, 0]).sum() + problem.objective(states))
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize(
    "prior",
    [
        priors.Gaussian(0.3, SPREAD),
        priors.GroupSparse(2.0, "components"),
        priors.JumpMixture(0.6, 0.5),
        priors.JumpMixture(0.6, 0.5, symmetric=True),
        priors.Bounded(1, 2, [-0.5, 0.2], [1, 0.2]),
    ],
)
def test_prior_predictive_draws(prior):
    problem = Problem(measurements.Huber(Y, 3.0, 0.5), prior, TURN)
    model = problem.to_pymc()
    states, y = pm.draw([model["states"], model["y"]], 400, random_seed=0)
    steps = np.concatenate([problem.steps(path) for path in states]).round(9)
    expected = problem.state_space().step(1).sample(np.random.default_rng(0), 4000).round(9)
    for direction in ([1, 0], [0, 1], [1, 1]):
        assert stats.ks_2samp(steps @ direction, expected @ direction).pvalue > 1e-3
    assert np.std(y - states) == pytest.approx(0.5, rel=0.05)


def test_groups_across_time_have_gamma_norms():
    model = Problem(SEEN, priors.GroupSparse([2.0, np.inf])).to_pymc()
    norms = np.linalg.norm(pm.draw(model["steps"], 1000, random_seed=0), axis=1)
    assert stats.kstest(norms[:, 0], stats.gamma(5, scale=0.5).cdf).pvalue > 1e-3
    assert not norms[:, 1].any()


@pytest.mark.parametrize(
    ("problem", "names"),
    [
        (
            Problem(measurements.Gaussian(Y + GAPS) + measurements.Huber(Y), WALK, TURN, WALK),
            "prior.variance prior.mean initial.variance transition measurement[0].variance "
            "measurement[1].threshold measurement[1].gain",
        ),
        (Problem(SPIKES, priors.Bounded(1, 2, -3, 4)), "measurement.history prior.beta"),
        (Problem(SPIKES, priors.StudentT(3)), "measurement.dt measurement.offset prior.dof"),
    ],
)
def test_any_parameter_can_have_a_prior(problem, names):
    unknown = dict.fromkeys(names.split(), pm.LogNormal.dist(0, 1))
    model = problem.to_pymc(unknown, centred=True)
    for density, states, *values in evaluated(model, *(model[name] for name in unknown)):
        prior = sum(stats.lognorm.logpdf(value, 1).sum() for value in values)
        known = changed(problem, dict(zip(unknown, values, strict=True)))
        density += sum(each.eval() for each in model.log_constants)
        assert density == pytest.approx(prior + log_joint(known, states), abs=1e-8)


def test_single_entries_and_functions():
    problem = Problem(SEEN, priors.Gaussian(0, 10 * SPREAD), TURN)
    unknown = {
        "transition[0, 1]": pm.Normal.dist(),
        "prior.variance[0, 1]": pm.Normal.dist(),
        "measurement.variance": lambda name: pm.Deterministic(name, pm.Normal("sd") ** 2),
    }
    model = problem.to_pymc(unknown, centred=True)
    names = ("transition[0, 1]", "prior.variance[0, 1]", "sd")
    density, states, turn, link, sd = evaluated(model, *(model[name] for name in names))[0]
    known = Problem(
        measurements.Gaussian(Y, variance=sd**2),
        priors.Gaussian(0, [[5, link], [link, 4]]),
        [[0.8, turn], [-0.3, 0.8]],
    )
    prior = stats.norm.logpdf([turn, link, sd]).sum()
    assert density == pytest.approx(prior + log_joint(known, states))


def test_what_has_no_model_is_refused():
    problem, normal = Problem(SEEN, priors.Gaussian(0, SPREAD)), pm.Normal.dist()
    for unknown, error, words in [
        ({"prior.spread": normal}, ValueError, "choose from mean, variance"),
        ({"measurement.y": normal}, ValueError, "no parameter"),
        ({"prior.mean": 1.0}, TypeError, "give a PyMC distribution"),
        ({"prior.mean": pm.Normal.dist(shape=3)}, ValueError, "shape"),
        ({"prior.variance": normal}, ValueError, "cannot be independent"),
        ({"prior.variance[2, 0]": normal}, ValueError, "no single entry"),
    ]:
        with pytest.raises(error, match=words):
            problem.to_pymc(unknown)
    with pytest.raises(Declined, match="normalising constant"):
        problem.replace(state_penalty=priors.L1(1)).to_pymc({"prior.mean": normal})
    for variance in ([1.0, 0.0], np.ones((2, 2))):
        with pytest.raises(Declined, match="no noise"):
            Problem(measurements.Gaussian(Y, variance=variance), WALK).to_pymc()


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.period_range("2020Q2", periods=5, freq="Q"), pd.Timestamp("2020-04-01")),
        (pd.date_range("2020", periods=5).date, pd.Timestamp("2020")),
        (pd.MultiIndex.from_product([[2020], range(1, 6)]), 0),
        (pd.interval_range(0, 5), "(0, 1]"),
    ],
)
def test_times_have_labels_that_nutpie_can_store(index, first):
    problem = Problem(measurements.Gaussian(pd.Series(Y[:, 0], index)), priors.Gaussian())
    assert pd.Index(problem.to_pymc().coords["time"])[0] == first


def test_every_measurement_can_draw_new_data():
    outcomes = measurements.Binomial(COUNTS + GAPS, 50)
    model = Problem(EVERY_MEASUREMENT + outcomes, priors.Gaussian(0, 1e-12)).to_pymc()
    drawn = pm.draw(model.observed_RVs, 40, random_seed=0)
    assert all(np.isfinite(values).all() for values in drawn)
    assert drawn[-1].mean() == pytest.approx(25, abs=1)


def test_no_container_is_a_scalar():
    # Or PyMC 5 draws the states anew in a predictive check; the gallery's test makes one.
    model = Problem(EVERY_MEASUREMENT, priors.StudentT(4, 0.5, 0.1), 0.9).to_pymc()
    assert min(container.ndim for container in model.data_vars) == 1


def test_a_scalar_parameter_is_set_by_a_number():
    with Problem(SEEN, WALK).to_pymc() as model:
        pm.set_data({"prior.variance": 2.0})
    density, states = evaluated(model)[0]
    assert density == pytest.approx(log_joint(Problem(SEEN, WALK.replace(variance=2.0)), states))
