"""Nonlinear answers against filterpy, IPOPT, SciPy, the lattice and PyMC's own arithmetic."""

import numpy as np
import pytest
from scipy import optimize, stats

from experiments._racing.ipopt import Ipopt
from simulators import nonlinear
from workbench import Declined, Nonlinear, Problem, fit, harness, priors, solve
from workbench import measurements as m


def drawn(simulator, *args, seed=0, **settings):
    return simulator(np.random.default_rng(seed), *args, **settings)


def one(function):
    return lambda x, *_: function(np.zeros(1, int), x[None])[0]


def test_extended_is_filterpys():
    from filterpy.kalman import ExtendedKalmanFilter

    problem, _ = drawn(nonlinear.pendulum, 60)
    f, h = problem.transition, problem.measurement.gain
    theirs, means, covariances = ExtendedKalmanFilter(2, 1), [], []
    theirs.x, theirs.P, theirs.R = np.array([1.5, 0]), 0.1 * np.eye(2), 0.1 * np.eye(1)
    theirs.Q = problem.prior.variance
    theirs.predict_x = lambda u=0: setattr(theirs, "x", one(f.function)(theirs.x))
    errors = []
    for n, y in enumerate(problem.measurement.y):
        if n:
            theirs.F = one(f.jacobian)(theirs.x)
            theirs.predict()
        theirs.update(np.array([y]), one(h.jacobian), one(h.function))
        means.append(theirs.x), covariances.append(theirs.P)
        errors.append(theirs.y / np.sqrt(theirs.S[0]))
    assert problem.residuals() == pytest.approx(np.array(errors), abs=1e-9)
    ours = solve(problem, "extended", lag=0)
    assert ours.state == pytest.approx(np.array(means), abs=1e-10)
    assert ours.covariance == pytest.approx(np.array(covariances), abs=1e-10)


@pytest.mark.parametrize("points", [(1.0, 2.0, 0.0), (0.5, 0.0, 1.0)])
def test_unscented_is_filterpys(points):
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    problem, _ = drawn(nonlinear.pendulum, 60)
    f, h = one(problem.transition.function), one(problem.measurement.gain.function)
    theirs = UnscentedKalmanFilter(2, 1, 1.0, h, f, MerweScaledSigmaPoints(2, *points))
    theirs.x, theirs.P, theirs.R = np.array([1.5, 0]), 0.1 * np.eye(2), 0.1 * np.eye(1)
    theirs.Q, theirs.sigmas_f = (
        problem.prior.variance,
        theirs.points_fn.sigma_points(theirs.x, theirs.P),
    )
    means, covariances, total = [], [], 0.0
    for n, y in enumerate(problem.measurement.y):
        if n:
            theirs.predict()
        theirs.update(np.array([y]))
        means.append(theirs.x), covariances.append(theirs.P)
        total += theirs.log_likelihood
    filtered = np.array(means), np.array(covariances)
    settings = dict(zip(("alpha", "beta", "kappa"), points, strict=True))
    for lag, (mean, covariance, *_) in ((0, filtered), (None, theirs.rts_smoother(*filtered))):
        ours = solve(problem, "unscented", lag=lag, **settings)
        assert ours.state == pytest.approx(mean, abs=1e-9)
        assert ours.covariance == pytest.approx(covariance, abs=1e-9)
    assert ours.log_likelihood == pytest.approx(total)


def test_the_particles_and_the_lattice_find_both_peaks_of_the_growth_model():
    problem, _ = drawn(nonlinear.growth, 12)
    exact, found = solve(problem, "grid"), solve(problem, "smc", 0, particles=20_000)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.15)
    assert (np.abs(found.state - exact.state) < 0.1 * exact.sd).all()
    assert ((exact.quantiles[10] < -1) & (exact.quantiles[-10] > 1)).any()


def test_the_lattice_sees_a_mirror_image_far_from_the_mode():
    seen = m.Gaussian(np.full(5, 25.0), Nonlinear(lambda n, x: x**2, 1))
    problem = Problem(seen, priors.Gaussian(0, 0.1), initial=priors.Gaussian(0, 25.0))
    exact = solve(problem, "grid")
    assert exact.state == pytest.approx(0, abs=1e-6)
    assert exact.sd == pytest.approx(5, abs=0.05)
    # Zero is a stationary point here, and the start.
    for method in ("admm", "laplace"):
        assert np.abs(solve(problem, method).state) == pytest.approx(5, abs=0.01)


