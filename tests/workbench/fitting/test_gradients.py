"""The gradient from one smoothing pass, against differences of the likelihood itself."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from workbench import Declined, Problem, measurements, priors, solve
from workbench.ep._loop import Settings
from workbench.fitting._likelihood import propagated
from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._likelihood.score import score_at_mode
from workbench.fitting._parameters.free import of_function, of_problems
from workbench.fitting._search.derivatives import quietly

N = 12
FAMILIES = {
    "gaussian": lambda rng, shape, **seen: measurements.Gaussian(
        gaps(rng, rng.normal(size=shape)), variance=spread(rng, shape[1]), **seen
    ),
    "poisson": lambda rng, shape, **seen: measurements.Poisson(
        gaps(rng, rng.poisson(2, shape)), 1.5, **seen
    ),
    "binomial": lambda rng, shape, **seen: measurements.Binomial(
        gaps(rng, rng.binomial(3, 0.4, shape)), 3, **seen
    ),
    "negative binomial": lambda rng, shape, **seen: measurements.NegativeBinomial(
        gaps(rng, rng.poisson(3, shape)), 2.0, **seen
    ),
    "volatility": lambda rng, shape, **seen: measurements.Volatility(
        gaps(rng, rng.normal(size=shape)), **seen
    ),
    "student": lambda rng, shape, **seen: measurements.StudentT(
        gaps(rng, rng.normal(size=shape)), dof=8, scale=1.5, **seen
    ),
    "laplace": lambda rng, shape, **seen: measurements.Laplace(
        gaps(rng, rng.normal(size=shape)), scale=1.5, **seen
    ),
}
# EP keeps its sites positive, so under heavy tails its moments stay unmatched.
UNMATCHED = {("student", "l1"), ("laplace", "student")}
PAIRS = sorted(set(product(FAMILIES, ["gaussian", "student", "l1"])) - UNMATCHED)


def gaps(rng, y):
    return np.where(rng.random(y.shape) < 0.15, np.nan, y)


def spread(rng, size):
    """A variance in one of its three shapes."""
    root = rng.normal(0, 0.3, (size, size))
    shapes = [0.7, rng.uniform(0.3, 1, size), root @ root.T + 0.4 * np.eye(size)]
    return shapes[rng.integers(3)]


def matrix(rng, rows, size, scale):
    """A gain or transition in one of the shapes that it may have."""
    shapes = [(rows, size)] + [(size,)] * (rows in (1, size)) + [()] * (rows == size)
    return scale * (0.5 + rng.random(shapes[rng.integers(len(shapes))]))


def vector(rng, size):
    return rng.normal(0, 0.3, [None, size][rng.integers(2)])


def model(rng, family, steps):
    size, channels = rng.integers(1, 4, 2).tolist()
    seen = {"gain": matrix(rng, channels, size, 0.7), "offset": vector(rng, channels)}
    measurement = FAMILIES[family](rng, (N, channels), **seen)
    size = measurement.shape[1]
    free = ["measurement.gain", "measurement.offset", "transition", "drift"]
    free += ["measurement.variance"] * (family == "gaussian")
    prior = {"l1": priors.L1(2.0), "student": priors.StudentT(dof=8, scale=0.7)}.get(steps)
    if prior is None:
        prior = priors.Gaussian(vector(rng, size), spread(rng, size))
        free += ["prior.mean", "prior.variance"]
    initial = [None, priors.Gaussian(vector(rng, size), spread(rng, size))][rng.integers(2)]
    free += ["initial.mean", "initial.variance"] * (initial is not None)
    transition = matrix(rng, size, size, 0.6 / size)
    return Problem(measurement, prior, transition, initial, drift=vector(rng, size)), free


def check(coordinates, unscored=(), atol=2e-6):
    cost = MarginalCost(coordinates)
    point = coordinates.start
    with quietly():
        cost(point)
        found = cost.expansion(point, np.full(len(point), 0.1)).gradient
        steps = 1e-4 * np.eye(len(point))
        expected = np.array([cost(point + step) - cost(point - step) for step in steps]) / 2e-4
    scored = ~np.isin(coordinates.labels, unscored)
    assert np.isnan(found[~scored]).all()
    assert_allclose(found[scored], expected[scored], rtol=2e-5, atol=atol * np.abs(expected).max())


@pytest.fixture(autouse=True)
def matched_moments(monkeypatch):
    monkeypatch.setattr(propagated, "_CONVERGED", Settings(tol=1e-8))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("family", "steps"), PAIRS)
def test_over_families_and_shapes(family, steps, seed):
    rng = np.random.default_rng([seed, len(family), len(steps)])
    problem, free = model(rng, family, steps)
    check(of_problems([problem], free, []))


def test_joined_modalities_several_trials_and_a_free_start():
    rng = np.random.default_rng(0)

    def trial(length):
        times = measurements.Gaussian(rng.normal(size=length), 0.5, 1.0, 0.3)
        answers = measurements.Binomial(rng.random(length) < 0.5, gain=1.2)
        spikes = measurements.Spikes(rng.random((length, 30)) < 0.1, 0.01, 2.0, 0.4, [-1.0])
        return Problem(times + answers + spikes, priors.Gaussian(0.1, 0.2), 0.9, "free")

    free = ["measurement.gain", "measurement.offset", "measurement.history", "prior.variance"]
    coordinates = of_problems([trial(8), trial(13)], [*free, "transition"], [])
    check(coordinates, ["measurement[2].history"])


def test_entries_and_rows():
    rng = np.random.default_rng(1)
    seen = measurements.Gaussian(rng.normal(size=(N, 3)), rng.normal(size=(3, 2)))
    problem = Problem(seen, priors.Gaussian(0, [[1, 0.3], [0.3, 1]]), 0.5)
    free = ["measurement.gain[1]", "measurement.gain[0, 1]", "measurement.variance[2]"]
    check(of_problems([problem], [*free, "prior.variance[0, 1]", "transition[1, 0]"], []))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_chain_rule_with_exact_steps_and_arrays_that_vary_in_time(family):
    rng = np.random.default_rng(2)
    blank = FAMILIES[family](rng, (N, 3))
    inputs = rng.normal(size=(N, 2))

    def build(loadings, lags, average, effect, exponent, level):
        transition = np.array([[lags[0], 1], [lags[1], 0]])
        steps = np.outer([1, average], [1, average])
        start = priors.Gaussian(0, linalg.solve_discrete_lyapunov(transition, steps))
        gain = np.tril(loadings) * np.linspace(1, 2, N)[:, None, None] ** exponent
        measurement = blank.replace(gain=gain, offset=level)
        return Problem(
            measurement, priors.Gaussian(0, steps), transition, start, drift=inputs * effect
        )

    start = {"loadings": rng.normal(0, 0.5, (3, 2)), "lags": [0.5, -0.2], "average": 0.4}
    start |= {"effect": [0.1, 0.2], "exponent": 0.5, "level": [0.1, 0.2, 0.3]}
    check(of_function(build, start, ["exponent", "level"]))


def test_an_argument_that_also_moves_the_data_or_is_transposed_is_not_taken_as_passed_on():
    y = np.random.default_rng(3).normal(size=(N, 2))

    def build(gain, shift, variance):
        measurement = measurements.Gaussian(y - shift**2, gain.T, shift)
        return Problem(measurement, priors.Gaussian(0, variance), 0.5)

    start = {"gain": [[1, 0.3], [0.3, 1]], "shift": [0.2, 0.4], "variance": 1.0}
    check(of_function(build, start, []), ["shift"])


def test_a_stable_transition_with_large_entries_keeps_its_score():
    rng = np.random.default_rng(4)
    counts = measurements.Poisson(rng.poisson(0.3, 100), gain=[0.02, 0.01], offset=-1.0)
    transition = [[2.4, -1.6], [1.5, -0.6]]  # its eigenvalues have modulus 0.98
    problem = Problem(counts, priors.Gaussian(0, 0.01), transition, priors.Gaussian())
    check(of_problems([problem], ["measurement.gain", "measurement.offset"], []))


def test_a_score_that_has_lost_its_digits_is_declined():
    y = np.random.default_rng(5).normal(size=N)
    exact_sum = measurements.Gaussian(y, gain=[1.0, 0.7], variance=1e-13)
    problem = Problem(exact_sum, priors.Gaussian(0, [1.0, 2.0]), [0.9, 0.5])
    with pytest.raises(Declined, match="loses its digits"):
        score_at_mode(problem, solve(problem, "fis").state)
