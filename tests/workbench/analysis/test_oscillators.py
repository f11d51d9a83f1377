import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from simulators.spectra import pink_noise
from workbench import Problem, measurements, priors, solve
from workbench.analysis import spectrum
from workbench.analysis._spectral import oscillators
from workbench.analysis._spectral.whittle import Components, Periodograms

TIME = np.arange(9000) / 100


def background(seed):
    return 10 * pink_noise(np.random.default_rng(seed), len(TIME), 0.001)


def power_law(slope, seed=0):
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=len(TIME)))
    noise = np.fft.irfft(white / np.hypot(np.fft.rfftfreq(len(TIME), 0.01), 0.4) ** (slope / 2))
    return 40 * noise / noise.std()


def rhythms(samples, **options):
    return spectrum(samples, 100, method="oscillators", **options).rhythms


def covered(rhythm, amplitude):
    return ((rhythm.amplitude_low <= amplitude) & (amplitude <= rhythm.amplitude_high)).values


@pytest.mark.parametrize(
    "noise",
    [
        background(0),
        np.random.default_rng(0).normal(size=3000),
        np.random.default_rng(0).normal(size=3000).cumsum(),
        signal.sosfiltfilt(signal.butter(4, 30, fs=100, output="sos"), background(0)),
        *(power_law(slope) for slope in (2, 2.5, 3)),
    ],
    ids=["pink", "white", "brown", "filtered", "slope 2", "slope 2.5", "slope 3"],
)
def test_noise_has_no_rhythm(noise):
    found = spectrum(noise, 100, method="oscillators")
    assert found.rhythms.sizes["rhythm"] == 0
    assert "No rhythm" in found.describe()


def test_a_weak_tone_is_found_over_steep_noise():
    found = rhythms(2 * np.cos(2 * np.pi * 11.3 * TIME) + power_law(3, seed=1))
    assert_allclose(found.rhythm, [11.3], atol=0.02)
    assert found.amplitude.mean() == pytest.approx(2, rel=0.05)


def test_the_states_have_the_autocovariance_that_was_fitted():
    steep = Components(*map(np.array, ([0, 0], [40, 0.2], [1e-9, 3], [False, True])))
    turn = oscillators._transition(0, 0.2, steep=True)
    found = [3 * np.linalg.matrix_power(turn, lag)[0, 0] for lag in range(20)]
    assert_allclose(found, Periodograms(TIME[:20], 20)._covariances(steep)[1].real)


def test_tones_keep_amplitude_frequency_and_phase_through_a_gap():
    time = np.arange(4000) / 200
    tones = np.array([8, 5]) * np.exp(2j * np.pi * np.outer(time + 0.01, [6.3, 11.1]))
    samples = tones.real.sum(axis=1) + background(1)[:4000] / 2
    samples[(time > 9) & (time < 12)] = np.nan
    found = spectrum(samples, 200, method="oscillators", band=(2, 20), start=1).rhythms
    gap = found.sel(time=slice(9, 12))
    truth = tones[np.rint(200 * gap.time.values).astype(int)]
    assert_allclose(gap.amplitude * np.exp(1j * gap.phase), truth, rtol=0.1)
    assert_allclose(gap.frequency - [6.3, 11.1], 0, atol=0.02)


def test_fit_mends_a_frequency_that_is_a_little_off():
    samples = np.cos(0.2 * np.pi * np.arange(1000)) + np.random.default_rng(0).normal(size=1000)
    start = Components(*map(np.array, ([0, 0.1004], [40, 0.001], [1, 0.5], [False, False])))
    assert oscillators._refined(samples, start).frequency[1] == pytest.approx(0.1, abs=1e-4)


def test_intervals_cover_a_wandering_rhythm():
    hits = []
    for seed in range(4):
        steps = np.random.default_rng(10 + seed).normal(0, 1.5, (len(TIME), 2)) @ [1, 1j]
        z = signal.lfilter([1], [1, -0.98 * np.exp(0.2j * np.pi)], steps)
        rhythm = rhythms(z.real + background(seed)).sel(rhythm=10, method="nearest")
        hits.append(covered(rhythm, np.abs(z)))
    assert 0.93 < np.mean(hits) < 0.97


def test_a_swaying_frequency_is_one_rhythm_and_is_followed():
    frequency = 10 + 0.7 * np.sin(2 * np.pi * TIME / 11)
    found = rhythms(20 * np.cos(2 * np.pi * frequency.cumsum() / 100) + background(2))
    assert np.std(found.frequency.squeeze("rhythm") - frequency) < 0.1


def test_rare_bursts_keep_their_height():
    envelope = 20 * np.exp(-(((TIME % 15 - 7) / 0.5) ** 2))
    phase = 2 * np.pi * (13 * TIME + np.random.default_rng(0).random(6).repeat(1500))
    found = rhythms(envelope * np.cos(phase) + background(3)).squeeze("rhythm")
    assert found.amplitude[700::1500].mean() == pytest.approx(20, rel=0.12)


def test_the_background_follows_the_recording_and_blocks_leave_no_seams(monkeypatch):
    steps = np.random.default_rng(0).normal(size=(2, len(TIME)))
    samples = signal.lfilter([1], [1, -1.6, 0.95], steps[0]) + np.where(TIME < 45, 1, 5) * steps[1]
    whole = spectrum(samples, 100, method="oscillators")
    fast = whole.psd[:, whole.frequency > 35].mean(axis=1)
    assert fast[-40:].mean() - fast[:40].mean() == pytest.approx((5**2 - 1) / 50, rel=0.15)
    monkeypatch.setattr(oscillators, "_BLOCK", 4000)
    reports = []
    pieces = rhythms(samples, progress=reports.append)
    assert_allclose(pieces.amplitude, whole.rhythms.amplitude, rtol=1e-3)
    assert 0 < reports[0] < reports[-1] == 1


def test_solve_gives_the_power_and_the_phase_in_the_problems_coefficients():
    wave = 3 * np.cos(2 * np.pi * 10 * np.arange(1, 1284) / 64 + 1)
    fourier = measurements.Fourier(wave + np.random.default_rng(0).normal(size=1283), 16, 64)
    state = solve(Problem(fourier, priors.GroupSparse(1.0)), "oscillators").state
    assert_allclose(state[:, [10, 42]].mean(axis=0), [3 * np.cos(1), -3 * np.sin(1)], rtol=0.05)
    power = (fourier.amplitude(state) ** 2 / 2).sum(axis=1)
    assert power.mean() == pytest.approx(fourier.signal.var(), rel=0.03)
