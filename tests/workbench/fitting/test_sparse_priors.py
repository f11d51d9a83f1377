"""Parameters of priors with a kink or a point mass, by EP's likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from experiments._shared import learn_jumps
from simulators import jumps, ssml
from workbench import Declined, Problem, fit, harness, measurements, priors, solve

JUMPS = ["prior.zero_probability", "prior.scale"]


def drawn(prior, shape, **more):
    blank = Problem(measurements.Gaussian(np.zeros(shape), variance=0.25), prior, **more)
    return blank.simulate(np.random.default_rng(0))[0]


def test_beta_maximises_the_exact_likelihood_times_the_stated_prior():
    problem = drawn(priors.L1(3.0), 30)

    def cost(log_beta):
        beta = np.exp(log_beta)
        share = 1 / (1 + 0.5 * beta)
        exact = solve(problem.replace(prior=priors.L1(beta)), "grid").log_likelihood
        return -exact - np.log(share * (1 - share))

    best = optimize.minimize_scalar(cost, bounds=(0, 2.5), options={"xatol": 0.01}).x
    error = np.exp(best) * 0.2 / np.sqrt(cost(best + 0.2) + cost(best - 0.2) - 2 * cost(best))
    for start in (1e-3, 1e4):
        found = fit(problem.replace(prior=priors.L1(start)), ["prior.beta"])
        assert found.parameters["prior.beta"] == pytest.approx(np.exp(best), rel=0.03)
        assert found.standard_errors["prior.beta"] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(
    ("truth", "free", "start", "size"),
    [
        (priors.JumpMixture(0.95, 1.5), JUMPS, priors.JumpMixture(0.5, 0.1), 1),
        (
            priors.GroupSparse(4.0, "components"),
            ["prior.beta"],
            priors.GroupSparse(1.0, "components"),
            2,
        ),
        (priors.Gamma(2.0, 3.0), ["prior.shape", "prior.rate"], priors.Gamma(5.0, 1.0), 1),
    ],
)
def test_a_long_series_gives_back_its_parameters(truth, free, start, size):
    problem = drawn(truth, (1500, size))
    problem = problem.replace(prior=start, measurement=problem.measurement.replace(variance=1.0))
    found = fit(problem, [*free, "measurement.variance"])
    expected = {name: getattr(truth, name[6:]) for name in free} | {"measurement.variance": 0.25}
    for name, value in expected.items():
        assert abs(found.parameters[name] - value) < 3 * found.standard_errors[name] < 0.6 * value


def test_learnt_jumps_stay_near_the_floor():
    rng, gaps = np.random.default_rng(0), []
    for problem, truth in (ssml.sparse(rng, binned=False) for _ in range(15)):
        learnt = fit(problem.replace(prior=priors.JumpMixture(0.5, 1.0)), JUMPS).estimate
        errors = [np.mean((e.state - truth) ** 2) ** 0.5 for e in (learnt, solve(problem, "ep"))]
        gaps.append(errors[0] - errors[1])
    assert np.mean(gaps) < 0.01


def test_the_weak_priors_follow_the_units_and_hold_off_the_boundary():
    y = jumps.two_sided(np.random.default_rng(0), 20, rate=1e-9)[0].measurement.y
    small, large = (
        fit(Problem(measurements.Gaussian(y * unit, variance=unit**2), priors.JumpMixture()), JUMPS)
        for unit in (1e-3, 1e3)
    )
    resting, scale = small.parameters.values()
    assert list(large.parameters.values()) == pytest.approx([resting, scale * 1e6], rel=0.05)
    assert 0.7 < resting < 0.99
    assert 1e-5 < scale < 1e-3


def test_many_groups_are_learnt_as_a_few_are():
    problem = drawn(priors.GroupSparse([5.0, 20, 60, 1e3, 10]), (60, 5))
    many = fit(problem.replace(prior=priors.GroupSparse(np.ones(5))), ["prior.beta"])
    alone = [
        fit(
            Problem(measurements.Gaussian(y, variance=0.25), priors.GroupSparse(1.0)),
            ["prior.beta"],
        )
        for y in problem.measurement.y.T
    ]
    for field, tol in (("parameters", 0.03), ("standard_errors", 0.5)):
        expected = [getattr(each, field)["prior.beta"] for each in alone]
        assert_allclose(getattr(many, field)["prior.beta"], expected, rtol=tol)


def test_a_spectrum_needs_neither_beta_nor_its_noise():
    time, rng = np.arange(1, 641), np.random.default_rng(0)
    signal = time / 160 * np.cos(2 * np.pi * 3 * time / 8) + rng.normal(0, 0.5, 640)
    problem = Problem(measurements.Fourier(signal, 4, 8), priors.GroupSparse(np.full(8, 100.0)))
    found = fit(problem, ["prior.beta", "measurement.variance"])
    truth = np.outer(np.arange(2.5, 640, 4) / 160, np.arange(8) == 3)
    assert found.parameters["measurement.variance"] == pytest.approx(0.25, rel=0.15)
    beta = found.parameters["prior.beta"]
    assert beta[[0, 1, 2, 5, 6, 7]].min() > 2 * beta[3]  # the sine at 4 is no part of the signal
    assert np.mean(np.abs(found.estimate.state - truth) < 1.96 * found.estimate.sd) > 0.9


def test_the_beta_of_a_state_penalty():
    # With a transition of 0 and no prior on the steps, the states are Laplace's.
    same = drawn(priors.L1(2.0), 200, transition=0.0)
    problem = same.replace(prior=priors.Gaussian(0, 1e8), state_penalty=priors.L1(1.0))
    found, expected = fit(problem, ["state_penalty.beta"]), fit(same, ["prior.beta"])
    assert [*found.parameters.values()] == pytest.approx([*expected.parameters.values()], rel=0.01)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.01)


def test_what_has_no_likelihood_or_no_scale_is_refused():
    problem = drawn(priors.L1(1.0), 10)
    with pytest.raises(Declined, match="no finite mass"):
        fit(problem.replace(prior=priors.Bounded()), ["measurement.variance"])
    with pytest.raises(ValueError, match="not identifiable"):
        fit(problem, ["prior.beta", "measurement.gain"])


def test_a_trend_filter_keeps_its_pin():
    seen = measurements.Gaussian(np.zeros(300), gain=[1, 0])
    trend = Problem(seen, priors.L1([np.inf, 10]), [[1, 1], [0, 1]])
    problem = trend.simulate(np.random.default_rng(0))[0].replace(prior=priors.L1([np.inf, 1]))
    found = fit(problem, ["prior.beta[1]"])
    assert found.problem.prior.beta.tolist() == pytest.approx([np.inf, 10], rel=0.3)
    with pytest.raises(ValueError, match="start it finite"):
        fit(problem, ["prior.beta"])


@pytest.mark.parametrize(
    "trial", [744, 958], ids=["sites overflow at one draw", "likelihood repeats only roughly"]
)
def test_series_on_which_ep_is_delicate_are_averaged(trial):
    problem = harness.series("propagation", "sparse", trial=trial).problem
    averaged = learn_jumps(problem).averaged()
    exact = solve(problem, "grid")
    assert averaged.converged
    assert np.linalg.norm(averaged.state - exact.state) < 0.5 * np.linalg.norm(exact.sd)
