import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from workbench import Estimate

DAYS = pd.date_range("2021-03-26", periods=5, name="day")
INDEXES = [
    DAYS,
    DAYS.tz_localize("Europe/Berlin"),
    DAYS.tz_localize("UTC"),
    DAYS.tz_localize("+05:30"),
    pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/London"),
    pd.DatetimeIndex(np.array([1, 2, 3, 5, 10**18], "M8[ns]")),
    pd.Index(DAYS.date),
    pd.period_range("1871", periods=5, freq="Y"),
    pd.period_range("1500Q1", periods=5, freq="Q-MAR", name="quarter"),
    pd.period_range("2020-01-01", periods=5, freq="W"),
    pd.timedelta_range(0, periods=5, freq="250ms"),
    pd.Index([1871, 1872, 1873, 1875, 1876], name=3),
    pd.Index(list("abcdé")),
    pd.MultiIndex.from_arrays([list("aabbb"), DAYS.tz_localize("UTC")]),
]


def through_a_file(estimate, folder):
    estimate.to_xarray().to_netcdf(folder / "estimate.nc", engine="h5netcdf")
    return Estimate.from_xarray(xr.load_dataset(folder / "estimate.nc", engine="h5netcdf"))


@pytest.mark.parametrize("index", INDEXES)
def test_the_index_survives_netcdf(index, tmp_path):
    back = through_a_file(Estimate(np.zeros(5), index=index), tmp_path).index
    pd.testing.assert_index_equal(back, index)
    assert getattr(back, "freq", None) == getattr(index, "freq", None)


def test_every_array_survives_netcdf(tmp_path):
    draws = np.random.default_rng(0).normal(size=(2, 7, 5))
    extra = {"jump": draws[0, 0], "gain": draws[0, 1, :, None]}
    given = Estimate(np.zeros(5), draws=draws, quantiles=np.sort(draws[0], 0), per_time=extra)
    back = through_a_file(given, tmp_path)
    assert back.index is None
    assert np.array_equal(back.draws, draws[..., None])
    assert np.array_equal(back.quantiles, given.quantiles)
    np.testing.assert_equal(back.per_time, extra)


def test_arviz_gets_the_states():
    draws = np.random.default_rng(0).normal(size=(2, 7, 5, 1))
    states = Estimate(np.zeros(5), draws=draws, index=DAYS).to_arviz()["posterior"]["states"]
    assert states.dims == ("chain", "draw", "time", "component")
    assert np.array_equal(states, draws)
    assert np.array_equal(states.time, DAYS)


def test_intervals_follow_a_skewed_posterior():
    law = stats.gamma(2)
    quantiles = law.ppf((np.arange(200) + 0.5) / 200)[:, None]
    draws = law.rvs((2, 50_000, 1), random_state=0)
    for given in ({"quantiles": quantiles}, {"draws": draws}):
        ends = Estimate([law.mean()], [law.std()], **given).interval(0.9)
        assert np.ravel(ends) == pytest.approx(law.interval(0.9), rel=0.02)
    assert np.ravel(Estimate([1], [2]).interval()) == pytest.approx(stats.norm(1, 2).interval(0.95))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"draws": np.zeros((100, 5, 1))}, r"give \(chain, draw, 5, 1\)"),
        ({"quantiles": np.zeros((5, 9))}, r"give \(level, 5, 1\)"),
        ({"per_time": {"jump": np.zeros(4)}}, "per_time"),
        ({"index": DAYS[:3]}, "3 labels for 5 times"),
    ],
)
def test_wrong_shapes_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        Estimate(np.zeros(5), **given)
