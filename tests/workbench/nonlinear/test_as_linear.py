"""A linear model that is written as `Nonlinear` has the linear answers."""

import pickle

import numpy as np
import pytest

from workbench import Declined, Nonlinear, Online, Problem, cross_validate, fit, priors, solve
from workbench import measurements as m

N = 20
CARRY, MIX = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[1.0, 0.5], [0.2, -1.0], [0.3, 0.3]])
NOISE = np.array([[0.5, 0.2, 0.0], [0.2, 0.5, 0.1], [0.0, 0.1, 0.5]])
START, WALK = priors.Gaussian(0.3, 1.0), priors.Gaussian(0.05, 0.2)


def as_function(matrix):
    return Nonlinear(lambda n, x: x @ matrix.T, matrix.shape[1])


def twins(case):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(N, 3))
    y[3], y[6, 1] = np.nan, np.nan
    seen, counts = m.Gaussian(y, MIX, 0.1, NOISE), m.Poisson(np.round(np.exp(y)), gain=MIX)
    drift = rng.normal(0, 0.2, (N, 2))
    scalar = m.Gaussian(y[:, 0], np.array([[0.7]]))
    linear = {
        "gaussian": Problem(seen, WALK, CARRY, START, drift=drift),
        "counts": Problem(counts + seen, WALK, CARRY),
        "exact steps": Problem(seen, priors.Gaussian(0, [0, 0.2]), CARRY, START),
        "exact data": Problem(m.Gaussian(y, MIX, variance=[0, 1, 1]), WALK, CARRY, "free"),
        "l1": Problem(seen, priors.L1([3.0, np.inf]), CARRY, START),
        "bounded": Problem(seen, priors.Bounded(1.0), CARRY, START, priors.L1(0.1)),
        "gamma": Problem(seen, priors.Gamma(2.0, 10.0), CARRY),
        "in time": Problem(m.Huber(y, gain=MIX), priors.GroupSparse(2.0), CARRY),
        "scalar": Problem(scalar, WALK, np.array([[0.9]]), drift=drift[:, :1]),
        "jumps": Problem(scalar, priors.JumpMixture(0.7, 0.2), np.array([[1.0]])),
        "one time": Problem(m.Gaussian(y[:1], MIX), WALK, CARRY),
    }[case]
    first, *others = getattr(linear.measurement, "parts", [linear.measurement])
    curved = sum(others, first.replace(gain=as_function(first.gain)))
    return linear, linear.replace(measurement=curved, transition=as_function(linear.transition))


SMOOTH = ["gaussian", "counts", "exact steps", "exact data", "one time"]
FILTERED = ["gaussian", "counts", "exact steps", "scalar", "one time"]
TAKES = {
    "admm": [*SMOOTH, "l1", "bounded", "gamma", "in time"],
    "laplace": SMOOTH,
    "ep": [*SMOOTH, "l1", "jumps"],
    "extended": FILTERED,
    "unscented": FILTERED,
    "smc": ["gaussian", "exact steps"],
    "smc-smoother": ["jumps"],
    "smc-guided": ["gaussian", "scalar"],
    "grid": ["scalar", "jumps"],
}


@pytest.mark.filterwarnings("ignore:smc.* did not converge")
@pytest.mark.parametrize(("method", "case"), [(k, c) for k, v in TAKES.items() for c in v])
def test_every_method_gives_the_linear_answer(method, case):
    linear, curved = twins(case)
    reference = "fis" if method in ("extended", "unscented") else method
    expected, found = solve(linear, reference, 0), solve(curved, method, 0)
    near = 5e-3 if method == "grid" or (method == "admm" and case not in SMOOTH) else 1e-5
    assert found.converged == expected.converged
    assert found.state == pytest.approx(expected.state, abs=near)
    if expected.sd is not None:
        assert found.sd == pytest.approx(expected.sd, abs=near)
    if expected.log_likelihood is not None:
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=10 * near)
    if expected.objective is not None:
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)
        assert found.objective == curved.objective(found.state)
        assert found.local_optimum


