import numpy as np
import pytest

from experiments._spectral_scores import of_noise, of_rhythms
from simulators import spectra
from workbench import Estimate
from workbench.harness import Outcome


def scored(score, problem, truth, state):
    return score(Outcome(problem, problem, truth, Estimate(state)), 125)


def test_a_line_is_scored_by_its_height_and_false_peaks_not_by_its_width():
    problem, truth = spectra.steady(np.random.default_rng(0), 4)
    assert set(scored(of_rhythms, problem, truth, truth).values()) == {0}
    wide = truth + 0.5 * (np.roll(truth, 1, axis=1) + np.roll(truth, -1, axis=1))
    assert scored(of_rhythms, problem, truth, wide)["rmse"] == 0
    wrong = 0.4 * truth
    wrong[:, 26] = 4  # 13 Hz
    scores = scored(of_rhythms, problem, truth, wrong)
    assert [scores[n] for n in ("ridge_rmse", "false_peak", "rmse")] == pytest.approx([3, 4, 5])


def test_noise_is_scored_by_its_shape_and_its_truth_holds_its_power():
    problem, truth = spectra.broadband(np.random.default_rng(0), 1000)
    assert scored(of_noise, problem, truth, 7 * truth) == pytest.approx({"rmse": 0, "trend": 1})
    late = problem.measurement.signal[-60_000:]
    assert np.sum(truth[-1] ** 2) / 2 == pytest.approx(late.var(), rel=0.05)
