import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import ordinary, volatility
from workbench import Declined, Problem, measurements, priors, solve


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


def test_cvxpy_compiles_once_for_other_data():
    from baselines._programs import _compiled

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


@pytest.mark.parametrize("missing", [[], [0, 1, 20, 21, 22, 49]])
@pytest.mark.parametrize(
    ("method", "prior"),
    [
        ("condat", priors.L1(4)),
        ("pava", priors.Bounded()),
        ("pava", priors.Bounded(lower=-np.inf, upper=0)),
    ],
)
def test_a_specialist_finds_and_states_the_optimum(method, prior, missing):
    y = np.random.default_rng(0).normal(3 * np.sin(np.arange(50) / 8))
    y[missing] = np.nan
    problem = Problem(measurements.Gaussian(y, -2, 1, 0.3), prior, initial="free")
    found = solve(problem, method)
    assert found.objective == pytest.approx(problem.objective(found.state), rel=1e-12)
    assert found.objective == pytest.approx(solve(problem, "cvxpy").objective, rel=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        {"prior": priors.Bounded(1.0)},
        {"prior": priors.Bounded(upper=1)},
        {"transition": 0.9},
        {"initial": None},
        {"state_penalty": priors.L1(1)},
    ],
)
def test_pava_declines_what_is_not_isotonic_regression(change):
    problem = Problem(measurements.Gaussian([1.0, 0.0, 2.0]), priors.Bounded(), initial="free")
    with pytest.raises(Declined, match="pava needs"):
        solve(problem.replace(**change), "pava")
