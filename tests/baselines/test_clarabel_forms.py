import numpy as np
import pytest

from baselines import _blocks
from simulators import ordinary
from workbench import ConvergenceWarning, Declined, Problem, measurements, priors, solve

_RNG = np.random.default_rng(0)
_Y = np.where(np.isin(np.arange(40), [0, 1, 9, 10, 11, 39]), np.nan, _RNG.normal(size=40).cumsum())
_INPUTS = _RNG.normal(size=(40, 1, 3))
_TREND = [[1, 1], [0, 1]]
_TREND_AND_SEASONS = [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, -1, -1], [0, 0, 1, 0]]
_WEIGHTED = measurements.Gaussian(_Y, -2, 5, _RNG.uniform(0.2, 2, (40, 1, 1)))
_LEVEL = measurements.Gaussian(_Y, [1, 0])
_PIECEWISE = {
    "weights and gaps": Problem(_WEIGHTED, priors.L1(2), initial="free"),
    "gaps, from zero": Problem(_WEIGHTED, priors.L1(2)),
    "gaps, with decay": Problem(_WEIGHTED, priors.L1(2), 0.8),
    "far from zero": Problem(measurements.Gaussian(_Y + 1e4), priors.L1(2), initial="free"),
    "huber": Problem(measurements.Huber(_Y, 0.4, offset=1), priors.L1(2), initial="free"),
    "laplace": Problem(measurements.Laplace(_Y, scale=0.5), priors.L1(3), initial="free"),
    "one-sided": Problem(_WEIGHTED, priors.Bounded(1.0), 0.9),
    "bounded": Problem(_WEIGHTED, priors.Bounded(0.5, 2.0, -0.2, 0.3), initial="free"),
    "penalised": Problem(_WEIGHTED, priors.L1(2), state_penalty=priors.L1(0.3)),
    "trend": Problem(_LEVEL, priors.L1([np.inf, 5]), _TREND, "free"),
    "trend from zero": Problem(_LEVEL, priors.L1([np.inf, 5]), _TREND),
    "smooth trend": Problem(_LEVEL, priors.Gaussian(0, [0, 0.01]), _TREND, "free"),
    "drift": Problem(_LEVEL, priors.Gaussian([0.3, 0.1], [0, 0.01]), _TREND, "free"),
    "trend and seasons": Problem(
        measurements.Gaussian(_Y, [1, 0, 1, 0]),
        priors.L1([np.inf, 5, np.inf, np.inf]),
        _TREND_AND_SEASONS,
        "free",
    ),
    "fixed coefficients": Problem(
        measurements.Gaussian(_Y, _INPUTS), priors.L1([1, np.inf, np.inf]), initial="free"
    ),
}
_CURVED = {
    "groups": Problem(measurements.Gaussian(_Y, _INPUTS), priors.GroupSparse([2, 3, np.inf])),
    "counts": Problem(
        measurements.Poisson(np.abs(_Y).round(), gain=[1, 0]),
        priors.L1([np.inf, 5]),
        _TREND,
        "free",
    ),
}


def _simulated(name):
    return ordinary.PROBLEMS[name][1](np.random.default_rng(0))[0]


@pytest.mark.parametrize("name", _PIECEWISE | _CURVED)
def test_every_form_finds_the_optimum_of_admm(name):
    problem = (_PIECEWISE | _CURVED)[name]
    expected = solve(problem, tol=1e-9).objective
    for form in ("primal", "eliminated", "dual")[: 2 if name in _CURVED else 3]:
        found = solve(problem, "cvxpy", form=form)
        assert found.converged
        assert found.objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", _CURVED)
def test_the_dual_declines_other_cones(name):
    with pytest.raises(Declined, match="piecewise quadratic"):
        solve(_CURVED[name], "cvxpy", form="dual")


def test_an_unknown_form_is_refused():
    with pytest.raises(ValueError, match="choose from primal, eliminated, dual"):
        solve(_CURVED["groups"], "cvxpy", form="duel")


@pytest.mark.parametrize(
    ("name", "unknowns"),
    [
        ("fixed-seasonal-24", 720 + 23),
        ("fixed-regression", 500 + 29),
        ("seasonal", 2 * 240 + 10),
        ("quadratic-1e3", 1000 + 2),
        ("tv-gap", 1000 - 299),
    ],
)
def test_elimination_leaves_the_unknowns_that_one_would_write(name, unknowns):
    outline, data = _blocks.describe(_simulated(name))
    basis, blocks = _blocks.reduced(outline, _blocks.assemble(outline, iter(data)))
    assert basis.shape[1] == unknowns
    assert len(blocks) == 2  # the loss and the l1 term, with no pins


def test_a_stiff_filter_is_solved_once_it_is_scaled():
    problem = _simulated("quadratic-1e6")
    found = solve(problem, "cvxpy", form="eliminated")
    assert found.objective == pytest.approx(solve(problem).objective, rel=1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"form": "primal", "tol": 1e-5, "refine": False},
        {"form": "dual", "tol": 1e-5, "refine": False},
    ],
)
def test_a_wrong_answer_that_clarabel_calls_optimal_is_not_converged(settings):
    problem = _simulated("quadratic-1e6")
    with pytest.warns(ConvergenceWarning, match="from the optimum that Clarabel claims"):
        found = solve(problem, "cvxpy", **settings)
    assert found.objective > (1 + 1e-4) * solve(problem).objective
