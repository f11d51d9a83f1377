"""Default ADMM reaches the optimum of objectives that are written here from their definitions."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from simulators import ssml
from tests.oracles import covariances, fourier_matrices
from workbench import Problem, measurements, priors, solve

SHAPES = [(1, 1), (1, 3), (2, 2), (9, 1), (8, 3)]


def observed(rng, kind, x):
    length, size = x.shape
    channels = int(rng.integers(1, size + 2))
    gain, offset = rng.normal(size=(channels, size)), rng.normal(size=channels) / 2
    eta = x @ gain.T + np.tile(offset, (length, 1))
    y = rng.integers(0, 5, eta.shape) + (kind not in ("binomial", "poisson")) * rng.random()
    seen = rng.random(y.shape) > 0.2
    seen[0, 0] = True
    given, linear = np.where(seen, y, np.nan), {"gain": gain, "offset": offset}
    y_seen, eta_seen = y[seen], eta[seen]
    if kind == "gaussian":
        noise, cost = covariances(rng, 1, channels)[0], 0
        for n in np.flatnonzero(seen.any(axis=1)):
            white = np.linalg.inv(np.linalg.cholesky(noise[np.ix_(seen[n], seen[n])]))
            cost += cp.sum_squares(white @ (eta[n] - y[n])[seen[n]]) / 2
        return measurements.Gaussian(given, variance=noise, **linear), cost
    if kind == "binomial":
        cost = 4 * cp.sum(cp.logistic(eta_seen)) - y_seen @ eta_seen
        return measurements.Binomial(given, 4, **linear), cost
    if kind == "poisson":
        return measurements.Poisson(given, 2, **linear), 2 * cp.sum(
            cp.exp(eta_seen)
        ) - y_seen @ eta_seen
    if kind == "huber":
        cost = cp.sum(cp.huber((eta_seen - y_seen) / 0.7, 1.2)) / 2
        return measurements.Huber(given, 1.2, 0.7, **linear), cost
    if kind == "laplace":
        return measurements.Laplace(given, 0.7, **linear), cp.norm1(eta_seen - y_seen) / 0.7
    parts, costs = zip(
        *(observed(rng, k, x) for k in ("gaussian", "binomial", "poisson")), strict=True
    )
    return sum(parts), sum(costs)


def penalty(rng, kind, w):
    """The prior, its cost and its constraints."""
    size, beta = w.shape[1], rng.uniform(0.2, 2)
    if kind == "gaussian":
        mean, spread = rng.normal(size=size) / 3, covariances(rng, 1, size)[0]
        white = (w - np.tile(mean, (w.shape[0], 1))) @ np.linalg.inv(np.linalg.cholesky(spread)).T
        return priors.Gaussian(mean, spread), cp.sum_squares(white) / 2, []
    if kind == "l1":
        betas = rng.uniform(0.2, 2, size)
        return priors.L1(betas), cp.sum(cp.abs(w) @ betas), []
    if kind == "bounded":
        cost = beta * cp.sum(cp.abs(w)) + 1.5 * cp.sum_squares(w)
        return priors.Bounded(beta, 3, 0, 0.8), cost, [w >= 0, w <= 0.8]
    if kind == "gamma":
        return priors.Gamma(1.5, 2), cp.sum(2 * w - 0.5 * cp.log(w)), []
    if kind == "low-rank":
        return priors.LowRank(beta), beta * cp.normNuc(w), []
    norms = cp.norm(w, 2, axis=int(kind == "components"))
    return priors.GroupSparse(beta, kind), beta * cp.sum(norms), []


def steps_of(x, transition):
    return x - np.eye(x.shape[0], k=-1) @ x @ transition.T


def optimum(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL)


CASES = list(
    product(
        ["gaussian", "binomial", "poisson", "huber", "laplace", "joint"],
        ["gaussian", "l1", "bounded", "gamma", "time", "components", "low-rank"],
        [None, "l1", "time"],
    )
)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("loss", "on_steps", "on_states"), CASES)
def test_every_convex_pairing(loss, on_steps, on_states):
    case = CASES.index((loss, on_steps, on_states))
    for repeat, shape in enumerate([SHAPES[case % 4], SHAPES[4]]):
        rng, x = np.random.default_rng([case, repeat]), cp.Variable(shape)
        transition = 0.8 * np.eye(shape[1]) + (case % 2) * rng.normal(size=(shape[1],) * 2) / 5
        measurement, cost = observed(rng, loss, x)
        prior, more, constraints = penalty(rng, on_steps, steps_of(x, transition))
        held, extra, _ = penalty(rng, on_states, x) if on_states else (None, 0, [])
        best = optimum(cost + more + extra, constraints)

        estimate = solve(Problem(measurement, prior, transition, state_penalty=held))
        x.value = estimate.state
        assert (cost + more + extra).value == pytest.approx(estimate.objective, rel=1e-9, abs=1e-9)
        assert estimate.objective == pytest.approx(best, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("settings", [{}, {"rho": 30.0}])
def test_the_path_of_the_model_of_learning(sparse, settings):
    rng = np.random.default_rng(3)
    problem = ssml.sparse(rng)[0].replace(prior=priors.L1(15)) if sparse else ssml.gaussian(rng)[0]
    correct, log_rt, spikes = problem.measurement.parts
    x = cp.Variable(problem.shape[0])
    history = np.array([np.convolve(row, [0, *ssml.HISTORY])[: len(row)] for row in spikes.spikes])
    odds, rate = -1.417 + 1.75 * x, -3.5 + 2.2 * x
    cost = cp.sum(cp.logistic(odds)) - correct.y @ odds
    cost += cp.sum_squares(0.369 - 0.38 * x - log_rt.y) / 1.5
    cost += 0.001 * np.exp(history).sum(axis=1) @ cp.exp(rate) - spikes.spikes.sum(axis=1) @ rate
    steps = x - problem.transition * np.eye(x.size, k=-1) @ x
    optimum(cost + (15 * cp.norm1(steps) if sparse else cp.sum_squares(steps - 0.1) / 0.06))
    assert solve(problem, **settings).state[:, 0] == pytest.approx(x.value, abs=1e-3)


@pytest.mark.parametrize(("window", "bins"), [(4, 12), (5, 12), (15, 8)])
@pytest.mark.parametrize("kind", ["time", "low-rank"])
def test_spectra(window, bins, kind):
    rng, length = np.random.default_rng(window), 6
    signal = 3 * np.sin(np.arange(length * window - 2)) + rng.normal(size=length * window - 2)
    signal[[3, 7]], variance = np.nan, rng.uniform(0.5, 2, length)
    x, y = cp.Variable((length, bins)), np.append(signal, [np.nan] * 2).reshape(length, window)
    prior, cost, _ = penalty(rng, kind, steps_of(x, np.eye(bins)))
    for n, waves in enumerate(fourier_matrices(length, window, bins)):
        seen = ~np.isnan(y[n])
        cost += cp.sum_squares(waves[seen] @ x[n] - y[n, seen]) / (2 * variance[n])
    problem = Problem(measurements.Fourier(signal, window, bins, variance), prior)
    best = optimum(cost)
    assert solve(problem).objective == pytest.approx(best, rel=1e-6)
    assert solve(problem, "cvxpy").objective == pytest.approx(best, rel=1e-6)
    if kind == "time":
        assert solve(problem, "irls", tol=1e-9).objective == pytest.approx(best, rel=1e-5)


def test_a_trend_filter_as_a_level_and_a_slope():
    rng = np.random.default_rng(0)
    y, level = 7 + rng.normal(0, 0.012, 1000).cumsum(), cp.Variable(1000)
    problem = Problem(
        measurements.Gaussian(y, gain=[1, 0]), priors.L1([np.inf, 50]), [[1, 1], [0, 1]], "free"
    )
    best = optimum(cp.sum_squares(level - y) / 2 + 50 * cp.norm1(cp.diff(level, 2)))
    assert solve(problem).objective == pytest.approx(best, rel=1e-5)
