"""Each term's tilted moments against a fine quadrature of SciPy's density."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from workbench import measurements as m
from workbench import priors
from workbench._numerics import cubature

# Narrow to nearly flat, near the term's mass and far out in either tail: centre, force, precision.
CAVITIES = [
    (centre, force * precision**0.5, precision)
    for centre, force, precision in itertools.product(
        (-6.0, 0.1, 2.5), (0.0, -1.5), (1e-4, 0.3, 3.0, 20.0, 1e4)
    )
]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def by_brute_force(log_density, cavity, kinks=(), atom=0.0):
    """On panels that shrink geometrically towards every kink, and towards the mean."""
    mean = cavity[0] + cavity[1] / cavity[2]
    for _ in range(2):
        found = on_panels(log_density, cavity, [mean, *kinks], atom)
        mean = cavity[0] + found[1]
    return found


def on_panels(log_density, cavity, anchors, atom):
    centre, force, precision = cavity
    ladder = np.geomspace(1e-9, 3e3, 100)
    edges = np.unique([a + np.r_[-ladder, 0, ladder] for a in [0, *anchors]])
    half = np.diff(edges)[:, None] / 2
    u = (edges[:-1, None] + half * (NODES + 1)).ravel()
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(log_density(u), nan=-np.inf, neginf=-np.inf)
        logs = np.r_[logs + np.log(half * WEIGHTS).ravel(), np.log(atom)]
    t = np.r_[u, 0] - centre
    logs += force * t - precision * t * t / 2
    shares = special.softmax(logs)
    return special.logsumexp(logs), shares @ t, shares @ (t - shares @ t) ** 2


def tilted(penalty, cavity):
    out = np.empty((3, np.size(cavity) // 3))
    penalty.tilted(np.array(cavity).reshape(3, -1), out)
    out[0, 0] += penalty.log_normaliser().sum()
    return out


def assert_same(found, expected, tol=2e-6):
    assert found[0] == pytest.approx(expected[0], abs=tol, rel=1e-10)
    assert found[1] == pytest.approx(expected[1], abs=tol * expected[2] ** 0.5, rel=1e-10)
    assert found[2] == pytest.approx(expected[2], rel=5 * tol, abs=0)


def huber(r, k=1.345):
    mass = (2 * np.pi) ** 0.5 * special.erf(k / 2**0.5) + 2 * np.exp(-k * k / 2) / k
    return -special.huber(k, r) - np.log(mass)


def bernoulli(eta):
    return -np.logaddexp(0, -eta)


MEASUREMENTS = {
    "bernoulli": (m.Binomial([1], gain=-2.0), lambda u: bernoulli(-2 * u), ()),
    "no count": (m.Poisson([0], 2.0), lambda u: -2 * np.exp(u), ()),
    "count": (m.Poisson([7], offset=1.0), lambda u: stats.poisson.logpmf(7, np.exp(u + 1)), ()),
    "overdispersed": (
        m.NegativeBinomial([3], 1.5),
        lambda u: stats.nbinom.logpmf(3, 1.5, 1.5 / (1.5 + np.exp(u))),
        (),
    ),
    "volatility": (m.Volatility([0.4]), lambda u: stats.norm.logpdf(0.4, 0, np.exp(u / 2)), ()),
    "three modalities": (
        m.Binomial([1]) + m.Gaussian([0.5], variance=4.0) + m.Poisson([2]),
        lambda u: bernoulli(u) + stats.norm.logpdf(0.5, u, 2) + stats.poisson.logpmf(2, np.exp(u)),
        (),
    ),
    "laplace": (
        m.Laplace([1.0], 0.5, -2.0),
        lambda u: stats.laplace.logpdf(1, -2 * u, 0.5),
        [-0.5],
    ),
    "huber": (m.Huber([1.0], offset=1.0), huber, [-1.345, 1.345]),
    "cauchy": (m.StudentT([1.0], 1, 0.2), lambda u: stats.t.logpdf(1, 1, u, 0.2), [1]),
    "student": (m.StudentT([1.0], 40, gain=2.0), lambda u: stats.t.logpdf(1, 40, 2 * u), [0.5]),
    "blind": (m.StudentT([1.0], 4, gain=0.0), lambda u: stats.t.logpdf(1 + 0 * u, 4), ()),
}
PRIORS = {
    "l1": (priors.L1(3.0), stats.laplace(0, 1 / 3).logpdf, ()),
    "group of one": (priors.GroupSparse(3.0), stats.laplace(0, 1 / 3).logpdf, ()),
    "half normal": (priors.Bounded(precision=4.0), stats.halfnorm(0, 0.5).logpdf, ()),
    "box": (priors.Bounded(lower=-0.1, upper=0.3), stats.uniform(-0.1, 0.4).logpdf, (-0.1, 0.3)),
    "away from zero": (priors.Bounded(2.0, lower=1.0), stats.expon(1, 0.5).logpdf, [1]),
    "gamma": (priors.Gamma(1.1, 5.0), stats.gamma(1.1, 0, 0.2).logpdf, ()),
    "peaked gamma": (priors.Gamma(30, 20.0), stats.gamma(30, 0, 0.05).logpdf, [1.5]),
    "student": (priors.StudentT(2.5, 0.3, 1.0), stats.t(2.5, 1, 0.3).logpdf, [1]),
}


def penalty_of(prior, shape=(1, 1)):
    return prior._bind(shape, slice(None))[0]


@pytest.mark.parametrize("name", [*MEASUREMENTS, *(f"prior {name}" for name in PRIORS)])
def test_tilted_moments(name):
    if name in MEASUREMENTS:
        term, log_density, kinks = MEASUREMENTS[name]
        penalty = term._split()[0].penalty
    else:
        term, log_density, kinks = PRIORS[name.removeprefix("prior ")]
        penalty = penalty_of(term)
    for cavity in CAVITIES:
        assert_same(tilted(penalty, cavity)[:, 0], by_brute_force(log_density, cavity, kinks))


@pytest.mark.parametrize(("symmetric", "jump"), [(False, stats.expon), (True, stats.laplace)])
def test_jumps(symmetric, jump):
    penalty = penalty_of(priors.JumpMixture(0.8, 0.25, symmetric))
    for cavity in CAVITIES:
        moving = by_brute_force(lambda u: np.log(0.2) + jump.logpdf(u, 0, 0.5), cavity)
        expected = by_brute_force(lambda u: np.log(0.2) + jump.logpdf(u, 0, 0.5), cavity, atom=0.8)
        assert_same(tilted(penalty, cavity)[:, 0], expected)
        chance = penalty.events(np.array(cavity)[:, None])["jump_probability"]
        assert chance == pytest.approx(np.exp(moving[0] - expected[0]), abs=1e-8)


def test_a_group_of_two_against_polar_quadrature():
    cavities = np.array([[0.5, -1.0], [0.3, 1.0], [4.0, 0.5]])
    radius, weight = (
        30 * (each + shift) / 2
        for each, shift in zip(special.roots_legendre(200), (1, 0), strict=True)
    )
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    t = radius[:, None, None] * np.c_[np.cos(angle), np.sin(angle)] - cavities[0]
    density = (weight * stats.gamma.pdf(radius, 2, 0, 1 / 1.5))[:, None] / len(angle)
    masses = (density * np.exp(t @ cavities[1] - t**2 @ cavities[2] / 2)).ravel()
    t = t.reshape(-1, 2)
    mean = masses @ t / masses.sum()
    for prior, shape in [
        (priors.GroupSparse(1.5), (2, 1)),
        (priors.GroupSparse(1.5, "components"), (1, 2)),
    ]:
        found = tilted(penalty_of(prior, shape), cavities)
        assert found[0].sum() == pytest.approx(np.log(masses.sum()), abs=1e-6)
        assert found[1] == pytest.approx(mean, abs=1e-6)
        assert found[2] == pytest.approx(masses @ (t - mean) ** 2 / masses.sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("log_density", "kinks"),
    [
        (stats.norm(1, 0.01).logpdf, [1]),
        (stats.uniform(-7, 10).logpdf, [-7, 3]),
        (lambda u: stats.norm.logpdf(4, u * u), [-2, 2]),
    ],
    ids=["narrow", "cut off", "two modes"],
)
def test_a_density_of_any_shape(log_density, kinks):
    for cavity in CAVITIES[1::3]:
        found = cubature.on_line(log_density, cavity)
        assert_same(found, by_brute_force(log_density, cavity, kinks), 1e-4)
