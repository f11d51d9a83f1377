"""Each reference against an answer that is found another way, on a tiny case."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from experiments import _exact
from experiments._exact import _integrated
from experiments._parameter_priors import HalfNormal, HalfNormalSd, Uniform
from simulators import structured
from workbench import Declined, Problem, measurements, priors, solve


def gaussian_mixture(log_priors, covariances, design, y, noise=1.0):
    """The evidence, and the posterior's weights, mean and covariance, by dense algebra.

    The flattened states are N(0, covariances[i]) in case i, and y is design x + N(0, noise[i] I).
    """
    cross = np.array(covariances) @ design.T
    spread = design @ cross + np.reshape(noise, (-1, 1, 1)) * np.eye(len(y))
    inverse = np.linalg.inv(spread)
    log_weights = log_priors - (inverse @ y @ y + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
    weights, means = special.softmax(log_weights), cross @ inverse @ y
    within = covariances - cross @ inverse @ cross.transpose(0, 2, 1)
    mean = weights @ means
    covariance = np.tensordot(weights, within, 1) + (weights * means.T) @ means
    return special.logsumexp(log_weights), weights, mean, covariance - np.outer(mean, mean)


def assert_matches(found, mean, covariance, tol):
    """`tol` is in posterior sds. The draws have their own Monte Carlo error besides."""
    sd, size = np.sqrt(covariance.diagonal()), found.state.shape[1]
    assert found.converged
    assert found.state.ravel() / sd == pytest.approx(mean / sd, abs=tol)
    assert found.sd.ravel() == pytest.approx(sd, rel=tol)
    paths = found.draws[0].reshape(-1, len(mean))
    assert paths.mean(axis=0) / sd == pytest.approx(mean / sd, abs=0.06)
    assert np.cov((paths / sd).T) == pytest.approx(covariance / np.outer(sd, sd), abs=0.12)
    steps = (np.eye(len(mean)) - np.eye(len(mean), k=-size))[size:]
    step_sd = np.sqrt(np.diag(steps @ covariance @ steps.T))
    assert (paths @ steps.T).std(axis=0) == pytest.approx(step_sd, rel=0.07)


def walk(length):
    """The covariance of a random walk of unit steps from zero."""
    return np.tri(length) @ np.tri(length).T


def test_few_components_against_every_configuration():
    rng, model = np.random.default_rng(1), {"share": 0.3, "step_sd": 0.7}
    problem, _ = structured.few_components(rng, 5, components=4, channels=2, **model)
    cases = np.array(list(itertools.product([0, 1], repeat=4)))
    design = np.einsum("npk,nm->npmk", problem.measurement.gain, np.eye(5)).reshape(10, 20)
    _, weights, mean, covariance = gaussian_mixture(
        stats.bernoulli.logpmf(cases, 0.3).sum(axis=1),
        [np.kron(0.49 * walk(5), np.diag(case)) for case in cases],
        design,
        problem.measurement.y.ravel(),
    )
    found = _exact.few_components(problem, rng, sweeps=10_000, draws=20_000, **model)
    assert_matches(found, mean, covariance, 0.02)
    assert found.draws[0].any(axis=1).mean(axis=0) == pytest.approx(weights @ cases, abs=0.02)


def test_low_rank_against_planes_drawn_from_the_prior():
    rng = np.random.default_rng(2)
    problem, _ = structured.low_rank(rng, 4, components=3, step_sd=1.5)
    y, planes = problem.measurement.y.ravel(), rng.normal(0, 3**-0.5, (30_000, 3, 2))
    covariances = np.kron(1.5**2 * walk(4), planes @ planes.transpose(0, 2, 1))
    seen = np.isfinite(y)
    _, _, mean, covariance = gaussian_mixture(0, covariances, np.eye(12)[seen], y[seen])
    assert_matches(_exact.low_rank(problem, rng, step_sd=1.5, sweeps=3000), mean, covariance, 0.04)


def test_shared_jumps_against_every_partition():
    rng, model = np.random.default_rng(0), {"rate": 0.3, "level_sd": 1.5}
    problem, _ = structured.shared_jumps(rng, 6, components=2, **model)
    jumps = np.array(list(itertools.product([0, 1], repeat=5)))
    labels = np.pad(jumps, ((0, 0), (1, 0))).cumsum(axis=1)
    _, _, mean, covariance = gaussian_mixture(
        stats.bernoulli.logpmf(jumps, 0.3).sum(axis=1),
        [np.kron(1.5**2 * np.equal.outer(label, label), np.eye(2)) for label in labels],
        np.eye(12),
        problem.measurement.y.ravel(),
    )
    assert_matches(_exact.shared_jumps(problem, rng, **model), mean, covariance, 1e-9)


LEVEL = Problem(measurements.Gaussian([0.4, 2.9, 1.1, 4.6, 3.0, 6.2]), priors.Gaussian())
VARIANCES = {"prior.variance": HalfNormalSd(1.0), "measurement.variance": HalfNormalSd(5.0)}


@pytest.mark.parametrize("names", [list(VARIANCES), ["prior.variance"]])
def test_integrated_against_the_midpoint_rule_on_the_sds(names):
    step, noise = (np.arange(100) + 0.5) * 0.06, (np.arange(200) + 0.5) * 0.1
    log_priors = np.log(0.06 * stats.halfnorm.pdf(step))
    if len(names) == 2:
        log_priors = np.add.outer(log_priors, np.log(0.1 * stats.halfnorm.pdf(noise, scale=5)))
    step, noise = np.meshgrid(step, noise if len(names) == 2 else 1.0, indexing="ij")
    variances = dict(zip(VARIANCES, [step.ravel() ** 2, noise.ravel() ** 2], strict=True))
    evidence, weights, mean, covariance = gaussian_mixture(
        log_priors.ravel(),
        np.multiply.outer(variances["prior.variance"], walk(6)),
        np.eye(6),
        LEVEL.measurement.y.ravel(),
        variances["measurement.variance"],
    )
    unknown = {name: VARIANCES[name] for name in names}
    found = _exact.integrated(LEVEL, np.random.default_rng(0), unknown=unknown, method="fis")
    assert_matches(found, mean, covariance, 0.005)
    assert found.log_likelihood == pytest.approx(evidence, abs=0.003)
    for name in names:
        drawn = found.metadata["parameters"][name]
        assert np.mean(drawn) == pytest.approx(weights @ variances[name], rel=0.04)


def test_integrated_jumps_against_paths_drawn_from_the_prior():
    rng, y, count = np.random.default_rng(0), np.array([0.1, 1.4, 1.2]), 400_000
    prior = priors.JumpMixture(0.5, 0.4)
    rests = rng.random((count, 1))
    jumps = 0.4 * rng.chisquare(2, (count, 3))
    paths = (jumps * (rng.random((count, 3)) > rests)).cumsum(axis=1)
    weights = stats.norm.pdf(y, paths, 0.5).prod(axis=1)
    problem = Problem(measurements.Gaussian(y, variance=0.25), prior)
    unknown = {"prior.zero_probability": Uniform()}
    found = _exact.integrated(problem, rng, unknown=unknown, method="grid")
    mean = np.average(paths, axis=0, weights=weights)
    assert_matches(found, mean, np.cov(paths.T, aweights=weights), 0.015)
    assert found.log_likelihood == pytest.approx(np.log(weights.mean()), abs=0.015)
    drawn = found.metadata["parameters"]["prior.zero_probability"]
    assert np.mean(drawn) == pytest.approx(np.average(rests[:, 0], weights=weights), abs=0.015)


def test_integrated_owns_up_to_mass_beyond_its_edge():
    unknown = {"prior.variance": HalfNormal(1e-3)}  # far too small for these data
    problem = LEVEL.replace(measurement=LEVEL.measurement.replace(variance=0.01))
    rng = np.random.default_rng(0)
    assert not _exact.integrated(problem, rng, unknown=unknown, method="fis").converged


@pytest.mark.parametrize("declines", [True, False])
@pytest.mark.parametrize(("above", "harmless"), [(3.0, False), (25.0, True)])
def test_integrated_owns_up_to_failures_that_matter(monkeypatch, declines, above, harmless):
    def failing(problem, *arguments, **settings):
        fails = problem.prior.variance > above
        if fails and declines:
            raise Declined("too large")
        return replace(solve(problem, *arguments, **settings), converged=not fails)

    monkeypatch.setattr(_integrated, "solve", failing)
    unknown, rng = {"prior.variance": HalfNormalSd(1.0)}, np.random.default_rng(0)
    assert _exact.integrated(LEVEL, rng, unknown=unknown, method="fis").converged == harmless