def test_a_mild_model_is_near_its_exact_posterior():
    try:
        problem, truth = drawn(nonlinear.nutria)
    except Declined as reason:
        pytest.skip(str(reason))
    exact = solve(problem, "grid")
    assert truth is None and problem.shape == (120, 1)
    for method in ("laplace", "ep", "extended", "unscented", "smc-guided"):
        assert solve(problem, method, 0).log_likelihood == pytest.approx(
            exact.log_likelihood, abs=0.02
        )


def test_ep_is_nearer_the_posterior_mean_than_the_mode_is():
    gain = Nonlinear(lambda n, x: np.exp(x), 1)
    blank = Problem(m.Gaussian(np.zeros(30), gain, variance=0.5), priors.Gaussian(0, 0.1), 0.9)
    problem, _ = blank.simulate(np.random.default_rng(0))
    exact = solve(problem, "grid").state
    by_ep, by_mode = (np.abs(solve(problem, name).state - exact).mean() for name in ("ep", "admm"))
    assert by_ep < 0.8 * by_mode


@pytest.mark.parametrize("method", ["admm", "laplace"])
def test_exact_steps_give_the_least_squares_orbit(method):
    problem, truth = drawn(nonlinear.pendulum, 40)
    problem = problem.replace(prior=priors.Gaussian(0, 0), initial="free")

    def orbit(first):
        path = [first]
        for _ in range(39):
            path.append(one(problem.transition.function)(path[-1]))
        return np.array(path)

    def misfit(first):
        return np.sin(orbit(first)[:, 0]) - problem.measurement.y

    best = optimize.least_squares(misfit, truth[0], xtol=1e-14, ftol=1e-14).x
    assert solve(problem, method, start=truth).state == pytest.approx(orbit(best), abs=1e-3)


@pytest.mark.parametrize(("unit", "origin"), [(1.0, 0.0), (1e-6, 0.0), (1.0, 1e6)])
def test_differences_serve_in_any_units(unit, origin):
    problem, _ = drawn(nonlinear.pendulum, 40)
    f, h = problem.transition.function, problem.measurement.gain.function
    moved = Problem(
        problem.measurement.replace(gain=Nonlinear(lambda n, x: h(n, (x - origin) / unit), 2)),
        priors.Gaussian(0, unit**2 * problem.prior.variance),
        Nonlinear(lambda n, x: origin + unit * f(n, (x - origin) / unit), 2),
        priors.Gaussian(origin + unit * problem.initial.mean, 0.1 * unit**2),
    )
    assert (solve(moved).state - origin) / unit == pytest.approx(solve(problem).state, abs=2e-3)


def test_a_line_search_turns_back_from_outside_the_domain():
    seen = m.Gaussian(
        np.log([0.01, 0.02, 0.01]), Nonlinear(lambda n, x: np.log(x), 1), variance=0.01
    )
    found = solve(Problem(seen, priors.Gaussian()), start=np.ones(3))
    assert found.state.ravel() == pytest.approx([0.01, 0.02, 0.01], rel=1e-3)


def test_stopping_short_and_losing_track_are_reported():
    problem, truth = drawn(nonlinear.turning_target, 60, dof=None)
    with pytest.warns(match="after 2 linearisations"):
        assert not solve(problem, max_iter=2, start=truth + 3).converged
    lost = problem.replace(initial=priors.Gaussian([40, 0, -1, 0, 0], 1e-4))
    for method in ("extended", "unscented"):
        with pytest.warns(match="diverged"):
            solve(lost, method)


def broken(n, x):
    return np.where(n[:, None] == 7, np.nan, x)


def flat(n, x):
    return x.ravel()


