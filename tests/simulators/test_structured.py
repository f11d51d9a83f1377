import numpy as np
import pytest

from simulators import structured


def many(simulate, count=200):
    rng = np.random.default_rng(0)
    problems, truths = zip(*(simulate(rng) for _ in range(count)), strict=True)
    return problems, np.array(truths)


@pytest.mark.parametrize("name", ["few_components", "low_rank", "shared_jumps"])
def test_the_true_states_leave_unit_noise(name):
    problem, truth = getattr(structured, name)(np.random.default_rng(0), 2000)
    seen = np.isfinite(problem.measurement.y).sum()
    assert 2 * problem.measurement.value(truth) / seen == pytest.approx(1, abs=0.04)


def test_a_tenth_of_the_components_move():
    steps = np.diff(many(structured.few_components)[1], axis=1, prepend=0)
    assert steps.any(axis=1).mean() == pytest.approx(0.1, abs=0.01)
    assert steps[steps != 0].std() == pytest.approx(0.3, rel=0.02)


def test_low_rank_steps_lie_in_a_plane_and_half_are_seen():
    problems, truths = many(structured.low_rank)
    steps = np.diff(truths, axis=1, prepend=0)
    assert (np.linalg.matrix_rank(steps, tol=1e-9) == 2).all()
    assert (steps**2).sum(axis=2).mean() == pytest.approx(2 * 0.5**2, rel=0.05)
    assert np.isnan(problems[0].measurement.y).mean() == pytest.approx(0.5, abs=0.03)


def test_levels_jump_together():
    _, truths = many(structured.shared_jumps)
    jumps = np.diff(truths, axis=1) != 0
    assert (jumps.any(axis=2) == jumps.all(axis=2)).all()
    assert jumps.mean() == pytest.approx(0.025, rel=0.1)
    assert truths.std() == pytest.approx(1, rel=0.04)


def test_the_population_is_stationary_and_fires_sparsely():
    problems, truths = many(structured.population)
    assert truths[:, [0, -1]].std(axis=(0, 2)) == pytest.approx(1, abs=0.08)
    assert 0.2 < np.mean([problem.measurement.y for problem in problems]) < 0.5


def test_an_epidemic_rises_and_falls():
    problems, _ = many(structured.epidemic)
    counts = np.array([problem.measurement.y.ravel() for problem in problems])
    assert np.median(counts[:, [0, -1]], axis=0).max() <= 3
    assert np.quantile(counts.max(axis=1), 0.05) > 50
    assert problems[0].transition is problems[1].transition
