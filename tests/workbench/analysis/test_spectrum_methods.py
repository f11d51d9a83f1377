"""What pursuit, oscillators and the multitaper must all do."""

import numpy as np
import pytest
import xarray as xr
from mne.time_frequency import psd_array_multitaper
from numpy.testing import assert_allclose
from scipy import signal

from simulators.spectra import pink_noise
from workbench.analysis import spectrum
from workbench.cli import main
from workbench.readers import Recording

EACH = pytest.mark.parametrize("method", ["pursuit", "oscillators", "multitaper"])
TIME = np.arange(8001) / 500
NOISE = np.random.default_rng(0).normal(size=len(TIME))
TONE = 4 * np.cos(2 * np.pi * 10.2 * TIME)


@pytest.mark.parametrize(("band", "tapers"), [(None, 3), ((3, 30), 5)])
def test_the_multitaper_is_scipys_and_mnes(band, tapers):
    # With no drift, and nothing far above the band, the signal is not changed by the filter.
    sections = signal.butter(8, (2, 25), "bandpass", fs=500, output="sos")
    samples = 1e-6 * signal.sosfiltfilt(sections, TONE + 10 * NOISE)
    found = spectrum(samples, 500, method="multitaper", band=band, tapers=tapers)
    middle = round(500 * found.time[12] + 0.5)
    part = samples[middle - 500 : middle + 500]
    slepians = signal.windows.dpss(1000, (tapers + 1) / 2, tapers)
    scipys = np.mean([signal.periodogram(part, 500, h, detrend=False)[1] for h in slepians], 0)
    mnes, _ = psd_array_multitaper(
        part,
        500,
        bandwidth=(tapers + 1) / 2,
        normalization="full",
        remove_dc=False,
        verbose="error",
    )
    kept = found.frequency <= 25
    columns = np.rint(2 * found.frequency[kept]).astype(int)
    assert_allclose(found.psd[12, kept], scipys[columns], rtol=0.01)
    # MNE weighs each taper by its concentration.
    assert_allclose(found.psd[12, kept], mnes[columns], rtol=0.06)


@EACH
def test_the_density_integrates_to_the_power_despite_mains_gaps_and_artefacts(method):
    volts = 1e-6 * (TONE + 10 * NOISE + 50 * np.sin(2 * np.pi * 60 * TIME) + 3000)
    volts[2000:2600] = np.nan
    volts[5000:5300] = 0.1
    with pytest.warns(UserWarning, match="railed"):
        found = spectrum(Recording(volts, 500, "V"), method=method, band=(2, 40))
    power = 1e12 * np.nanmean(found.psd[found.observed == 1], axis=0) * 0.5
    alpha = np.abs(found.frequency - 10) <= 1.5
    noise = 10**2 / 500  # in each step of frequency
    assert power[alpha].sum() == pytest.approx(4**2 / 2 + noise * alpha.sum(), rel=0.15)
    assert power[~alpha].mean() == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize("method", ["pursuit", "oscillators"])  # Slepian tapers leak more.
def test_each_band_has_welchs_power_over_a_steep_background(method):
    white = np.random.default_rng(2).normal(size=9000)
    samples = signal.lfilter([1], np.poly([0.9, 0.8, 0.5]), white)
    found = spectrum(samples, 100, method=method, bins=400)
    welch = signal.welch(samples, 100, nperseg=400)[1][1:-1]
    edges = np.searchsorted(found.frequency, [4, 8, 12, 16])
    powers = (np.add.reduceat(psd, edges) for psd in (found.psd.mean(axis=0), welch))
    assert_allclose(*powers, rtol=0.15)


@EACH
def test_a_long_window_has_the_mean_power_of_all_its_samples(method):
    time = np.arange(9000) / 100
    bursts = sum(a * (np.abs(time - t) < 1) for a, t in [(20, 4.3), (30, 45), (40, 82.6)])
    samples = bursts * np.sin(2 * np.pi * 10.2 * time) + np.random.default_rng(3).normal(size=9000)
    found = spectrum(samples, 100, method=method, window=3000, keep_artefacts=True)
    assert_allclose(0.5 * found.psd.sum(axis=1), samples.reshape(3, -1).var(axis=1), rtol=0.03)


@EACH
def test_the_band_only_crops_and_no_row_is_past_the_end(method):
    samples = TONE + 5 * pink_noise(np.random.default_rng(1), len(TIME), 0.001)
    narrow, wide = (spectrum(samples, 500, method=method, band=b) for b in [(8, 12), (1, 30)])
    assert TIME[-1] - 0.5 < narrow.time[-1] <= TIME[-1]
    for name in ("psd", "amplitude", "spectrogram"):
        shared = getattr(wide, name)[:, np.isin(wide.frequency, narrow.frequency)]
        assert_allclose(getattr(narrow, name), shared, equal_nan=False)


def test_pursuit_shrinks_alike_when_every_frequency_is_kept():
    samples = TONE + 5 * pink_noise(np.random.default_rng(1), len(TIME), 0.001)
    narrow, whole = (spectrum(samples, 500, band=band) for band in [(6, 14), None])
    shared = whole.amplitude[:, np.isin(whole.frequency, narrow.frequency)]
    assert shared.mean() == pytest.approx(narrow.amplitude.mean(), rel=0.03)
    assert "shrunk" in whole.describe()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "welch"}, "choose from pursuit, oscillators, multitaper"),
        ({"method": "oscillators", "beta": 1}, "beta has no meaning"),
        ({"method": "multitaper", "prior": "group"}, "prior has no meaning"),
        ({"tapers": 3}, "tapers has no meaning"),
        ({"method": "multitaper", "tapers": 0}, "tapers is 0"),
        ({"method": "multitaper", "tapers": 9, "bins": 8}, "give fewer, or more bins"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        spectrum(NOISE, 500, **options)


def test_the_command_stores_the_rhythms_whole(tmp_path, capsys):
    samples = (TONE + NOISE)[:2500:5]
    np.save(tmp_path / "a.npy", samples)
    words = [tmp_path / "a.npy", "--fs", 100, "--method", "oscillators", "--out", tmp_path]
    with pytest.raises(SystemExit, match="0"):
        main(["spectrum", *map(str, words)])
    assert "A rhythm at 10.2 Hz" in capsys.readouterr().out
    stored = xr.load_dataset(tmp_path / "spectrum.nc")
    found = spectrum(samples, 100, method="oscillators")
    assert (stored.method, stored.format_version) == ("oscillators", 1)
    assert_allclose(stored.psd, found.psd)
    for name in ("time", *found.rhythms):
        assert_allclose(stored[f"rhythm_{name}"], found.rhythms[name])


def test_the_picture_of_a_density_is_in_its_unit():
    found = spectrum(Recording(10 * NOISE, 500, "uV"), method="multitaper", band=(2, 200))
    *panels, bar = found.plot().axes
    assert "µV²/Hz" in bar.get_ylabel()
    for ax in panels:
        density = 10 ** (ax.get_images()[0].get_array()[:, 2:-2] / 10)
        assert density.mean() == pytest.approx(10**2 / 250, rel=0.05)
