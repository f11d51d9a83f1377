from functools import partial

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from experiments._spectral_scores import flat_norm, spectral_scores
from simulators import spectra
from workbench import Estimate
from workbench.harness import Outcome


def drawn(simulate, *arguments, **options):
    return simulate(np.random.default_rng(0), *arguments, **options)


def power_of(series):
    return series[0].measurement.amplitude(series[1]) ** 2 / 2


def scored(series, power):
    problem, truth = series
    state = np.hstack([np.sqrt(2 * power), np.zeros_like(power)])
    return spectral_scores(Outcome(problem, problem, truth, Estimate(state)), 125)


TONE = drawn(spectra.steady, 4)  # of power 12.5, in bin 17, at 8.5 Hz
NOISE = drawn(spectra.broadband, 4, hump=0)
CHIRP = drawn(spectra.chirp, 8, background=True)


@pytest.mark.parametrize("reach", [1, 4])
def test_the_distance_is_the_cheapest_transport_plan(reach):
    rng = np.random.default_rng(reach)
    first, second = rng.exponential(size=(2, 5, 12)) * (rng.random((2, 5, 12)) < 0.4)
    # Each unit that is moved saves removing it and adding it.
    costs = np.abs(np.subtract.outer(range(12), range(12))) / reach - 2
    margins = np.vstack([np.kron(np.eye(12), np.ones(12)), np.kron(np.ones(12), np.eye(12))])
    cheapest = [
        masses.sum() + optimize.linprog(costs.ravel(), margins, masses).fun
        for masses in np.hstack([first, second])
    ]
    assert flat_norm(first - second, reach) == pytest.approx(cheapest)


@pytest.mark.parametrize("series", [TONE, NOISE, CHIRP])
@pytest.mark.parametrize(("gain", "expected"), [(1, 0), (0, 100), (0.5, 50), (3, 200)])
def test_the_right_shape_is_charged_for_its_error_in_power(series, gain, expected):
    scores = scored(series, gain * power_of(series))
    assert scores["misplaced_overall"] == pytest.approx(expected, abs=1e-9)
    true = power_of(series)
    inside = true[:, 12:29].sum()
    surplus = 100 * max(gain - 1.1, 0) * (true.sum() + true[:, 0].sum() - inside) / inside
    assert scores["misplaced"] == pytest.approx(expected + surplus, abs=1e-9)


@pytest.mark.parametrize("lines", [[15, 19], [2, 60]])
def test_false_lines_cost_all_their_power_in_the_band_or_out_of_it(lines):
    power = power_of(TONE)
    power[:, lines] = 1000**2 / 2
    assert scored(TONE, power)["rmse"] == pytest.approx(1000)


def test_a_tone_is_worse_the_further_off_it_is_until_it_is_both_missed_and_false():
    found = [scored(TONE, np.roll(power_of(TONE), bins, axis=1))["misplaced"] for bins in range(10)]
    assert found == pytest.approx([0, 25, 50, 75, 100, 125, 150, 175, 200, 200], abs=1e-9)


def test_a_huge_constant_is_not_white_noise():
    assert scored(NOISE, np.full_like(power_of(NOISE), 1e12 / 2))["rmse"] > 1e6


def test_a_blur_costs_its_mean_shift_as_a_line_that_far_off_does():
    for width, shift in [(3, 2 / 3), (5, 6 / 5)]:
        blurred = ndimage.convolve1d(power_of(TONE), np.ones(width) / width)
        assert scored(TONE, blurred)["misplaced"] == pytest.approx(25 * shift)


def test_the_average_over_time_is_not_the_truth():
    power = power_of(CHIRP)
    average = np.broadcast_to(power.mean(axis=0), power.shape)
    # Two points that are uniform over 6 Hz are on average 2 Hz apart.
    assert scored(CHIRP, average)["misplaced"] == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize(
    "simulate",
    [
        partial(spectra.steady, amplitudes=(1.0,), background=True),
        partial(spectra.alpha_onset, window=2048, background=True),
        spectra.wandering,
        spectra.broadband,
    ],
)
def test_the_truth_holds_the_power_that_welchs_method_finds(simulate):
    series = drawn(simulate, 600)
    fourier = series[0].measurement
    _, welch = signal.welch(fourier.signal, fourier.bins, nperseg=fourier.bins, detrend=False)
    bands = [2, 12, 30, 60]  # their first bins
    true = np.add.reduceat(power_of(series).mean(axis=0), bands)
    assert true == pytest.approx(np.add.reduceat(welch[:-1], bands), rel=0.06)
