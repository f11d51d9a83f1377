"""A spectrum neither invents nor hides, and says what it left out."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from workbench.analysis import spectrum
from workbench.cli import main
from workbench.readers import Recording

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::RuntimeWarning", "ignore:.*keep their place"
)
TIME = np.arange(30 * 128) / 128
NOISE = np.random.default_rng(1).normal(size=len(TIME))


def wave(hz, amplitude, start=0, stop=np.inf, time=TIME):
    return amplitude * np.sin(2 * np.pi * hz * time) * ((time >= start) & (time < stop))


ALPHA = wave(10, 20) + 5 * NOISE
SPOILT = (TIME >= 12) & (TIME < 14)


def microvolts(samples, **options):
    return spectrum(Recording(samples, 128, "uV"), **options)


def test_white_noise_has_no_trend():
    level = microvolts(10 * NOISE).amplitude.mean(axis=1)
    assert_allclose(level, level.mean(), rtol=0.2)
    assert level[:12].mean() == pytest.approx(level[-12:].mean(), rel=0.1)


@pytest.mark.parametrize("hz", [10.2, 10.25])
def test_a_tone_between_bins_keeps_its_amplitude_and_casts_no_line(hz):
    found = microvolts(wave(hz, 50) + 0.5 * NOISE, band=(4, 20))
    assert_allclose(found.amplitude.max(axis=1), 50, rtol=0.05)
    assert found.amplitude[:, np.abs(found.frequency - hz) > 1.7].mean(axis=0).max() < 0.35


def test_a_burst_stays_near_the_spectrograms_reading():
    found = microvolts(wave(13, 20, 15, 16) + 10 * NOISE)
    assert found.amplitude.max() > 0.8 * np.nanmax(found.spectrogram)


@pytest.mark.parametrize("unit", ["uV", ""])
def test_a_strong_rhythm_in_a_quiet_signal_is_no_artefact(unit):
    found = spectrum(Recording(wave(13, 20, 15, 18) + 0.1 * NOISE, 128, unit), band=(4, 20))
    assert found.left_out == ()


def test_neither_is_the_level_crest_of_a_coarse_wave():
    assert microvolts(np.round(wave(1, 20)), band=(0.5, 9)).left_out == ()


@pytest.mark.parametrize(
    ("reason", "samples", "slack"),
    [
        ("railed", np.where(SPOILT, 187500, ALPHA), 0),
        ("flat", np.where(SPOILT, 0, ALPHA), 0),
        ("huge", ALPHA + SPOILT * 3000 * NOISE[::-1], 0.25),
        ("railed", np.where(SPOILT, 9000, ALPHA + 4000 * (TIME > 13)), 0),
    ],
)
def test_artefacts_are_reported_and_spread_nowhere(reason, samples, slack):
    with pytest.warns(UserWarning, match=f"{reason} from .* --keep-artefacts"):
        found = microvolts(samples)
    assert found.left_out == ((12 - slack, 14 + slack, reason),)
    clear = found.amplitude[found.observed == 1]
    assert_allclose(clear[:, found.frequency == 10], 20, rtol=0.1)
    assert clear[:, np.abs(found.frequency - 10) > 1].max() < 3


def test_a_jump_in_the_offset_is_left_out_unless_it_is_wanted():
    samples = ALPHA + 4000 * (TIME >= 13)
    with pytest.warns(UserWarning, match="huge from 12.75 to 13.25 s"):
        assert microvolts(samples, band=(0.5, 20)).amplitude.max() < 22
    assert microvolts(samples, band=(0.5, 20), keep_artefacts=True).amplitude.max() > 100


@pytest.mark.parametrize("hz", [49.9, 60])
def test_the_mains_hides_no_jump(hz):
    samples = np.where(np.arange(len(TIME)) % 500 < 490, ALPHA + wave(hz, 400) - 3e4, np.nan)
    assert {reason for *_, reason in microvolts(samples).left_out} == {"missing"}
    with pytest.warns(UserWarning, match="huge from 12.75 to 13.25 s"):
        microvolts(samples + 2000 * (TIME >= 13))


def test_lost_packets_cast_no_lines_in_either_panel():
    found = microvolts(np.where(np.arange(len(TIME)) % 50 < 45, wave(10, 20) + NOISE, np.nan))
    for values in (found.amplitude, found.spectrogram):
        assert values[:, np.abs(found.frequency - 10) > 2].mean(axis=0).max() < 0.4


def test_the_picture_marks_what_is_left_out_and_scales_to_the_rest():
    with pytest.warns(UserWarning, match="railed"):
        found = microvolts(np.where(SPOILT, 1e5, np.where(TIME // 5 == 4, np.nan, ALPHA)))
    upper, lower, _ = found.plot().axes
    assert [text.get_text() for text in upper.get_legend().get_texts()] == ["missing", "railed"]
    (image,) = lower.get_images()
    assert (np.ma.getmaskarray(image.get_array()).all(axis=0) == (found.observed == 0)).all()
    assert image.get_clim()[1] == pytest.approx(20 * np.log10(20), abs=2)


@pytest.mark.parametrize("hum", [50, 60])
def test_the_mains_set_neither_axis_nor_colours(hum):
    time = np.arange(2000) / 1000
    brain = wave(6, 0.1, 0, 1, time) + wave(11, 0.1, 1, 2, time) + 0.05 * NOISE[:2000]
    found = spectrum(brain + wave(hum, 1, time=time) + wave(3 * hum, 0.3, time=time), 1000)
    ax = found.plot().axes[1]
    assert 11 < ax.get_ylim()[1] < 45
    assert ax.get_images()[0].get_clim()[1] == pytest.approx(-20, abs=3)
    assert f"{hum} Hz that may be the mains" in found.describe()


def test_a_lone_tone_at_the_frequency_of_the_mains_is_the_signal():
    found = spectrum(wave(50, 50, time=np.arange(1000) / 1000), 1000)
    assert found.plot().axes[1].get_images()[0].get_clim()[1] == pytest.approx(34, abs=2)


def test_a_fast_rhythm_stays_in_the_picture():
    time = np.arange(2000) / 1000
    found = spectrum(wave(78, 20, time=time) + NOISE[:2000], 1000)
    assert 80 < found.plot().axes[1].get_ylim()[1] < 120


def test_a_raw_and_a_dated_series_bring_their_own_time():
    info = mne.create_info(["Cz", "O1"], 128, "eeg")
    raw = mne.io.RawArray(1e-6 * np.stack([NOISE, ALPHA]), info, verbose="error")
    dated = pd.Series(ALPHA, pd.Timestamp("2024-01-01") + pd.to_timedelta(TIME, "s"))
    part = {"start": 10, "stop": 20, "band": (4, 20)}
    expected = spectrum(ALPHA[1280:2560], 128, band=(4, 20))
    for found in (spectrum(raw, channel="O1", **part), spectrum(dated, **part)):
        assert_allclose(found.time, expected.time + 10)
        assert_allclose(found.amplitude, expected.amplitude, atol=1e-3)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (TIME, {}, "as a time axis"),
        (np.r_[0, np.full(3000, 187500)], {}, "railed almost throughout"),
        (ALPHA, {"start": 30}, "runs from 0 to 30 s"),
        (ALPHA, {"start": 9, "stop": 3}, "a later --stop"),
    ],
)
def test_refusals(samples, options, message):
    with pytest.raises(ValueError, match=message):
        microvolts(samples, **options)


def test_the_command_keeps_the_files_time(tmp_path, capsys):
    pd.DataFrame({"time": TIME, "Cz": ALPHA})[~SPOILT].to_csv(tmp_path / "a.csv", index=False)
    words = [tmp_path / "a.csv", "--start", 8, "--stop", 24, "--band", 4, 20, "--out", tmp_path]
    with pytest.raises(SystemExit, match="0"):
        main(["spectrum", *map(str, words)])
    assert "Left out: missing from 12 to 14 s." in capsys.readouterr().out
    stored = xr.load_dataset(tmp_path / "spectrum.nc")
    assert_allclose(stored.time[[0, -1]], [8.25, 23.75], atol=0.01)
    assert stored.left_out_reason.values.tolist() == ["missing"]
