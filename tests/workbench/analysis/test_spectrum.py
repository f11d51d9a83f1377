import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench.analysis import spectrum
from workbench.analysis._spectral import fourier_grid

TIME = np.arange(6000) / 200
NOISE = np.random.default_rng(0).normal(size=6000)
BURST = 3 * np.sin(2 * np.pi * 10 * TIME) * (np.abs(TIME - 15) < 5) + NOISE


@pytest.mark.parametrize("prior", ["group", "low-rank"])
def test_a_burst_keeps_its_time_frequency_and_amplitude(prior):
    mains = 50 * np.sin(2 * np.pi * 60 * TIME)
    found = spectrum(BURST + mains + 1e5, 200, prior=prior, band=(5, 20)).to_xarray()
    alpha = found.amplitude.sel(frequency=10)
    assert found.amplitude.mean("time").idxmax() == 10
    assert alpha.sel(time=slice(12, 18)).mean() == pytest.approx(3, rel=0.1)
    assert found.time.weighted(alpha**4).mean() == pytest.approx(15, abs=0.15)


def test_units_are_kept():
    volts, microvolts = (spectrum(BURST * unit, 200, band=(5, 20)) for unit in (1e-6, 1))
    assert_allclose(volts.amplitude * 1e6, microvolts.amplitude, atol=1e-3)


def test_blocks_leave_no_seams(monkeypatch):
    whole = spectrum(BURST, 200, band=(5, 20))
    monkeypatch.setattr(fourier_grid, "_BLOCK_PERIODS", 8)
    reports = []
    pieces = spectrum(BURST, 200, band=(5, 20), progress=reports.append)
    assert (whole.blocks, pieces.blocks, max(reports)) == (1, 2, 1)
    assert_allclose(pieces.amplitude, whole.amplitude, atol=0.15)


def test_a_gap_keeps_its_place():
    found = spectrum(
        np.where((TIME >= 2) & (TIME < 4), np.nan, BURST), 200, band=(5, 20)
    ).to_xarray()
    assert found.time[found.observed == 0].mean() == pytest.approx(3, abs=0.01)
    assert found.time.weighted(found.amplitude.sel(frequency=10) ** 4).mean() == pytest.approx(
        15, abs=0.15
    )


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (BURST, {}, "states no sampling rate"),
        (BURST, {"fs": 200, "band": (5, 150)}, "between 0 and 100 Hz"),
        (BURST, {"fs": 200, "bins": 101}, "even number"),
        (BURST, {"fs": 200, "window": 1, "bins": 6000}, "over the limit"),
        (BURST, {"fs": 200, "prior": "l1"}, "choose from group, low-rank"),
        (np.ones(500), {"fs": 200}, "is flat"),
    ],
)
def test_refusals(signal, options, message):
    with pytest.raises(ValueError, match=message):
        spectrum(signal, **options)
