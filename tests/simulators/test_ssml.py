import numpy as np
import pytest
from scipy.special import expit

from simulators import ssml


def test_the_moments_of_the_steps():
    problem, states = ssml.gaussian(np.random.default_rng(0), 40_000, drift=0.01, binned=False)
    steps = states[1:] - 0.99 * states[:-1]
    assert (steps.mean(), steps.var()) == pytest.approx((0.01, 0.03), abs=0.002)
    problem, states = ssml.sparse(np.random.default_rng(0), 100_000, transition=0.9, binned=False)
    steps = problem.steps(states)
    assert (steps.mean(), steps.var()) == pytest.approx((0.02, 0.0076), rel=0.05)


def test_the_moments_of_the_observations():
    correct, log_rt, spikes = ssml.observe(np.random.default_rng(0), np.full(3000, 1.0)).parts
    assert correct.y.mean() == pytest.approx(expit(-1.417 + 1.75), abs=0.03)
    assert (log_rt.y.mean(), log_rt.y.var()) == pytest.approx((0.369 - 0.38, 0.75), abs=0.06)
    assert spikes.spikes.sum(axis=1).mean() == pytest.approx(5 * np.exp(-3.5 + 2.2), rel=0.05)


def test_the_first_history_weight_acts_on_the_previous_bin():
    bins = ssml.observe(np.random.default_rng(0), np.full(400, 2.5))[2].spikes.astype(bool)
    after = [bins[:, lag:][bins[:, :-lag]].mean() for lag in (1, 2, 3, 4)]
    mean = 0.001 * np.exp(-3.5 + 2.2 * 2.5 + np.array([-20, -5, 1, 3]))
    assert after == pytest.approx(mean * np.exp(-mean), rel=0.15, abs=3e-4)


def test_the_generator_decides_everything():
    (a, first), (b, second) = (ssml.sparse(np.random.default_rng(5)) for _ in range(2))
    assert np.array_equal(first, second)
    assert np.array_equal(a.measurement[2].spikes, b.measurement[2].spikes)
