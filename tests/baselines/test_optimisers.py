import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import ordinary, volatility
from workbench import Problem, measurements, priors, solve


@pytest.mark.parametrize("name", ["volatility", "counts"])
def test_volatility_and_overdispersed_counts(name):
    rng = np.random.default_rng(0)
    problem = volatility.returns(rng, 40)[0]
    if name == "counts":
        counts = measurements.NegativeBinomial(rng.poisson(3, (40, 2)), [0.5, 4.0], gain=[[1], [2]])
        problem = problem.replace(measurement=counts)
    expected = solve(problem, "cvxpy", tol=1e-10).objective
    for method in ("admm", "laplace"):
        assert solve(problem, method).objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("name", ["linear-1e3", "seasonal"])
def test_cvxpy_finds_the_same_optimum_with_its_pins_eliminated(name):
    problem, _ = ordinary.PROBLEMS[name][1](np.random.default_rng(0))
    short, whole = (solve(problem, "cvxpy", eliminate=flag) for flag in (True, False))
    assert short.objective == pytest.approx(whole.objective, rel=1e-6)


def test_cvxpy_compiles_once_for_other_data():
    from baselines.cvxpy_clarabel import _compiled

    problems = [ordinary.total_variation(np.random.default_rng(seed), 30)[0] for seed in range(3)]
    before = _compiled.cache_info().misses
    for problem in problems:
        assert_allclose(solve(problem, "cvxpy").state, solve(problem, "condat").state, atol=1e-5)
    assert _compiled.cache_info().misses == before + 1


@pytest.mark.parametrize("revised", [False, True])
def test_condat_in_other_units(revised):
    y = np.random.default_rng(0).normal(size=50)
    problem = Problem(measurements.Gaussian(y, -2, 1, 0.3), priors.L1(4), initial="free")
    assert_allclose(
        solve(problem, "condat", revised=revised).state, solve(problem).state, atol=1e-5
    )
