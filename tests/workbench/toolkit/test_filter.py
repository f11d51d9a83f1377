"""`fis` where covariances are zero, tiny or huge, against 250 digits and against statsmodels."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from tests.exact import smoothed
from tests.oracles import nile
from workbench import ConvergenceWarning, Declined, Problem, measurements, priors, solve

TREND, LEVEL = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0]])


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def posed(y, gain, variance, transition, drift, spread, first):
    start = "free" if first is None else priors.Gaussian(*first)
    observed = measurements.Gaussian(y, gain, variance=variance)
    return Problem(observed, priors.Gaussian(drift, spread), transition, start)


def check(*model, rtol=1e-9, likelihood=True):
    state, sd, log_likelihood = smoothed(*model)
    found = solve(posed(*model), "fis")
    assert (np.abs(found.state - state) <= rtol * (sd + np.abs(state).max(axis=1)[:, None])).all()
    assert (np.abs(found.sd - sd) <= rtol * sd + 1e-13 * sd.max() + 1e-30).all()
    if likelihood:
        assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-8, rel=rtol)
    return found


@pytest.mark.parametrize("seed", range(40))
def test_variances_from_zero_to_1e12(seed):
    rng = np.random.default_rng(seed)
    size, channels = 1 + seed % 4, rng.integers(1, 3)
    transition = [np.eye(size) + np.eye(size, k=1), noise(seed, size, size) / 2][seed % 3 == 0]

    def root(count, rank):
        """Whole numbers times powers of two, so that its square is singular exactly."""
        whole = rng.integers(-3, 4, (count, rank)) + 8 * np.eye(count, rank)
        return whole * 2.0 ** rng.integers(-33, 17, (count, 1))

    steps, errors = root(size, rng.integers(size + 1)), root(channels, channels)
    gain, x, y = rng.normal(size=(channels, size)), rng.normal(size=size), []
    for _ in range(16):
        y.append(gain @ x + errors @ rng.normal(size=channels))
        x = transition @ x + 1 + steps @ rng.normal(size=steps.shape[1])
    y = np.where(rng.random((16, channels)) < 0.2, np.nan, y)
    first = None if seed % 5 < 2 else (np.zeros(size), np.diag(10 ** rng.uniform(0, 15, size)))
    model = y, gain, errors @ errors.T, transition, np.ones(size), steps @ steps.T, first
    # The rounding of y alone moves the likelihood by this much.
    found, blur = check(*model, rtol=1e-8, likelihood=False), np.nanmax(np.abs(y)) * 1e-14
    allowed = 1e-8 + blur / np.abs(errors).max(axis=1).min()
    assert found.log_likelihood == pytest.approx(smoothed(*model)[2], abs=allowed)


@pytest.mark.parametrize("gap", [1e-7, 1e-9, 0])
def test_nearly_tied_times(gap):
    gaps = np.r_[0, np.ones(24), gap, np.ones(24)]
    y = 10 * np.sin(gaps.cumsum() / 5) + noise(0, 50)
    spread = 0.1 * np.array([[[d**3 / 3, d**2 / 2], [d**2 / 2, d]] for d in gaps])
    transition, first = np.array([[[1, d], [0, 1]] for d in gaps]), ([0, 0], 100 * np.eye(2))
    found = check(y[:, None], LEVEL, [[1]], transition, [0, 0], spread, first)
    assert found.state[25, 0] == pytest.approx(-9.8122, abs=1e-4)


@pytest.mark.parametrize("level_variance", [0, 1e-16, 1e-14])
@pytest.mark.parametrize("smoothing", [1600, 129_600])
def test_hodrick_prescott(smoothing, level_variance):
    from statsmodels.datasets import macrodata
    from statsmodels.tsa.filters.hp_filter import hpfilter

    y = np.log(macrodata.load().data["realgdp"].to_numpy())
    problem = posed(y, LEVEL, 1, TREND, 0, [level_variance, 1 / smoothing], None)
    assert_allclose(solve(problem, "fis").state[:, 0], hpfilter(y, smoothing)[1], atol=1e-7)


@pytest.mark.parametrize(
    ("transition", "ahead", "resumed"),
    [
        ([[1.1, 1], [0, 0.5]], 200, 0),
        ([[1.5, 1], [0.2, 0.5]], 100, 5),
        ([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], 1000, 0),
        ([[1.5]], 150, 5),
    ],
)
def test_long_forecasts_and_gaps(transition, ahead, resumed):
    y, eye = (
        np.r_[noise(0, 100).cumsum(), [np.nan] * ahead, noise(1, resumed)],
        np.eye(len(transition)),
    )
    found = check(y[:, None], eye[:1], [[1]], transition, 0 * eye[0], eye / 100, (0 * eye[0], eye))
    if ahead == 200:
        assert found.state[-1, 0] == pytest.approx(2.493e9, rel=1e-3)


@pytest.mark.parametrize("variance", [0, 1e-18])
@pytest.mark.parametrize("transition", [[[0.5]], [[1.5]], [[0.9, 0.6], [0.6, 0.7]]])
def test_stable_and_explosive_paths_without_noise(transition, variance):
    eye = np.eye(len(transition))
    check(noise(0, 80, 1), eye[:1], [[1]], transition, eye[0], variance * eye, (eye[0], eye))


@pytest.mark.parametrize("decay", [0.1, 1e-4, 1e-12])
def test_an_exact_transient_that_drives_a_noisy_level(decay):
    modes, transition = np.array([[1, 0.4], [0.3, 1]]), np.array([[1, 1, 0.5], [0] * 3, [0] * 3])
    transition[1:, 1:] = modes * [0.9, decay] @ np.linalg.inv(modes)
    spread, first = np.diag([1, 0, 0]), ([0, 0, 0], np.eye(3))
    check(noise(0, 20, 1), [[1, 0.2, 0.5]], [[1]], transition, [1, 0, 0], spread, first, rtol=1e-12)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_a_cubic_through_5000_points(order):
    times, y, eye = np.arange(5000), noise(0, 5000), np.eye(4)[order]
    transition = eye @ (np.eye(4) + np.eye(4, k=1)) @ eye.T
    found = solve(posed(y, eye[:, 0], 1, transition, 0, 0, None), "fis")
    cubic = np.polynomial.Legendre.fit(times, y, 3)(times)
    assert_allclose(found.state @ eye[:, 0], cubic, rtol=0, atol=1e-13)


def test_certainty_beyond_the_range_of_floats():
    problem = Problem(measurements.Gaussian(noise(0, 3000)), priors.Gaussian(1, 0), 0.5, "free")
    found, decay = solve(problem, "fis"), 0.5 ** np.arange(3000)
    start = decay @ (noise(0, 3000) - 2) / (decay @ decay)
    assert_allclose(found.state[:, 0], 2 + start * decay)
    assert_allclose(found.sd[:, 0], decay / np.linalg.norm(decay), atol=1e-140)


@pytest.mark.parametrize("theta", [0.5, 2])
def test_a_moving_average_seen_exactly(theta):
    spread = np.outer([1, theta], [1, theta])
    first = [0, 0], spread + np.diag([theta**2, 0])
    check(noise(0, 60, 1), LEVEL, [[0]], [[0, 1], [0, 0]], [0, 0], spread, first)


def test_a_quarter_turn_whose_cosine_is_rounding():
    turn = [[np.cos(np.pi / 2), 1], [-1, np.cos(np.pi / 2)]]
    transition = linalg.block_diag(1, turn)
    check(noise(0, 30, 1), [[1, 1, 0]], [[1]], transition, [0] * 3, np.diag([1, 0, 0]), None)


@pytest.mark.parametrize("size", [2, 6])
def test_the_steady_state_is_exact_and_is_left_at_a_gap(size):
    y, eye = noise(0, 130, size), np.eye(size)
    y[70, 0] = np.nan
    check(y, eye, eye, noise(1, size, size) / 6, eye[0], eye, (eye[0], eye), rtol=1e-13)


def test_exact_observations_that_others_imply():
    transition, gain = np.linalg.qr(noise(1, 4, 4))[0], noise(2, 2, 4)
    states = [noise(3, 4)]
    for step in noise(4, 199):
        states.append(transition @ states[-1] + [step, 0, 0, 0])
    y = np.array(states) @ gain.T
    found = solve(posed(y, gain, 0, transition, 0, [1, 0, 0, 0], None), "fis")
    assert_allclose(found.state, states, atol=1e-9)
    y[100, 1] += 1e-3
    with pytest.raises(Declined, match="contradict"):
        solve(posed(y, gain, 0, transition, 0, [1, 0, 0, 0], None), "fis")


def test_a_repeated_exact_observation_adds_nothing_to_the_likelihood():
    once, twice = (
        solve(Problem(measurements.Gaussian(y, gain, variance=0), priors.Gaussian()), "fis")
        for y, gain in (([1, 3], 1), ([[1, 2], [3, 6]], [[1], [2]]))
    )
    assert once.log_likelihood == pytest.approx(-2.5 - np.log(2 * np.pi))
    assert twice.log_likelihood == pytest.approx(once.log_likelihood)


@pytest.mark.parametrize("variance", [0, 1])
def test_an_undetermined_start_is_declined(variance):
    regressors = noise(0, 50, 2) @ [[1, 0, 0.3], [0, 1, 0.7]]
    with pytest.raises(Declined, match="undetermined"):
        solve(posed(noise(1, 50), regressors[:, None], 1, 1, 0, variance, None), "fis")


def test_an_overflow_is_declined():
    y = np.r_[1, [np.nan] * 400]
    with pytest.raises(Declined, match="overflow"):
        solve(Problem(measurements.Gaussian(y), priors.Gaussian(), 10), "fis")


@pytest.mark.parametrize("lag", [0, 3])
def test_a_lag_with_exact_steps(lag):
    y, rest = noise(0, 8, 1), (LEVEL, [[1]], TREND, [0, 0], np.diag([0, 1]), ([0, 0], np.eye(2)))
    found = solve(posed(y, *rest), "fis", lag=lag)
    for n in range(8):
        state, sd, _ = smoothed(y[: n + lag + 1], *rest)
        assert_allclose([found.state[n], found.sd[n]], [state[n], sd[n]], atol=1e-12)


@pytest.mark.parametrize(
    "kind", [measurements.Volatility, lambda y, **rest: measurements.NegativeBinomial(y, 3, **rest)]
)
@pytest.mark.parametrize("variance", [0.3, 0])
@pytest.mark.parametrize("size", [1, 2])
def test_the_filter_follows_the_modes(kind, variance, size):
    y, steps = [2, 0, np.nan, 7, 0, 1], priors.Gaussian(0.1, variance)
    problem = Problem(kind(y, gain=np.eye(size)[:1]), steps, 0.9, priors.Gaussian())
    model, found, mean, spread = problem.state_space(), solve(problem, "fis", lag=0), 0, 1
    for n in range(6):

        def slopes(x, n=n):
            return [each.flat[0] for each in model.derivatives(n, np.full(size, x))]

        mode = optimize.brentq(lambda x, m=mean, v=spread: slopes(x)[0] - (x - m) / v, -9, 9)
        spread = 1 / (1 / spread - slopes(mode)[1])
        assert_allclose([found.state[n, 0], found.sd[n, 0] ** 2], [mode, spread], rtol=1e-5)
        mean, spread = 0.9 * mode + 0.1, 0.81 * spread + variance


@pytest.mark.filterwarnings("ignore:y is read as 25 time")
def test_a_thousand_series_of_counts_are_each_solved_alone():
    counts = np.random.default_rng(0).poisson(3, (25, 1000))
    together = solve(Problem(measurements.Poisson(counts), priors.Gaussian(0, 0.1)), "fis")
    for k in (0, 999):
        alone = solve(Problem(measurements.Poisson(counts[:, k]), priors.Gaussian(0, 0.1)), "fis")
        assert_allclose(together.state[:, [k]], alone.state)
        assert_allclose(together.sd[:, [k]], alone.sd)


def test_counts_from_a_free_start():
    steps = priors.Gaussian(0, [0, 0.1])
    found = solve(Problem(measurements.Poisson([3, 500], gain=LEVEL), steps, TREND, "free"), "fis")
    assert_allclose(found.state[:, 0], np.log([3, 500]))
    with pytest.raises(Declined, match="no finite mode from the data up to time 0"):
        solve(Problem(measurements.Poisson([0, 5], gain=LEVEL), steps, TREND, "free"), "fis")


@dataclass
class Normal:
    y: np.ndarray
    shape = (12, 2)

    def log_likelihood(self, n, x):
        return -0.5 * (x @ [1, 0.3] - self.y[n]) ** 2

    def derivatives(self, n, x):
        gain = np.array([1, 0.3])
        return (self.y[n] - x @ gain) * gain, -np.outer(gain, gain)


def test_a_users_measurement_beside_ours_with_exact_steps():
    y, other = noise(0, 12), measurements.Gaussian(np.r_[[np.nan] * 11, 2], LEVEL, variance=0)
    theirs, ours = (
        solve(Problem(other + each, priors.Gaussian(0, [0, 1]), TREND, "free"), "fis")
        for each in (Normal(y), measurements.Gaussian(y, [1, 0.3]))
    )
    assert_allclose([theirs.state, theirs.sd], [ours.state, ours.sd], atol=1e-10)


def test_a_users_error_comes_through():
    class Faulty(Normal):
        convex = True

        def derivatives(self, n, x):
            if n == 7:
                raise KeyError("mine")
            return super().derivatives(n, x)

    with pytest.raises(KeyError, match="mine"):
        solve(Problem(Faulty(noise(0, 12)), priors.Gaussian()), "fis")


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("model", ["known", "free", "seasonal", "exact"])
def test_statsmodels_agrees_in_any_units(model, unit):
    y = unit * noise(0, 60).cumsum()
    y[20:23] = np.nan
    seasons = linalg.block_diag(1, np.vstack([-np.ones(3), np.eye(3)[:-1]]))
    problem = {
        "known": nile(unit),
        "free": nile(unit, None),
        "seasonal": posed(y, [1, 1, 0, 0], unit**2, seasons, 0, np.r_[1, 2, 0, 0] * unit**2, None),
        "exact": posed(y, LEVEL, 0, TREND, 0, np.r_[3, 1] * unit**2, None),
    }[model]
    theirs, ours = solve(problem, "statsmodels"), solve(problem, "fis")
    assert_allclose([theirs.state, theirs.sd], [ours.state, ours.sd], atol=1e-6 * unit)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-7)


def test_statsmodels_says_where_it_loses_digits():
    with pytest.warns(ConvergenceWarning, match="use fis"):
        solve(nile(initial_variance=1e15), "statsmodels")


def test_a_long_problem_is_checked_at_once_and_has_its_objective():
    observed = measurements.Gaussian(np.ones(60_000))
    with pytest.raises(ValueError, match=r"variance has shape \(2,\)"):
        Problem(observed, priors.Gaussian(0, [1, 1]))
    problem = Problem(observed, priors.Gaussian(), initial=priors.Gaussian(1))
    assert problem.objective(np.full(60_000, 3.0)) == pytest.approx(120_002)
    assert_allclose(solve(problem, "fis").sd[30_000] ** 2, 5**-0.5, rtol=1e-14)


@pytest.mark.parametrize(("size", "rank"), [(3, 1), (6, 2)])
def test_a_transition_that_keeps_to_the_plane_of_the_steps(size, rank):
    # The exact rows then hold only rounding in the old state's columns, which is no pivot.
    rng = np.random.default_rng(size)
    plane = rng.normal(size=(size, rank))
    transition = plane @ rng.normal(0, 0.5, (rank, rank)) @ np.linalg.pinv(plane)
    y = rng.normal(size=(6, size))
    problem = Problem(measurements.Gaussian(y), priors.Gaussian(0, plane @ plane.T), transition)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for row, found in zip(y, solve(problem, "fis", lag=0).state, strict=True):
        mean = transition @ mean
        covariance = transition @ covariance @ transition.T + plane @ plane.T
        gain = covariance @ np.linalg.inv(covariance + np.eye(size))
        mean, covariance = mean + gain @ (row - mean), covariance - gain @ covariance
        assert found == pytest.approx(mean, abs=1e-10)
