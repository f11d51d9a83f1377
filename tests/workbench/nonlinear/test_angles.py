"""Angles, against SciPy's von Mises law, the lattice, and Gaussians that cross no cut."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from simulators.nonlinear import bearings
from workbench import Declined, Nonlinear, Online, Problem, cross_validate, fit, priors, solve
from workbench.measurements import Gaussian, VonMises

GAUSSIAN_METHODS = ["admm", "laplace", "ep", "extended", "unscented"]


def turned(angles):
    return np.angle(np.exp(1j * angles))


def winding(concentration=8.0, length=40):
    """A heading that starts two turns from zero, and makes three more."""
    y = np.zeros(length)
    y[20:28] = np.nan  # over half a turn goes unseen
    walk, start = priors.Gaussian(0.5, 0.02), priors.Gaussian(12.0, 0.3)
    blank = Problem(VonMises(y, concentration), walk, initial=start)
    return blank.simulate(np.random.default_rng(0))


@pytest.mark.parametrize("concentration", [0.01, 2.0, 40.0, 1e6])
def test_the_law_is_scipys(concentration):
    seen = VonMises([3.0, np.nan], concentration, gain=-1.5, offset=0.3)
    model, x = Problem(seen, priors.Gaussian()).state_space(), np.linspace(-9, 9, 13)[:, None]
    law = stats.vonmises(concentration)
    assert_allclose(model.log_likelihood(0, x), law.logpdf(2.7 + 1.5 * x[:, 0]), 1e-10)
    assert_allclose(model.log_likelihood(1, x), 0, atol=0)
    below, at, above = law.logpdf(2.7 + 1.5 * (0.4 + np.array([-1e-4, 0, 1e-4])))
    differences = (above - below) / 2e-4, (above - 2 * at + below) / 1e-8
    assert_allclose([each.item() for each in model.derivatives(0, [0.4])], differences, 1e-4)

    r = np.linspace(-np.pi, np.pi, 200_001)
    ours, levels = seen._distribution(np.array([[7.0]])), np.array([0.01, 0.6])
    assert ours.var().item() == pytest.approx(np.average(r**2, weights=law.pdf(r)), rel=1e-4)
    assert_allclose(ours.ppf(levels)[0] - 7, law.ppf(levels), 1e-6)
    still = Problem(VonMises(np.zeros(3000), concentration), priors.Gaussian(9.0, 0.0), 0.0)
    y = still.simulate(np.random.default_rng(0))[0].measurement.y
    assert np.abs(y).max() <= np.pi and stats.kstest(turned(y - 9), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("rho", [1e-2, 4.5, 1e3])
def test_the_proximal_step_is_the_global_minimum(rho):
    v, others = np.linspace(-7, 7, 57), np.linspace(-12, 12, 24_001)[:, None]
    found = VonMises(np.full(57, 3.0), 2.0, -1.5, 0.3).prox(v, rho).ravel()
    ours, rest = (rho * (x - v) ** 2 / 2 - 2 * np.cos(2.7 + 1.5 * x) for x in (found, others))
    assert (ours <= rest.min(axis=0) + 1e-12).all()


@pytest.mark.parametrize("concentration", [2.0, 8.0, 1e3])
def test_every_method_follows_a_heading_through_its_turns(concentration):
    problem, truth = winding(concentration)
    exact = solve(problem, "grid")
    assert (np.abs(exact.state - truth) < 4 * exact.sd).all()
    within = dict.fromkeys(GAUSSIAN_METHODS, 0.6) | {"ep": 0.03, "smc-guided": 0.3}
    for method, sds in within.items():
        found = solve(problem, method, 0, **({"particles": 500} if "smc" in method else {}))
        assert (np.abs(found.state - exact.state) < sds * exact.sd).all(), method
        assert_allclose(found.sd, exact.sd, 0.3, err_msg=method)
        if method in ("laplace", "ep", "smc-guided"):
            assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=sds)
            assert found.local_optimum
    best = optimize.minimize(problem.objective, truth.ravel(), tol=1e-6).fun
    for method in ("admm", "laplace"):
        assert solve(problem, method).objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("mean", "variance"), [(0, 0.01), (0.5, 0.3), (9.0, 1.0), (2.5, 1e6)])
def test_ep_is_exact_for_one_angle_over_one_turn(mean, variance):
    problem = Problem(VonMises([1.0], 3.0), priors.Gaussian(mean, variance))
    x = solve(problem, "laplace").state.item() + np.linspace(-np.pi, np.pi, 20_001)
    masses = stats.norm.pdf(x, mean, variance**0.5) * stats.vonmises.pdf(1.0, 3.0, x)
    found = solve(problem, "ep", tol=1e-7)
    assert found.state.item() == pytest.approx(np.average(x, weights=masses), abs=1e-3)
    assert found.sd.item() ** 2 == pytest.approx(np.cov(x, aweights=masses, ddof=0), rel=3e-3)
    assert found.log_likelihood == pytest.approx(np.log(masses.sum() * (x[1] - x[0])), abs=1e-3)


def test_an_angle_takes_its_turn_from_another_modality():
    seen = VonMises([10 - 4 * np.pi], 100.0) + Gaussian([10.5])
    found = solve(Problem(seen, priors.Gaussian(), initial="free"))
    assert found.state.item() == pytest.approx(10.005, abs=1e-3)


def test_particles_agree_with_the_lattice():
    problem, _ = winding()
    exact, found = solve(problem, "grid"), solve(problem, "smc", 0, particles=5000)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.2)
    assert (np.abs(found.state - exact.state) < 0.3 * exact.sd).all()


def test_the_lattice_sees_every_turn_that_a_wide_prior_allows():
    problem = Problem(VonMises([1.0], 50.0), priors.Gaussian(0, 25.0))
    x = np.linspace(-40, 40, 16_001)
    masses = stats.norm.pdf(x, 0, 5) * stats.vonmises.pdf(1.0, 50.0, x)
    found = solve(problem, "grid")
    assert found.log_likelihood == pytest.approx(np.log(masses.sum() * 0.005), abs=1e-4)
    assert found.sd.item() == pytest.approx(np.cov(x, aweights=masses, ddof=0) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("method", GAUSSIAN_METHODS[:3])
def test_two_compasses_on_either_side_of_pi_agree_from_a_free_start(method):
    seen = VonMises(np.tile([3.1, -3.1], (5, 1)), [100.0, 100.0], gain=np.ones((2, 1)))
    found = solve(Problem(seen, priors.Gaussian(0, 1e-8), initial="free"), method)
    assert turned(found.state - np.pi) == pytest.approx(0, abs=1e-3)
    assert found.sd == pytest.approx(1000**-0.5, rel=0.01)


@pytest.mark.parametrize("method", GAUSSIAN_METHODS)
def test_bearings_that_cross_pi_give_the_track_of_ones_that_do_not(method):
    problem, truth = bearings(np.random.default_rng(0))
    y, h = problem.measurement.y, problem.measurement.gain.function
    assert (np.abs(np.diff(y, axis=0)).max(axis=0) > 6).all()
    from_west = Nonlinear(lambda n, x: h(n, x) % (2 * np.pi), 4)
    plain = problem.replace(measurement=Gaussian(y % (2 * np.pi), from_west, variance=1e-3))
    found, expected = solve(problem, method), solve(plain, method)
    assert (np.abs(found.state - expected.state) < 0.01 * expected.sd).all()
    assert_allclose(found.sd, expected.sd, 0.01)
    assert (np.abs(found.state - truth) < 4 * found.sd).all()
    if method == "ep":
        assert_allclose(problem.residuals(), plain.residuals(), atol=0.01)
        ours, theirs = problem.predict(found), plain.predict(expected)
        for name in ("signal", "mean", "low", "high"):
            assert turned(ours[name].values - theirs[name].values) == pytest.approx(0, abs=1e-3)
        assert_allclose(ours.sd, theirs.sd, 0.01)
        guided = solve(problem, "smc-guided", 0)
        assert guided.log_likelihood == pytest.approx(found.log_likelihood, abs=0.5)


def test_a_heading_has_residuals_and_a_concentration_to_learn():
    problem, truth = winding(200.0, 60)
    y = truth[:, 0] + turned(problem.measurement.y - truth[:, 0])
    plain = problem.replace(measurement=Gaussian(y, variance=1 / 200))
    assert_allclose(problem.residuals(), plain.residuals(), atol=0.01)
    ours, theirs = (each.predict(solve(each, "laplace")) for each in (problem, plain))
    assert_allclose(ours.high, theirs.high, atol=2e-3)
    learnt = fit(problem, ["measurement.concentration"]).problem.measurement.concentration
    variance = fit(plain, ["measurement.variance"]).problem.measurement.variance
    assert learnt == pytest.approx(1 / variance, rel=0.03)


def test_jumps_of_a_heading_are_found_across_pi():
    truth = np.repeat([2.5, 3.14, 4.0], 15)
    y = truth + np.random.default_rng(0).normal(0, 0.03, 45)
    angles, plain = VonMises(turned(y), 1e3), Gaussian(y, variance=1e-3)
    for method in ("admm", "ep"):
        found, expected = (
            solve(Problem(seen, priors.L1(30.0), initial="free"), method).state
            for seen in (angles, plain)
        )
        assert_allclose(found, expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:y looks like degrees")
def test_pymc_takes_angles_beyond_pi(interpreted_pytensor):
    y, concentration = np.array([[3.0, -7.0], [np.nan, 4.0]]), np.array([2.0, 5e3])
    model = Problem(VonMises(y, concentration), priors.Gaussian()).to_pymc(centred=True)
    x = np.array([[-3.0, -0.7], [0.0, 4.01]])
    logp = model.compile_fn(model.observedlogp)({"states": x})
    assert logp == pytest.approx(np.nansum(stats.vonmises.logpdf(y, concentration, x)))


def test_what_cannot_take_angles_says_why():
    problem, _ = winding()
    with pytest.raises(ValueError, match="concentration"):
        VonMises([1.0], 0.0)
    for method in ("fis", "fis-matched", "cvxpy", "statsmodels", "admm-online"):
        with pytest.raises(Declined):
            solve(problem, method)
    with pytest.raises(Declined, match="whole turns"):
        solve(problem.replace(initial="free"), "grid")
    with pytest.raises(Declined, match="turns"):
        Online(priors.Gaussian()).update(VonMises([1.0], 1.0))
    with pytest.raises(Declined, match="turns"):
        cross_validate(problem.replace(prior=priors.L1(1.0)))


def test_admm_keeps_its_turn_when_weak_angles_make_it_start_again():
    blank = Problem(VonMises(np.zeros(150), 2.0), priors.L1(6.0), initial=priors.Gaussian(9, 0.1))
    problem, _ = blank.simulate(np.random.default_rng(1))
    x = np.arange(0, 20, 0.005)  # the global minimum over these points, by dynamic programming
    first, *later = 2 * (1 - np.cos(x - problem.measurement.y[:, None]))
    least = (x - 9) ** 2 / 0.2 + first
    for loss in later:
        rising = np.minimum.accumulate(least - 6 * x) + 6 * x
        least = loss + np.minimum.accumulate((rising + 6 * x)[::-1])[::-1] - 6 * x
    assert solve(problem).objective == pytest.approx(least.min(), abs=0.01)


@pytest.mark.parametrize("method", GAUSSIAN_METHODS)
def test_differences_may_straddle_the_cut(method):
    def bearing(n, x):
        return np.arctan2(x[:, 1:], x[:, :1])

    def slopes(n, x):
        return (x[:, ::-1] * [-1, 1] / (x**2).sum(axis=1, keepdims=True))[:, None]

    def solved(jacobian):
        seen = VonMises(np.full(8, np.arctan2(-2, -20)), 1000.0, Nonlinear(bearing, 2, jacobian))
        due_west = priors.Gaussian([-20, 0], [0.25, 4])
        return solve(Problem(seen, priors.Gaussian(0, 1e-3), initial=due_west), method)

    found, expected = solved(None), solved(slopes)
    assert_allclose([found.state, found.sd], [expected.state, expected.sd], atol=1e-5)
    assert_allclose(found.state[:, 1], -2, atol=0.1)


@pytest.mark.parametrize(
    "degrees", [[45.0, 45.2, np.nan, 45.1], [1, 170, -120], [[0, 1], [1, 359]]]
)
def test_degrees_get_a_warning(degrees):
    with pytest.warns(UserWarning, match="looks like degrees"):
        VonMises(degrees, 10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [True, False])
def test_radians_get_none_however_many_turns_they_make(wrap):
    angles = 20 + np.arange(60.0) if wrap else np.arange(60.0)
    seen = VonMises(angles % (2 * np.pi) if wrap else angles, 100)
    problem = Problem(seen, priors.Gaussian(1, 0.01), initial=priors.Gaussian(angles[0], 0.01))
    np.testing.assert_allclose(solve(problem, "laplace").state[:, 0], angles, atol=1e-6)
