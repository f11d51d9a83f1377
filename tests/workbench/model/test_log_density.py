"""The log density against `grid` and closed forms. PyTensor interprets it, to spare compiling."""

import copy
import math

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from simulators import nonlinear
from workbench import Declined, Nonlinear, Problem, measurements, priors, solve

Y, COUNTS = np.array([0.4, 1.3]), np.array([1.0, 3.0])
SEEN, WALK = measurements.Gaussian(Y, variance=0.5), priors.Gaussian(0.1, 0.6)
EVERY_FAMILY = (
    measurements.Gaussian([np.nan, 1.0], variance=2.0)
    + measurements.Binomial(COUNTS, 4)
    + measurements.Poisson(COUNTS, [0.5, 2.0])
    + measurements.NegativeBinomial(COUNTS, 2.5, 1.5)
    + measurements.Volatility(Y)
    + measurements.StudentT(Y, 3, 2.0)
    + measurements.Laplace(Y, 3.0)
    + measurements.Huber(Y, 0.8, 2.0)
    + measurements.VonMises(Y, 0.7)
    + measurements.Spikes([[0, 1, 1, 0, 0], [1, 0, 1, 0, 1]], 0.1, 0.5, history=[-0.7])
)
BEND = Nonlinear(lambda n, x: np.sin(x) + n[:, None] / 3, 1)
JUMPS = priors.JumpMixture(0.6, 0.5, symmetric=True)


@pytest.fixture(autouse=True, scope="module")
def interpreted():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def log_integral(density, points=601):
    """By the midpoint rule, on a grid that widens away from zero."""
    u, step = np.linspace(-4, 4, points, retstep=True)
    grid = np.stack(np.meshgrid(*[u] * density.size), axis=-1).reshape(-1, density.size)
    logs = jax.jit(jax.vmap(density))(np.sinh(grid)) + np.log(step * np.cosh(grid)).sum(axis=1)
    return special.logsumexp(logs)


def assert_back_ends_agree(problem, *unknown, **options):
    plain = problem.log_density(*unknown, **options)
    in_jax = problem.log_density(*unknown, backend="jax", **options)
    theta = plain.start(np.random.default_rng(0))
    pairs = zip(plain.value_and_gradient(theta), in_jax.value_and_gradient(theta), strict=True)
    for ours, theirs in pairs:
        assert np.isfinite(ours).all()
        assert_allclose(ours, theirs, rtol=1e-6)
    return in_jax


@pytest.mark.parametrize(
    ("problem", "centred"),
    [
        (Problem(EVERY_FAMILY, WALK, 0.8, drift=0.2), None),
        (Problem(SEEN, priors.StudentT(4, 0.5), initial="free"), None),
        (Problem(SEEN, priors.L1(2.0), initial=priors.Gaussian(0, 1e4)), None),
        (Problem(SEEN, priors.Gamma(2, 3)), None),
        (Problem(SEEN, priors.Bounded(1, 2, -0.5, np.inf)), None),
        (Problem(SEEN, priors.GroupSparse(2.0, "components")), True),
        (Problem(measurements.Gaussian(Y, BEND), JUMPS, BEND), None),
    ],
)
def test_it_integrates_to_the_evidence(problem, centred):
    density = assert_back_ends_agree(problem, centred=centred)
    assert log_integral(density) == pytest.approx(solve(problem, "grid").log_likelihood, abs=3e-3)


def test_a_flat_step_counts_with_density_one_and_leaves_no_wall():
    density = assert_back_ends_agree(Problem(SEEN, priors.Bounded(), initial="free"))
    assert log_integral(density) == pytest.approx(stats.norm.logcdf(Y[1] - Y[0]), abs=1e-3)
    assert np.isfinite(density([0, -20]))


def test_unknown_parameters_are_integrated_out_and_reported():
    problem = Problem(measurements.Gaussian([1.5]), priors.Gaussian())
    density = assert_back_ends_agree(problem, {"prior.variance": pm.Gamma.dist(2, 3)})
    evidence = stats.gamma(2, scale=1 / 3).expect(lambda v: stats.norm.pdf(1.5, 0, (1 + v) ** 0.5))
    assert log_integral(density) == pytest.approx(np.log(evidence), abs=1e-5)
    estimate = density.estimate(np.zeros((2, 3, 2)), diagnose=False)
    assert_allclose(estimate.metadata["parameters"]["prior.variance"], np.full((2, 3), 2 / 3))


def test_counts_and_angles_have_their_density_far_in_the_tails():
    seen = (
        measurements.Binomial(COUNTS, 4)
        + measurements.NegativeBinomial(COUNTS, 2.5)
        + measurements.Poisson(COUNTS, offset=-800.0)
        + measurements.VonMises(Y, [[499.0], [900.0]])
    )
    problem = Problem(seen, WALK)
    x = np.array([[60.0], [-60.0]])
    model = problem.to_pymc(centred=True)
    exact = sum(problem.state_space().log_likelihood(n, x[[n]]).item() for n in range(2))
    assert model.observedlogp.eval({model.value_vars[0]: x}) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    "prior", [priors.L1(0.02), priors.Gamma(2, 0.04), priors.JumpMixture(0.5, 50.0)]
)
def test_a_start_is_near_data_that_are_far_from_zero(prior):
    y = 1000 + 50.0 * np.arange(30)
    density = Problem(measurements.Gaussian(y, variance=25), prior, initial="free").log_density()
    starts = np.array([density.start(np.random.default_rng(seed)) for seed in range(3)])
    paths = density.estimate(starts[None], diagnose=False).draws[0, ..., 0]
    assert np.abs(paths - y).max() < 50
    assert np.ptp(paths, axis=0).min() > 0


