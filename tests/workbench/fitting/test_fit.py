import numpy as np
import pytest

from simulators import ssml
from tests.oracles import nile
from workbench import Declined, Problem, fit, measurements, priors, solve


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_niles_variances_from_ones(unit):
    flow = measurements.Gaussian(nile(unit).measurement.y)
    found = fit(
        Problem(flow, priors.Gaussian(), initial="free"), ["prior.variance", "measurement.variance"]
    )
    assert found.problem.prior.variance == pytest.approx(1469.2 * unit**2, rel=1e-3)
    assert found.problem.measurement.variance == pytest.approx(15098.5 * unit**2, rel=1e-3)
    assert found.log_likelihood == pytest.approx(solve(found.problem, "fis").log_likelihood)


def test_a_long_series_of_learning_gives_its_parameters_back():
    problem, _ = ssml.gaussian(np.random.default_rng(0), 2000, drift=0.01, binned=False)
    correct, log_rt, counts = problem.measurement.parts
    guess = Problem(
        correct.replace(gain=1, offset=0) + log_rt.replace(gain=-1, offset=0, variance=1) + counts,
        priors.Gaussian(0, 0.1),
        0.9,
    )
    truth = {"prior.mean": 0.01, "prior.variance": 0.03, "transition": 0.99}
    truth |= {f"measurement[0].{name}": value for name, value in ssml.OUTCOME.items()}
    truth |= {f"measurement[1].{name}": value for name, value in ssml.LOG_REACTION_TIME.items()}
    found = fit(guess, list(truth))
    for name, value in truth.items():
        assert (
            abs(found.parameters[name] - value) < 3 * found.standard_errors[name] < 2 * abs(value)
        )


def test_spike_history_weights():
    rng, weights, bins = np.random.default_rng(0), np.array([-1.0, 0.7]), np.zeros((40, 3002))
    for j in range(2, 3002):
        bins[:, j] = rng.random(40) < 0.03 * np.exp(bins[:, [j - 1, j - 2]] @ weights)
    spikes = measurements.Spikes(bins[:, 2:], 0.001, np.log(30), history=[0, 0])
    found = fit(Problem(spikes, priors.Gaussian(0, 1e-4)), ["measurement.history"])
    errors = found.standard_errors["measurement.history"]
    assert (np.abs(found.problem.measurement.history - weights) < 3 * errors).all()
    assert (errors < 0.2).all()


def test_constant_data_are_refused_by_name():
    observed = measurements.Binomial(np.ones(30)) + measurements.Gaussian(np.full(30, 0.7))
    with pytest.raises(ValueError, match=r"y is constant at 0\.7"):
        fit(Problem(observed, priors.Gaussian()), ["prior.variance", "measurement.variance"])


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["prior.variance", "measurement.gain"], "not identifiable together.*hold one gain"),
        (["measurement.offset"], "offsets and the first state are not identifiable"),
        (["prior.varience"], "no parameter 'varience'; choose from mean, variance"),
        ([], "free is empty"),
    ],
)
def test_refusals_say_what_to_fix(free, message):
    with pytest.raises(ValueError, match=message):
        fit(nile(initial_variance=None), free)


def test_a_prior_with_no_likelihood_is_sent_to_cross_validation():
    with pytest.raises(Declined, match="cross_validate"):
        fit(nile().replace(prior=priors.LowRank(1)), ["measurement.variance"])
