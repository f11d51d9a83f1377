"""EP against exact posteriors: dense Gaussian algebra, sums over a scale, and the lattice."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from simulators import jumps, ssml
from workbench import Problem, priors, solve
from workbench import measurements as m


def conditioned(y, gain, noise, transition, steps):
    """The mean, variance and log p(y) of the states, from (N, K, K) covariances of the steps."""
    length, size = steps.shape[:2]
    integrate = np.linalg.inv(np.eye(length * size) - np.kron(np.eye(length, k=-1), transition))
    prior = integrate @ linalg.block_diag(*steps) @ integrate.T
    seen = ~np.isnan(y.ravel())
    design = np.kron(np.eye(length), gain)[seen]
    total = design @ prior @ design.T + np.kron(np.eye(length), noise)[np.ix_(seen, seen)]
    pull = np.linalg.solve(total, design @ prior).T
    mean, variance = pull @ y.ravel()[seen], np.diag(prior - pull @ design @ prior)
    evidence = stats.multivariate_normal.logpdf(y.ravel()[seen], cov=total)
    return mean.reshape(length, size), variance.reshape(length, size), evidence


def averaged(parts, log_priors):
    means, variances, evidences = map(np.array, zip(*parts, strict=True))
    shares = special.softmax(evidences + log_priors)
    mean = np.tensordot(shares, means, 1)
    sd = np.tensordot(shares, variances + (means - mean) ** 2, 1) ** 0.5
    return mean, sd, special.logsumexp(evidences + log_priors)


def scales(size, beta, count):
    """Variances s, and their log probabilities, that mix N(0, s I) into e^(-beta |w|)."""
    law = stats.gamma((size + 1) / 2, scale=2 / beta**2)
    logs = np.linspace(*np.log([law.ppf(1e-5), law.isf(1e-12)]), count)
    return np.exp(logs), law.logpdf(np.exp(logs)) + logs + np.log(logs[1] - logs[0])


def assert_close(estimate, mean, sd, evidence, of_mean, of_sd, of_evidence):
    assert np.abs((estimate.state - mean) / sd).max() < of_mean
    assert np.abs(estimate.sd / sd - 1).max() < of_sd
    assert estimate.log_likelihood == pytest.approx(evidence, abs=of_evidence)


@pytest.mark.parametrize("steps", [[[0.5, 0.2], [0.2, 0.3]], [[0.0, 0.0], [0.0, 0.3]]])
def test_it_is_the_kalman_smoother(steps):
    rng = np.random.default_rng(0)
    y, gain = rng.normal(size=(12, 3)), rng.normal(size=(3, 2))
    y[3], y[7, 1] = np.nan, np.nan
    noise, transition = np.eye(3) + 0.4, np.array([[0.9, 0.5], [-0.2, 0.8]])
    problem = Problem(m.Gaussian(y, gain, variance=noise), priors.Gaussian(0, steps), transition)
    mean, variance, evidence = conditioned(y, gain, noise, transition, np.array([steps] * 12))
    estimate = solve(problem, "ep")
    assert_allclose([estimate.state, estimate.sd**2], [mean, variance], atol=1e-10)
    assert estimate.log_likelihood == pytest.approx(evidence, abs=1e-8)


@pytest.mark.parametrize(("length", "beta"), [(5, 2.0), (30, 20.0), (60, 10.0)])
def test_a_group_across_time(length, beta):
    rng = np.random.default_rng(length)
    y, one = rng.normal(0, 0.4, length).cumsum() + rng.normal(size=length), np.eye(1)
    variances, log_priors = scales(length, beta, 60)
    parts = [conditioned(y, one, one, one, np.full((length, 1, 1), s)) for s in variances]
    estimate = solve(Problem(m.Gaussian(y), priors.GroupSparse(beta)), "ep")
    assert_close(estimate, *averaged(parts, log_priors), 0.05, 0.05, 0.2)


def test_groups_across_components():
    y, gain = np.array([[0.3, -0.4], [2.5, 1.0]]), np.array([[1.0, 0.5], [0.0, 1.0]])
    variances, log_priors = scales(2, 1.5, 20)
    pairs = np.array(list(itertools.product(range(20), repeat=2)))
    unit = np.eye(2)
    parts = [conditioned(y, gain, unit, unit, s[:, None, None] * unit) for s in variances[pairs]]
    estimate = solve(Problem(m.Gaussian(y, gain), priors.GroupSparse(1.5, "components")), "ep")
    assert_close(estimate, *averaged(parts, log_priors[pairs].sum(axis=1)), 0.05, 0.05, 0.05)


RNG = np.random.default_rng(1)
WALK = RNG.normal(0.1, 0.3, 20).cumsum()
NOISY = np.where(np.arange(20) % 7 == 3, np.nan, WALK + RNG.normal(0, 0.5, 20))
COUNTS, GENTLE = RNG.poisson(np.exp(WALK)), priors.Gaussian(0.1, 0.1)
SCALAR = {
    "binomial": Problem(m.Binomial(COUNTS > 1), GENTLE),
    "counts, free start": Problem(m.Poisson(COUNTS), GENTLE, initial="free"),
    "overdispersed": Problem(m.NegativeBinomial(COUNTS, 3.0), priors.L1(4.0), 0.9),
    "volatility": Problem(m.Volatility(NOISY), GENTLE),
    "huber and laplace": Problem(m.Huber(NOISY) + m.Laplace(NOISY[::-1], 2.0), GENTLE),
    "an outlier": Problem(m.StudentT(NOISY + 1e3 * (np.arange(20) == 8), 4, 0.5), GENTLE),
    "rising": Problem(m.Gaussian(NOISY), priors.Bounded(5.0), initial=priors.Gaussian()),
    "box": Problem(m.Gaussian(NOISY), priors.Bounded(lower=-0.3, upper=0.5)),
    "gamma": Problem(m.Gaussian(NOISY), priors.Gamma(2.0, 15.0)),
    "student steps": Problem(m.Gaussian(NOISY), priors.StudentT(5, 0.3)),
    "pinned steps": Problem(m.Poisson(COUNTS), priors.L1(np.tile([[3.0], [np.inf]], (10, 1)))),
}


@pytest.mark.parametrize("name", SCALAR)
def test_it_is_near_the_lattice(name):
    exact = solve(SCALAR[name], "grid")
    estimate = solve(SCALAR[name], "ep")
    assert_close(estimate, exact.state, exact.sd, exact.log_likelihood, 0.05, 0.05, 0.1)


def test_it_reaches_the_floor_on_sparse_series():
    rng, gaps, covered = np.random.default_rng(0), [], []
    for _ in range(30):
        problem, truth = ssml.sparse(rng, binned=False)
        estimate, exact = solve(problem, "ep"), solve(problem, "grid")
        errors = [np.sqrt(np.mean((each.state - truth) ** 2)) for each in (estimate, exact)]
        gaps.append((errors[0] - errors[1], estimate.log_likelihood - exact.log_likelihood))
        covered.append([np.mean(abs(e.state - truth) < 1.96 * e.sd) for e in (estimate, exact)])
    assert abs(np.mean(gaps, axis=0)[0]) < 0.001
    assert np.abs(gaps)[:, 1].mean() < 0.3
    assert np.ptp(np.mean(covered, axis=0)) < 0.02


def test_doubtful_two_sided_jumps_converge_near_the_floor():
    rng, errors = np.random.default_rng(0), []
    for problem, truth in (jumps.two_sided(rng) for _ in range(20)):
        errors.append([np.std(solve(problem, name).state - truth) for name in ("ep", "grid")])
    ours, floor = np.mean(errors, axis=0)
    assert ours < 1.08 * floor


def test_jump_probabilities_find_the_jumps_of_each_component():
    levels = np.zeros((30, 2))
    levels[10:, 0], levels[20:, 1] = 3, -2
    y = levels + np.random.default_rng(0).normal(0, 0.1, levels.shape)
    prior = priors.JumpMixture(0.9, 1.0, symmetric=True)
    problem = Problem(m.Gaussian(y, variance=0.01), prior, initial="free")
    chances = solve(problem, "ep").per_time["jump_probability"]
    assert_allclose(chances, np.diff(levels, axis=0, prepend=0) != 0, atol=0.1)


def test_a_penalty_on_the_states():
    # With a transition of 0 each state stands alone, under the product of both priors.
    y, x = np.array([-2.0, 0.1, 0.7]), np.linspace(-8, 8, 16001)[:, None]
    problem = Problem(m.Gaussian(y), priors.Gaussian(0.5, 2.0), 0.0, None, priors.L1(1.5))
    prior = stats.norm.pdf(x, 0.5, 2**0.5) * np.exp(-1.5 * np.abs(x))
    joint = prior / prior.sum() * stats.norm.pdf(y, x)
    mean = (joint * x).sum(axis=0) / joint.sum(axis=0)
    sd = np.sqrt((joint * (x - mean) ** 2).sum(axis=0) / joint.sum(axis=0))
    estimate, evidence = solve(problem, "ep", tol=1e-7), np.log(joint.sum(axis=0)).sum()
    assert_close(estimate, mean[:, None], sd[:, None], evidence, 1e-5, 1e-5, 1e-5)


def test_its_draws_have_its_moments():
    counts = np.random.default_rng(0).poisson(4, 15)
    seen = m.Poisson(counts, gain=[[1, 0]])
    problem = Problem(seen, priors.L1([5, 20]), [[1, 1], [0, 1]], "free")
    estimate = solve(problem, "ep", draws=20_000)
    errors = (estimate.draws.reshape(-1, 15, 2) - estimate.state) / estimate.sd
    assert np.abs(errors.mean(axis=0)).max() < 0.03
    correlations = estimate.covariance / (estimate.sd[:, :, None] * estimate.sd[:, None])
    assert_allclose(np.einsum("rnj,rnk->njk", errors, errors) / 20_000, correlations, atol=0.04)