def test_a_second_series_of_one_form_compiles_nothing():
    def density(y, variance, scale):
        gain = Nonlinear(nonlinear.Ranges(np.array([[scale, 0.0]])), 2)
        problem = Problem(measurements.Gaussian(y, gain), priors.Gaussian(1, variance))
        return problem.log_density(backend="jax"), problem.log_density()

    traces = []

    @jax.jit
    def value(density):
        traces.append(density)
        return density(jnp.ones(density.size))

    for y, variance, scale, count in [
        ([1, np.nan, 2, 3], 0.5, 5, 1),
        ([np.nan, 4, np.nan, 2], 0.8, 5, 1),
        ([np.nan, 4, np.nan, 2], 0.8, 6, 2),
    ]:
        in_jax, plain = density(y, variance, scale)
        assert value(in_jax) == pytest.approx(plain(np.ones(8)), rel=1e-12)
        assert len(traces) == count


def test_problems_that_differ_in_more_than_their_data_have_other_forms():
    y = np.ones((2, 2))
    problems = [
        Problem(measurements.Gaussian(y), prior, initial=priors.Gaussian(0, [np.inf, variance]))
        for prior, variance in [
            (priors.L1(1), 1),
            (priors.L1(1), 2),
            (priors.LowRank(1), 1),
            (priors.GroupSparse(1), 1),
            (priors.GroupSparse(1, "components"), 1),
        ]
    ]
    forms = {problem.log_density(centred=True)._form for problem in problems}
    assert len(forms) == len(problems)
    assert copy.deepcopy(problems[0]).log_density(centred=True)._form in forms


def test_numpy_code_is_traced_or_else_declined():
    def through_a_view(n, x):
        first = x[:, 0]
        first += 1
        return x

    def saturating(n, x):
        moved = x.copy()
        np.minimum(moved[:, 0], 500.0, out=moved[:, 0])
        return moved

    def in_place(n, x):
        (first,) = x.T
        moved = x.copy()
        moved[:, 0] += np.where(
            first > 0, np.hypot(first, np.array([0.5, 2])[n]), special.expit(first)
        )
        return np.column_stack([np.linalg.norm(moved * [1, 2], axis=1)])

    assert_back_ends_agree(Problem(measurements.Gaussian(Y, Nonlinear(in_place, 1)), WALK))
    for function in (
        lambda n, x: [[math.sin(each)] for each in x[:, 0]],
        through_a_view,
        saturating,
    ):
        problem = Problem(measurements.Gaussian(Y, Nonlinear(function, 1)), WALK)
        with pytest.raises(Declined, match=r'cannot trace the gain.*backend="numpy"'):
            problem.log_density(backend="jax")


def test_draws_become_an_estimate_that_says_whether_they_mixed():
    index = pd.date_range("2020", periods=2)
    density = Problem(measurements.Gaussian(pd.Series(Y, index)), WALK).log_density()
    draws = np.random.default_rng(0).normal(size=(2, 600, 2))
    estimate = density.estimate(draws)
    assert estimate.converged and estimate.index.equals(index)
    assert np.isfinite(arviz.loo(estimate.to_arviz()).se)
    assert density.estimate(draws[:1]).converged
    assert "R-hat" in density.estimate(draws + np.array([[[0]], [[1]]])).note
    assert "ESS" in density.estimate(draws[:, :40]).note
    assert not density.estimate(draws, divergences=1).converged
    assert not density.estimate(np.zeros_like(draws)).converged
    for wrong in (draws[0], draws[..., :1], draws[:, :3], draws[:0]):
        with pytest.raises(ValueError, match=r"give \(chain, draw, 2\)"):
            density.estimate(wrong)
    draws[1, 7, 0] = np.nan
    with pytest.raises(ValueError, match="draw 7 of chain 1"):
        density.estimate(draws)
    draws[1, 7] = 0
    frozen = density.estimate(draws * [1, 0])
    assert not frozen.converged and "theta[1] never moved" in frozen.note
    flags = np.arange(1200).reshape(2, 600) < 3
    assert density.estimate(draws, divergences=flags).diagnostics["divergences"] == 3


def test_what_has_no_density_is_said():
    problem = Problem(SEEN, WALK)
    with pytest.raises(ValueError, match='choose "numpy" or "jax"'):
        problem.log_density(backend="torch")
    with pytest.raises(ValueError, match=r"give shape \(2,\)"):
        problem.log_density()([0.0])
    with pytest.raises(Declined, match="continuous prior"):
        problem.log_density({"prior.mean": pm.Poisson.dist(1)})
    with pytest.raises(Declined, match="no noise"):
        Problem(measurements.Gaussian(Y, variance=0), WALK).log_density()
