import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulators import heavy_tails, ordinary, spectra, ssml
from workbench import ConvergenceWarning, Declined, Problem, measurements, priors, solve


def rmse(estimate, truth):
    return np.sqrt(np.mean((estimate.state - truth) ** 2))


@pytest.fixture
def sparse():
    return ssml.sparse(np.random.default_rng(1))[0].replace(prior=priors.L1(7))


@pytest.mark.parametrize("rho", [None, 30.0])
def test_a_run_cut_short_says_so_and_reports_its_own_path(sparse, rho):
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        estimate = solve(sparse, max_iter=3, rho=rho)
    assert (estimate.converged, estimate.iterations) == (False, 3)
    assert estimate.objective == sparse.objective(estimate.state)


def test_it_stops_when_both_residuals_first_pass(sparse):
    history = solve(sparse).history
    passed = (history["primal_residual"] <= history["primal_threshold"]) & (
        history["dual_residual"] <= history["dual_threshold"]
    )
    assert passed.nonzero()[0].tolist() == [len(passed) - 1]


def test_a_fixed_rho_takes_the_papers_steps():
    y, rho = np.random.default_rng(0).normal(size=6), 3.0
    differences = np.eye(6) - 0.9 * np.eye(6, k=-1)
    z, on_states, on_steps = np.zeros((3, 6))
    for _ in range(5):
        x = (y + rho * z - on_states) / (1 + rho)
        target = differences @ z - on_steps / rho
        w = np.sign(target) * np.maximum(np.abs(target) - 0.4 / rho, 0)
        pull = x + on_states / rho + differences.T @ (w + on_steps / rho)
        z = np.linalg.solve(np.eye(6) + differences.T @ differences, pull)
        on_states, on_steps = on_states + rho * (x - z), on_steps + rho * (w - differences @ z)
    with pytest.warns(ConvergenceWarning):
        estimate = solve(
            Problem(measurements.Gaussian(y), priors.L1(0.4), 0.9), rho=rho, max_iter=5
        )
    assert_allclose(estimate.state[:, 0], x, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("prior", [priors.L1, priors.GroupSparse, priors.LowRank, priors.Bounded])
def test_units_change_nothing(unit, prior):
    y = np.random.default_rng(0).normal(0.2, 1, (30, 3)).cumsum(axis=0)
    plain = solve(Problem(measurements.Gaussian(y), prior(2)))
    scaled = solve(Problem(measurements.Gaussian(y * unit, variance=unit**2), prior(2 / unit)))
    assert_allclose(scaled.state / unit, plain.state, atol=1e-5)


def test_a_warm_start_resumes(sparse):
    cold = solve(sparse)
    warm = solve(sparse, start=cold)
    assert warm.iterations < cold.iterations / 3
    assert_allclose(warm.state, cold.state, atol=1e-5)


@pytest.mark.parametrize("method", ["admm", "laplace", "cvxpy", "grid"])
def test_no_finite_optimum(method):
    problem = Problem(measurements.Binomial(np.ones(10)), priors.Gaussian(), initial="free")
    with pytest.raises(Declined, match="no finite optimum"):
        solve(problem, method)


def test_extreme_counts_do_not_overflow():
    problem = Problem(measurements.Poisson([0, 1e9, 0, 3], gain=50), priors.Gaussian(0, 100))
    assert solve(problem).state[1, 0] == pytest.approx(np.log(1e9) / 50, rel=1e-6)


def test_screening_changes_no_answer():
    problem, _ = spectra.tones(np.random.default_rng(0), 10, prior=priors.GroupSparse(300))
    screened, whole = solve(problem), solve(problem, screen=False)
    assert screened.objective == pytest.approx(whole.objective, rel=1e-7)
    assert 0 < screened.state.any(axis=0).sum() < 60


def test_a_million_times_fit_in_memory():
    y = np.random.default_rng(0).normal(size=1_000_000).cumsum()
    tracemalloc.start()
    solve(Problem(measurements.Gaussian(y), priors.Gaussian()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8e6 < peak < 600e6


@pytest.mark.parametrize(("binned", "highest"), [(False, np.inf), (True, 3.0)])
def test_intervals_cover_on_the_gaussian_state(binned, highest):
    # Above a state of 3 the bins saturate, so the data no longer follow the likelihood.
    rng, inside = np.random.default_rng(0), []
    for _ in range(500):
        problem, truth = ssml.gaussian(rng, binned=binned)
        estimate = solve(problem)
        inside.extend((np.abs(estimate.state - truth) < 1.96 * estimate.sd)[truth < highest])
    assert 0.92 < np.mean(inside) < 0.97


def test_a_kinked_prior_gives_no_sd(sparse):
    assert solve(sparse).sd is None


def test_student_t_nearly_matches_a_smoother_that_is_told_the_outliers():
    rng, errors = np.random.default_rng(0), []
    for _ in range(30):
        problem, truth, views = heavy_tails.outliers(rng)
        robust = solve(problem)
        assert robust.local_optimum
        errors.append(
            [rmse(e, truth) for e in (robust, solve(views["told"]), solve(views["gaussian"]))]
        )
    student, told, plain = np.mean(errors, axis=0)
    assert student < 1.15 * told < plain / 3


@pytest.mark.parametrize("dof", [1.0, 2.5])
def test_student_t_steps_end_at_a_local_minimum(dof):
    rng = np.random.default_rng(0)
    for _ in range(10):
        problem, _ = heavy_tails.leaps(rng, dof=dof)
        estimate = solve(problem)
        nudged = estimate.state + 1e-4 * rng.normal(size=(5, *problem.shape))
        assert estimate.objective < min(map(problem.objective, nudged))


def test_a_measurement_in_plain_numpy():
    class Squares:
        shape, y = (20, 1), np.linspace(0, 1e4, 20)[:, None] ** 0.5

        def value(self, x):
            return np.sum((x - self.y) ** 2) / 2

        def prox(self, v, rho):
            return (self.y + rho * v) / (1 + rho)

    theirs, ours = (Problem(m, priors.L1(5)) for m in (Squares(), measurements.Gaussian(Squares.y)))
    assert_allclose(solve(theirs).state, solve(ours).state, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "most"),
    [("tv", 20), ("isotonic", 25), ("linear-laplace", 40), ("regression-components", 50)],
)
def test_kinks_take_tens_of_iterations(name, most):
    assert solve(ordinary.PROBLEMS[name][1](np.random.default_rng(0))[0]).iterations <= most


def test_a_path_that_has_run_away_fails_its_check():
    # So far out, the data's misfit is all rounding, and must not offset the penalty's gap.
    problem = ordinary.PROBLEMS["regression-components"][1](np.random.default_rng(0))[0]
    inputs = problem.measurement.gain[:, 0]
    far = np.random.default_rng(1).normal(size=problem.shape)
    far -= inputs * (np.sum(far * inputs, axis=1) / np.sum(inputs**2, axis=1))[:, None]
    with pytest.warns(ConvergenceWarning):
        estimate = solve(problem, start=1e30 * far, max_iter=3)
    assert estimate.diagnostics["optimality_gap"] > 0.1 * estimate.objective


def test_threads_are_accepted_and_change_nothing():
    problem = Problem(measurements.Poisson([1, 4, 2]), priors.L1(1.0))
    assert (solve(problem, threads=2).state == solve(problem).state).all()
    with pytest.raises(ValueError, match="threads is 0"):
        solve(problem, threads=0)
