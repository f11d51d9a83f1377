"""One test for every distribution: its density against scipy, its samples against its moments, its
derivatives against differences, and its proximal step against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from workbench import Declined, Problem, measurements, priors, solve

COUNT = 40_000
LINEAR = {"gain": -1.5, "offset": 0.3}


def normalised(log_density, kinks=(0,), support=(-60, 60)):
    mass = integrate.quad(lambda t: np.exp(log_density(t)), *support, points=kinks, epsabs=1e-13)[0]
    return lambda t: log_density(t) - np.log(mass)


huber = normalised(lambda r: -special.huber(1.2, r / 0.5), (-0.6, 0.6))
# Class, its own arguments, and log p(y | eta).
MEASUREMENTS = [
    (measurements.Gaussian, {"variance": 0.4}, lambda y, e: stats.norm.logpdf(y, e, 0.4**0.5)),
    (measurements.Binomial, {"trials": 5}, lambda y, e: stats.binom.logpmf(y, 5, special.expit(e))),
    (measurements.Poisson, {"exposure": 2}, lambda y, e: stats.poisson.logpmf(y, 2 * np.exp(e))),
    (
        measurements.NegativeBinomial,
        {"dispersion": 1.7, "exposure": 2},
        lambda y, e: stats.nbinom.logpmf(y, 1.7, 1.7 / (1.7 + 2 * np.exp(e))),
    ),
    (measurements.Volatility, {}, lambda y, e: stats.norm.logpdf(y, 0, np.exp(e / 2))),
    (measurements.Huber, {"threshold": 1.2, "scale": 0.5}, lambda y, e: huber(y - e)),
    (measurements.Laplace, {"scale": 0.5}, lambda y, e: stats.laplace.logpdf(y, e, 0.5)),
    (measurements.StudentT, {"dof": 9, "scale": 0.5}, lambda y, e: stats.t.logpdf(y, 9, e, 0.5)),
]


def within(low, high, log_density):
    inside = normalised(log_density, (np.clip(0, low, high),), (low, min(high, 60)))
    return lambda w: np.where((low <= w) & (w <= high), inside(w), -np.inf)


def jumps(sides):
    def log_density(w):
        size = np.abs(w) if sides == 2 else w
        return np.where(w == 0, np.log(0.7), np.log(0.3 / sides) + stats.expon.logpdf(size, 0, 0.5))

    return log_density


# A prior, and log p(w) for one component.
PRIORS = [
    (priors.Gaussian(0.2, 0.4), stats.norm(0.2, 0.4**0.5).logpdf),
    (priors.L1(3.0), stats.laplace(0, 1 / 3).logpdf),
    (priors.GroupSparse(3.0, "components"), stats.laplace(0, 1 / 3).logpdf),
    (priors.StudentT(9, 0.5, 0.2), stats.t(9, 0.2, 0.5).logpdf),
    (priors.Gamma(2.5, 3.0), stats.gamma(2.5, 0, 1 / 3).logpdf),
    (priors.Bounded(2.0), stats.expon(0, 0.5).logpdf),
    (priors.Bounded(lower=-1, upper=2), stats.uniform(-1, 3).logpdf),
    (priors.Bounded(0, 4, 0.5, 3), stats.truncnorm(1, 6, 0, 0.5).logpdf),
    (priors.Bounded(1, 3, -0.4), within(-0.4, np.inf, lambda w: -np.abs(w) - 1.5 * w**2)),
    (priors.JumpMixture(0.7, 0.25), jumps(1)),
    (priors.JumpMixture(0.7, 0.25, symmetric=True), jumps(2)),
]
every_measurement = pytest.mark.parametrize(("kind", "arguments", "log_density"), MEASUREMENTS)
every_prior = pytest.mark.parametrize(("prior", "log_density"), PRIORS)


def least(log_density):
    """A small observation: zero, if the distribution can give that."""
    return 0.0 if np.isfinite(log_density(0.0, 0.0)) else 0.1


def model_of(measurement, prior=None):
    return Problem(measurement, prior or priors.Gaussian()).state_space()


def law_of(prior, size=1):
    return model_of(measurements.Gaussian(np.zeros((2, size))), prior).step(1)


def assert_moments(samples, mean, variance):
    for values, expected in ((samples, mean), ((samples - mean) ** 2, variance)):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def assert_proximal(prox, loss):
    for v in (-7.0, -0.4, 0.0, 0.9, 6.0):
        for rho in (1e-2, 1.0, 1e3):
            found = prox([v], rho).item()
            others = np.r_[np.linspace(-9, 9, 3601), found - 1e-5, found + 1e-5]
            with np.errstate(all="ignore"):
                costs = [loss(x) + rho * (x - v) ** 2 / 2 for x in (np.array([found]), others)]
            assert costs[0] <= costs[1].min() + 1e-11 * (1 + abs(costs[0]))


def test_every_distribution_is_here():
    # The rest are no laws on the line, and have tests of their own.
    rest = {"Fourier", "Joint", "Measurement", "Spikes", "VonMises"}
    assert {kind.__name__ for kind, *_ in MEASUREMENTS} == set(measurements.__all__) - rest
    assert {type(prior).__name__ for prior, _ in PRIORS} == set(priors.__all__) - {"LowRank"}


@every_measurement
def test_a_measurements_density(kind, arguments, log_density):
    y, x = [least(log_density), 3, np.nan], np.linspace(-3, 3, 13)[:, None]
    model = model_of(kind(y, **arguments, **LINEAR))
    for n in (0, 1):
        assert_allclose(model.log_likelihood(n, x), log_density(y[n], 0.3 - 1.5 * x[:, 0]), 1e-10)
    assert_allclose(model.log_likelihood(2, x), 0, atol=0)


@every_measurement
def test_a_measurements_distribution(kind, arguments, log_density):
    found = kind([np.nan], **arguments)._distribution(np.array([[0.4]]))
    counted = hasattr(found, "pmf")
    y, width = (np.arange(400.0), 1) if counted else (np.arange(-30, 30, 1e-3) + 5e-4, 1e-3)
    masses = np.exp(log_density(y, 0.4)) * width
    assert_allclose(found.cdf(y + width / 2)[0], masses.cumsum(), atol=1e-6)
    assert found.mean().item() == pytest.approx(masses @ y, abs=1e-6)
    assert found.var().item() == pytest.approx(masses @ y**2 - (masses @ y) ** 2, abs=1e-6)
    levels = np.array([0.01, 0.3, 0.6, 0.99])
    assert_allclose(found.ppf(levels)[0], y[masses.cumsum().searchsorted(levels)], atol=1e-3)


@every_measurement
def test_a_measurements_samples(kind, arguments, log_density):
    still = priors.Gaussian(-0.2, 0.0)
    problem = Problem(kind(np.ones(COUNT), **arguments, **LINEAR), still, transition=0.0)
    other, truth = problem.simulate(np.random.default_rng(0))
    mean, variance = (each[0, 0] for each in other.state_space().channels[0].moments(truth))
    y = other.measurement.y
    assert_moments(y, mean, variance)
    points = np.arange(400.0) if (y % 1 == 0).all() else np.linspace(-60, 60, 240_001)
    masses = np.exp(log_density(points, 0.6)) * (points[1] - points[0])
    assert_allclose([masses @ points, masses @ (points - mean) ** 2], [mean, variance], 1e-5, 1e-9)


@every_measurement
def test_a_measurements_derivatives(kind, arguments, log_density):
    model, h = model_of(kind([3], **arguments, **LINEAR)), 1e-4
    for x in (-2.5, -1.6, 0.1, 2.0):
        below, at, above = log_density(3, 0.3 - 1.5 * (x + h * np.array([-1, 0, 1])))
        differences = (above - below) / (2 * h), (above - 2 * at + below) / h**2
        assert_allclose([d.item() for d in model.derivatives(0, [x])], differences, 1e-5, 1e-5)


@every_measurement
@pytest.mark.parametrize("small", [True, False])
def test_a_measurements_proximal_step(kind, arguments, log_density, small):
    y = least(log_density) if small else 3
    measurement = kind([y], **arguments, **LINEAR)
    assert_proximal(measurement.prox, lambda x: -log_density(y, 0.3 - 1.5 * x))


@every_measurement
def test_a_measurements_plain_arrays_rebuild_it(kind, arguments, log_density):
    (found,) = model_of(kind([3, np.nan], **arguments, gain=[2.0, -1.0], offset=0.3)).channels
    assert {name: values[0, 0] for name, values in found.parameters.items()} == pytest.approx(
        arguments
    )
    assert_allclose(found.y, [[3], [np.nan]])
    assert_allclose([*found.gain[0, 0], found.offset[0, 0]], [2, -1, 0.3])


@every_prior
def test_a_priors_density(prior, log_density):
    w = np.linspace(-2.5, 2.5, 21)
    assert_allclose(law_of(prior).log_density(w[:, None]), log_density(w), 1e-9)
    inside = w[np.isfinite(log_density(w))]
    constants = [prior.value([each]) for each in inside] + log_density(inside)
    assert_allclose(constants, constants[0], atol=1e-9)


@every_prior
def test_a_priors_samples(prior, log_density):
    law = law_of(prior)
    samples = law.sample(np.random.default_rng(0), COUNT)[:, 0]
    assert_moments(samples, law.mean.item(), law.covariance.item())
    points = np.arange(-300_000, 300_000) * 1e-4 + 5e-5  # midpoints, which miss the point mass
    masses = np.exp(log_density(points)) * 1e-4
    expected = [law.mean.item(), law.covariance.item() + law.mean.item() ** 2]
    assert_allclose([masses @ points, masses @ points**2], expected, 1e-5, 1e-9)


@every_prior
def test_a_priors_derivatives_and_proximal_step(prior, log_density):
    problem = Problem(measurements.Gaussian([np.nan]), prior)
    if law_of(prior).family in ("gaussian", "student-t", "gamma"):
        slope = (log_density(0.7 - 1e-5) - log_density(0.7 + 1e-5)) / 2e-5
        assert problem.gradient([0.7]).item() == pytest.approx(slope, rel=1e-7)
    else:
        with pytest.raises(Declined, match="no gradient"):
            problem.gradient([0.7])
    if law_of(prior).has_density:
        assert_proximal(prior.prox, lambda w: -log_density(w))
    else:
        with pytest.raises(Declined, match="no proximal step"):
            prior.prox([0.7], 1.0)


@every_prior
@pytest.mark.parametrize("method", ["ep", "grid"])
def test_a_priors_tilted_moments_normaliser_and_tails(method, prior, log_density):
    """After one step and one observation EP is exact. The grid integrates the law's tails."""
    seen = measurements.Gaussian([np.nan, 0.8], variance=0.2)
    found = solve(Problem(seen, prior, initial=priors.Gaussian(0, 0.3)), method)
    w = np.r_[0, np.arange(-60_000, 60_000) * 1e-4 + 5e-5]
    widths = np.where(w == 0, 1.0 if law_of(prior).has_point_mass else 0.0, 1e-4)
    masses = widths * np.exp(log_density(w)) * stats.norm.pdf(0.8, w, 0.5**0.5)
    means = 0.48 + 0.4 * w  # of the second state, given w; its variance is then 0.12
    mean = np.average(means, weights=masses)
    sd = np.sqrt(0.12 + np.average((means - mean) ** 2, weights=masses))
    expected = mean, sd, np.log(masses.sum())
    assert_allclose([found.state[1, 0], found.sd[1, 0], found.log_likelihood], expected, atol=2e-3)


def test_the_laws_of_vectors():
    rng, spread = np.random.default_rng(0), np.array([[2.0, -0.6], [-0.6, 0.5]])
    normal, w = law_of(priors.Gaussian([1, -1], spread), 2), rng.normal(size=(5, 2))
    assert_allclose(normal.log_density(w), stats.multivariate_normal([1, -1], spread).logpdf(w))
    radial = law_of(priors.GroupSparse(2.0, "components"), 2)
    assert_allclose(radial.log_density(w), np.log(2 / np.pi) - 2 * np.linalg.norm(w, axis=1))
    singular = law_of(priors.Gaussian(0, [[1, 2], [2, 4]]), 2)
    pinned = law_of(priors.L1([np.inf, 2]), 2)
    for law in (normal, radial, singular, pinned):
        samples = law.sample(rng, COUNT)
        assert_allclose(np.cov(samples.T), law.covariance, 0.05, 0.02)
        assert np.isfinite(law.log_density(samples)).all()
    for law in (singular, pinned):
        assert not law.has_density
        assert (law.log_density(w) == -np.inf).all()