@pytest.mark.parametrize("method", ["extended", "unscented"])
@pytest.mark.parametrize("lag", [0, 2])
def test_the_filters_take_a_lag(method, lag):
    linear, curved = twins("gaussian")
    expected = solve(linear, "fis", lag=lag)
    for problem in (linear, curved):
        found = solve(problem, method, lag=lag)
        assert found.state == pytest.approx(expected.state, abs=1e-8)
        assert found.sd == pytest.approx(expected.sd, abs=1e-8)


def test_the_problem_reads_alike():
    linear, curved = twins("counts")
    x = np.random.default_rng(0).normal(size=linear.shape)
    for name in ("steps", "objective", "gradient"):
        assert getattr(curved, name)(x) == pytest.approx(getattr(linear, name)(x))
    models = curved.state_space(), linear.state_space()
    for name, at in (("advance", x), ("jacobian", x[0]), ("log_likelihood", x)):
        for n in (0, 6):
            found, expected = (getattr(model, name)(n, at) for model in models)
            assert found == pytest.approx(expected)
    for found, expected in zip(*(model.derivatives(6, x[0]) for model in models), strict=True):
        assert found == pytest.approx(expected, rel=1e-4)
    assert linear.is_linear and not curved.is_linear


@pytest.mark.parametrize("case", ["gaussian", "counts", "exact data"])
def test_simulate_draws_alike(case):
    (first, truth), (second, same) = (p.simulate(np.random.default_rng(0)) for p in twins(case))
    assert same == pytest.approx(truth, abs=1e-5)
    assert second.objective(same) == pytest.approx(first.objective(truth))
    assert not second.is_linear


def test_predict_and_fit_agree():
    linear, curved = twins("gaussian")
    expected, found = (p.predict(solve(p, "extended")) for p in (linear, curved))
    for name in ("signal", "signal_sd", "mean", "sd"):
        assert found[name].values == pytest.approx(expected[name].values, abs=1e-6)
    assert found.high.values == pytest.approx(expected.high.values, abs=0.02)
    expected, found = (fit(p, ["prior.variance"]) for p in twins("scalar"))
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5)
    with pytest.raises(ValueError, match="function that builds"):
        fit(curved, ["transition"])


@pytest.mark.parametrize("part", ["transition", "measurement"])
def test_what_needs_a_linear_model_declines(part):
    linear, curved = twins("scalar")
    problem = linear.replace(**{part: getattr(curved, part)})
    model = problem.state_space()
    for read in (lambda: model.transition(1), lambda: model.channels):
        with pytest.raises(Declined, match="Nonlinear"):
            read()
    for method in ("fis", "fis-matched", "cvxpy", "statsmodels", "admm-online"):
        with pytest.raises(Declined, match="Nonlinear"):
            solve(problem, method)
    plain = problem.replace(initial="free", drift=0)
    for method, prior in (("condat", priors.L1(1)), ("pava", priors.Bounded())):
        with pytest.raises(Declined):
            solve(plain.replace(prior=prior), method)
    with pytest.raises(Declined, match="Nonlinear"):
        cross_validate(problem.replace(prior=priors.L1(1)))
    with pytest.raises(Declined, match="Nonlinear"):
        Online(WALK, problem.transition).update(problem.measurement.replace(y=[1.0]))


def test_a_problem_that_was_solved_pickles_as_before():
    from simulators import nonlinear

    problem, _ = nonlinear.pendulum(np.random.default_rng(0), 10)
    before, estimate = pickle.dumps(problem), solve(problem)
    assert pickle.dumps(problem) == before
    assert pickle.loads(pickle.dumps(estimate)).sd == pytest.approx(estimate.sd)


@pytest.mark.parametrize("case", [*SMOOTH, "scalar"])
def test_residuals_are_the_linear_ones(case):
    linear, curved = twins(case)
    assert curved.residuals() == pytest.approx(linear.residuals(), abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("method", ["admm", "laplace", "ep"])
def test_the_covariance_and_draws_are_the_linear_ones(method):
    settings = {} if method == "admm" else {"draws": 2000}
    linear, curved = twins("counts")
    expected, found = solve(linear, method), solve(curved, method, 0, **settings)
    assert found.covariance == pytest.approx(expected.covariance, abs=1e-4)
    if settings:
        assert (np.abs(found.draws[0].mean(axis=0) - expected.state) < 0.1 * expected.sd).all()
        assert np.cov(found.draws[0, :, 5].T) == pytest.approx(expected.covariance[5], abs=0.01)