@pytest.mark.parametrize("method", ["admm", "ep", "extended", "unscented", "smc"])
def test_a_faulty_function_is_named_with_its_time(method):
    y, walk = np.ones((10, 2)), priors.Gaussian()
    faults = {
        r"broken.* nan at time 7": Nonlinear(broken, 2),
        r"flat.* returned shape .* time \d": Nonlinear(flat, 2),
    }
    if method != "smc":
        wrong = Nonlinear(
            lambda n, x: np.sin(x), 2, lambda n, x: np.tile(np.eye(2), (len(x), 1, 1))
        )
        faults[r"jacobian of .*lambda.* disagrees with differences at time \d"] = wrong
    for message, function in faults.items():
        for problem in (
            Problem(m.Gaussian(y), walk, function),
            Problem(m.Gaussian(y, function), walk),
        ):
            with pytest.raises(ValueError, match=message):
                solve(problem, method)


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(TypeError, match="function is a ndarray"):
        Nonlinear(np.eye(2), 2)
    with pytest.raises(ValueError, match="transition has size 2"):
        Problem(m.Gaussian([1.0]), priors.Gaussian(), Nonlinear(flat, 2))
    with pytest.raises(ValueError, match="start has shape"):
        solve(drawn(nonlinear.pendulum, 5)[0], start=np.zeros(5))
    experiment = harness.Experiment("e", [harness.Scenario("a", nonlinear.pendulum)])
    with pytest.raises(Declined, match="Nonlinear"):
        harness.export(experiment, trials=1, out=tmp_path)


def test_fit_and_pmmh_learn_a_parameter_as_the_lattice_does():
    def build(carry):
        return problem.replace(transition=Nonlinear(lambda n, x: 3 * carry * np.tanh(x / 3), 1))

    problem = Problem(m.Gaussian(np.zeros(40), variance=0.2), priors.Gaussian(0, 0.3))
    problem, _ = build(0.9).simulate(np.random.default_rng(0))
    best = optimize.minimize_scalar(
        lambda c: -solve(build(c), "grid").log_likelihood, (0.7, 1), tol=1e-3
    )
    assert fit(build, {"carry": 0.5}).parameters["carry"] == pytest.approx(best.x, abs=0.02)
    short = problem.replace(measurement=problem.measurement.replace(y=problem.measurement.y[:3]))
    settings = {
        "unknown": {"drift": stats.norm(0, 1e-3)},
        "draws": 300,
        "tune": 20,
        "particles": 30,
    }
    found, exact = solve(short, "pmmh", 0, **settings), solve(short, "grid")
    assert found.state == pytest.approx(exact.state, abs=0.1)


@pytest.mark.parametrize("centred", [True, False])
def test_pymc_has_the_density_and_its_gradient(centred, interpreted_pytensor):
    import pytensor

    problem = drawn(nonlinear.pendulum, 6)[0].replace(prior=priors.Gaussian(0, 0.1), drift=0.1)
    model, rng = problem.to_pymc(centred=centred), np.random.default_rng(0)
    outputs = [model.logp(), model.dlogp(), *model.replace_rvs_by_values([model["states"]])]
    evaluate = pytensor.function(model.value_vars, outputs)
    point = [rng.normal(size=each.type.shape) for each in model.value_vars]
    move = [1e-6 * rng.normal(size=each.shape) for each in point]
    logp, slopes, states = evaluate(*point)
    after, _, moved = evaluate(*map(np.add, point, move))
    assert after - logp == pytest.approx(
        problem.objective(states) - problem.objective(moved), rel=1e-5
    )
    assert after - logp == pytest.approx(slopes @ np.concatenate(move, axis=None), rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("method", "steps"), [("admm", "l1"), ("admm", ""), ("laplace", "")])
def test_the_mode_is_ipopts(method, steps, seed):
    problem, _ = drawn(nonlinear.turning_target, 80, dof=None, seed=seed)
    if steps != "l1":
        problem = problem.replace(prior=priors.Gaussian(0, 2 / problem.prior.beta**2))
    start = solve(problem, "extended", lag=0).state
    theirs, ours = (
        Ipopt(problem, tol=1e-11).solve(start)[0],
        solve(problem, method, start=start),
    )
    assert ours.objective == pytest.approx(problem.objective(theirs), abs=1e-6)
    assert ours.state == pytest.approx(theirs, abs=1e-2)
