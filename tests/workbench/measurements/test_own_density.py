"""A user's measurement that gives only a log density and its derivatives, against ours."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from workbench import Online, Problem, cross_validate, fit, measurements, priors, solve

Y = np.array([3, 0, np.nan, 5, 9, 4, 12, 7, 6, 15, 9, 11])


@dataclass
class Counts(measurements.Measurement):
    y: np.ndarray
    gain: tuple = (1.0,)
    offset: float = 0.5

    @property
    def shape(self):
        return len(self.y), len(self.gain)

    def log_likelihood(self, n, x):
        eta, y = x @ self.gain + self.offset, self.y[n]
        return 0 if np.isnan(y) else y * eta - np.exp(eta) - special.gammaln(y + 1)

    def derivatives(self, n, x):
        gain, rate = np.array(self.gain) * ~np.isnan(self.y[n]), np.exp(x @ self.gain + self.offset)
        return (np.nan_to_num(self.y[n]) - rate) * gain, -rate * np.outer(gain, gain)


class Cauchy:
    shape = (3, 1)

    def log_likelihood(self, n, x):
        return -np.log1p((x - n) ** 2) - np.log(np.pi)

    def derivatives(self, n, x):
        r = x - n
        return -2 * r / (1 + r**2), -2 * (1 - r**2) / (1 + r**2) ** 2


def pair(gain=(1.0,), y=Y, prior=None):
    both = Counts(y, gain), measurements.Poisson(y, gain=gain, offset=0.5)
    return [Problem(each, prior or priors.Gaussian(0.1, 0.2)) for each in both]


@pytest.mark.parametrize("gain", [(1.0,), (0.7, -0.4)])
@pytest.mark.parametrize("method", ["admm", "admm-online", "fis", "laplace", "smc", "smc-guided"])
def test_methods_cannot_tell_it_from_ours(method, gain):
    theirs, ours = (solve(problem, method, 0) for problem in pair(gain))
    assert_allclose([theirs.state, theirs.sd], [ours.state, ours.sd], atol=1e-5)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood)


@pytest.mark.parametrize("gain", [(1.0,), (0.7, -0.4), (0.7, -0.4, 0.2)])
def test_ep_finds_its_moments_by_quadrature(gain):
    theirs, ours = (solve(problem, "ep", tol=1e-5) for problem in pair(gain))
    assert_allclose([theirs.state, theirs.sd], [ours.state, ours.sd], atol=1e-4)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-4)


def test_grid_and_a_sparse_prior():
    for method in ("grid", "admm"):
        theirs, ours = (
            solve(problem, method) for problem in pair(prior=priors.Bounded(3, 1, -np.inf))
        )
        assert_allclose(theirs.state, ours.state, atol=1e-5)
    theirs, ours = (
        cross_validate(p, betas=[1, 4], folds=2) for p in pair(prior=priors.Bounded(3, 1, -np.inf))
    )
    assert_allclose(np.diff(theirs.losses, axis=0), np.diff(ours.losses, axis=0), atol=0.02)


def test_fit_learns_its_fields():
    theirs, ours = (fit(problem, ["measurement.offset"]) for problem in pair())
    assert theirs.parameters == pytest.approx(ours.parameters, abs=1e-3)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood)


@pytest.mark.parametrize("gain", [(1.0,), (0.7, -0.4)])
def test_a_stream_longer_than_the_window(gain):
    streams = [Online(priors.Gaussian(0, 0.2), lag=2) for _ in range(2)]
    for y in np.tile(Y, 2):
        theirs, ours = (
            stream.update(problem.measurement)
            for stream, problem in zip(streams, pair(gain, np.array([y])), strict=True)
        )
    assert_allclose([theirs.state, theirs.sd], [ours.state, ours.sd], atol=1e-4)


def test_its_proximal_step_from_far_away_and_beside_one_of_ours():
    v, noise = np.linspace(-30, 30, len(Y)), measurements.Gaussian(Y)
    theirs, ours = (problem.measurement for problem in pair(y=Y * 1000))
    assert_allclose(theirs.prox(v, 0.01), ours.prox(v, 0.01), atol=1e-8)
    assert_allclose((theirs + noise).prox(v, 2), (ours + noise).prox(v, 2), atol=1e-7)


def test_it_is_found_out_if_it_is_not_convex():
    estimate = solve(Problem(Cauchy(), priors.Gaussian()))
    expected = solve(Problem(measurements.StudentT([0, 1, 2], 1), priors.Gaussian()))
    assert estimate.local_optimum
    assert_allclose(estimate.state, expected.state, atol=1e-5)


def test_a_wrong_shape_is_named():
    class Wrong(Cauchy):
        def log_likelihood(self, n, x):
            return -np.sum(x**2) - 1

    with pytest.raises(ValueError, match=r"Wrong.log_likelihood returned shape \(\)"):
        solve(Problem(Wrong(), priors.Gaussian()), "smc")


@pytest.mark.parametrize("keeps", [True, False])
def test_a_simulator_that_fills_gaps_is_warned_of(keeps, recwarn):
    class Drawn(Counts):
        def simulate(self, rng, states):
            return Drawn(rng.poisson(np.exp(states[:, 0])) + (0 * self.y if keeps else 0))

    Problem(Drawn(np.array([1, np.nan, 2])), priors.Gaussian()).simulate(np.random.default_rng(0))
    assert any("fills in observations" in str(w.message) for w in recwarn) != keeps
