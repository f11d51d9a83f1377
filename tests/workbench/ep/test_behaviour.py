"""What EP does at the edges: units, outliers, exact data, and runs that cannot end well."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import jumps
from workbench import ConvergenceWarning, Declined, Problem, priors, solve
from workbench import measurements as m

RNG = np.random.default_rng(0)
Y = RNG.normal(0, 0.3, 30).cumsum() + RNG.normal(0, 0.5, 30)
JUMPS = priors.JumpMixture(0.9, 0.3, symmetric=True)


@pytest.mark.parametrize(("unit", "level"), [(1e-12, 0.0), (1e12, 0.0), (1.0, 1e8)])
def test_units_and_levels_do_not_matter(unit, level):
    plain = solve(Problem(m.Laplace(Y), JUMPS, initial="free"), "ep")
    scaled = m.Laplace(Y * unit + level, unit), JUMPS.replace(scale=0.3 * unit)
    other = solve(Problem(*scaled, initial="free"), "ep")
    assert_allclose(
        [(other.state - level) / unit, other.sd / unit], [plain.state, plain.sd], 0, 1e-3
    )
    assert other.log_likelihood + 29 * np.log(unit) == pytest.approx(plain.log_likelihood, abs=1e-4)


def test_an_enormous_outlier_counts_as_missing():
    wild, missing = (np.where(np.arange(30) == 9, each, Y) for each in (1e9, np.nan))
    ours, expected = (solve(Problem(m.StudentT(y, 3), priors.L1(3)), "ep") for y in (wild, missing))
    assert_allclose([ours.state, ours.sd], [expected.state, expected.sd], atol=0.01)


def test_a_forecast_adds_the_steps_own_moments():
    prior = priors.JumpMixture(0.8, 0.2)
    estimate = solve(Problem(m.Gaussian(np.r_[Y, [np.nan] * 5]), prior), "ep")
    assert_allclose(np.diff(estimate.state[-6:, 0]), 0.2 * 0.4, rtol=0.01)
    assert_allclose(np.diff(estimate.sd[-6:, 0] ** 2), 0.2 * 2 * 0.4**2 - 0.08**2, rtol=0.01)
    assert_allclose(estimate.per_time["jump_probability"][-5:], 0.2, rtol=1e-4)


def test_between_exact_data_a_laplace_bridge_is_centred():
    estimate = solve(Problem(m.Gaussian([0, np.nan, 4], variance=0), priors.L1(2)), "ep")
    assert_allclose(estimate.state[:, 0], [0, 2, 4], atol=0.01)
    assert (estimate.sd[:, 0] > 0).tolist() == [False, True, False]


def test_exact_data_show_their_jumps():
    levels = np.repeat([0.0, 5, 2], 4)
    estimate = solve(Problem(m.Gaussian(levels, variance=0), JUMPS), "ep")
    chances = estimate.per_time["jump_probability"][:, 0]
    assert_allclose(chances, np.diff(levels, prepend=0) != 0, atol=1e-6)
    assert estimate.log_likelihood is None


def test_steps_with_no_scale_of_their_own_cross_a_gap():
    # Between levels that are all but known, one rising state is uniform.
    problem = Problem(m.Gaussian([1, np.nan, 4], variance=1e-6), priors.Bounded(), initial="free")
    estimate = solve(problem, "ep")
    assert estimate.state[1, 0] == pytest.approx(2.5, abs=0.01)
    assert 1 < estimate.sd[1, 0] / (3 / 12**0.5) < 1.25  # two hard bounds on one state are hard
    assert estimate.log_likelihood is None


def test_heavy_tails_on_both_sides_do_not_fling_the_state_away():
    blank = Problem(m.StudentT(np.zeros(80), 3), priors.StudentT(3, 0.3))
    for seed in (28, 30, 40):
        problem, truth = blank.simulate(np.random.default_rng([3, seed]))
        with pytest.warns(ConvergenceWarning):
            estimate = solve(problem, "ep", max_iter=150, tol=0)
        assert np.sqrt(np.mean((estimate.state - truth) ** 2)) < 1


@pytest.mark.parametrize(
    ("problem", "settings", "note"),
    [
        (jumps.two_sided(np.random.default_rng(0))[0], {"max_iter": 2}, "still differ"),
        (Problem(m.Gaussian([1, np.nan]), priors.Bounded()), {}, "finite mass"),
    ],
)
def test_a_run_that_stops_short_says_so_and_stays_finite(problem, settings, note):
    with pytest.warns(ConvergenceWarning, match=note):
        estimate = solve(problem, "ep", **settings)
    assert not estimate.converged
    assert np.isfinite([estimate.state, estimate.sd]).all()


class OnlyADensity:
    shape = (3, 5)

    def log_likelihood(self, n, x):
        return -np.sum(x**2, axis=1)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(m.Gaussian(Y), priors.LowRank(1)), "LowRank"),
        (Problem(OnlyADensity(), JUMPS), "at most 4"),
        (Problem(m.Poisson([np.nan] * 3), JUMPS, initial="free"), "undetermined"),
        (Problem(m.Binomial([1] * 3), JUMPS, initial="free"), "no finite optimum"),
        (Problem(m.Gaussian(Y, variance=0), priors.Gaussian(0, 0)), "contradict"),
        (Problem(m.Gaussian(Y, variance=0), priors.Bounded(1)), "contradict"),
    ],
)
def test_it_declines_with_a_reason(problem, reason):
    with pytest.raises(Declined, match=reason):
        solve(problem, "ep")


@pytest.mark.parametrize("setting", [{"damping": 1}, {"damping": -1}, {"max_iter": 0}, {"tol": -1}])
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        solve(Problem(m.Gaussian(Y), JUMPS), "ep", **setting)


@pytest.mark.parametrize(
    ("theta", "length"), [(0.5, 200), (1.0, 200), (2.0, 20), (2.0, 70), (2.0, 200)]
)
def test_exact_data_are_followed_or_declined_but_never_amplified(theta, length):
    steps, y = np.outer([1, theta], [1, theta]), np.random.default_rng(1).normal(size=length)
    seen = m.Gaussian(y, gain=[1, 0], variance=0)
    problem = Problem(seen, priors.Gaussian(0, steps), [[0.5, 1], [0, 0]], priors.Gaussian(0, 5))
    if theta**length > 1e12:
        with pytest.raises(Declined, match="use fis"):
            solve(problem, "ep")
    else:
        assert_allclose(solve(problem, "ep").state, solve(problem, "fis").state, atol=1e-8)


def test_a_note_usually_comes_where_the_exact_posterior_shows_ep_wrong():
    wrong, right = [], []
    for seed in range(60):
        problem, _ = jumps.two_sided(np.random.default_rng(seed), 40, size=10)
        problem = problem.replace(initial=priors.Gaussian(0, 100))
        found, exact = solve(problem, "ep"), solve(problem, "grid", tol=0.1)
        noted = "time of a jump is in doubt" in found.note
        assert noted == (found.diagnostics["jump_ambiguity"] > 2)
        off, ratio = np.max(abs(found.state - exact.state) / exact.sd), np.min(found.sd / exact.sd)
        if off > 1 or ratio < 0.5:
            wrong.append(noted)
        elif off < 0.5 and ratio > 0.7:
            right.append(noted)
    assert np.mean(wrong) > 0.7
    assert np.mean(right) < 0.15


def test_the_ambiguity_is_that_of_the_worst_component_in_any_units():
    problem, _ = jumps.two_sided(np.random.default_rng(1), 40, size=10)
    y = np.column_stack([np.zeros(40), problem.measurement.y])
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    seen = m.Gaussian(y @ turn.T, gain=1e3 * turn)
    both = solve(Problem(seen, problem.prior.replace(scale=5e-3)), "ep")
    alone = solve(problem, "ep")
    assert both.diagnostics == pytest.approx(alone.diagnostics, rel=0.05)
