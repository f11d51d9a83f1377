"""Data as statisticians bring them: masked, labelled, or the wrong way round."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from workbench import Problem, priors, solve
from workbench.measurements import Binomial, Fourier, Gaussian, Poisson, Spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("2020-01-01", periods=4)
SERIES = pd.Series([1.0, 0, 1, 1], DAYS)
LATER = SERIES.shift(1, freq="D")
MASKED = np.ma.array([5, 99, 5], mask=[0, 1, 0])


@pytest.mark.parametrize(
    "y",
    [
        MASKED,
        list(MASKED),
        list(MASKED[:, None]),
        [[each] for each in MASKED],
        np.array([5, np.ma.masked, 5], object),
        (5, None, 5),
        [5, pd.NA, 5],
        pd.Series([5, None, 5], dtype="Int64"),
        pd.Series([5, pd.NA, 5], dtype=object),
        pd.DataFrame({"a": [5, None, 5]}, dtype="Float64"),
    ],
)
def test_what_is_masked_is_missing(y):
    assert_array_equal(Gaussian(y).y.ravel(), [5, np.nan, 5])


def test_a_masked_parameter_is_refused():
    with pytest.raises(ValueError, match=r"offset\[1, 0\] is nan"):
        Gaussian([1, 2, 3], offset=list(MASKED[:, None]))


@pytest.mark.parametrize(
    "dates", [DAYS, DAYS.to_period(), DAYS.tz_localize("UTC"), DAYS.astype(str), DAYS - DAYS[0]]
)
def test_a_date_column_is_named(dates):
    with pytest.raises(ValueError, match=r"column 'when' of y .* set_index\('when'\)"):
        Gaussian(pd.DataFrame({"sales": [1, 2, 3, 4], "when": dates}))


@pytest.mark.parametrize("dates", [DAYS, DAYS.to_numpy(), pd.Series(DAYS), list(DAYS.to_numpy())])
def test_dates_are_not_data(dates):
    with pytest.raises(ValueError, match="real numbers"):
        Gaussian(dates)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gaussian(SERIES, gain=[2, 4, 1, 3]), r"shape \(4, 1, 1\)"),
        (lambda: Poisson(SERIES, gain=SERIES), r"\(N, 1, 1\)"),
        (lambda: Gaussian(np.ones((2, 100))), "time goes first"),
        (lambda: Gaussian(pd.DataFrame({"Year": [1, 2, 3], "y": 0})), "'Year' of y looks like"),
        (lambda: Gaussian(SERIES[::-1]), "sort_index"),
        (lambda: Gaussian(pd.Series([1, 2], ["2020-02", "2020-01"])), "sort_index"),
        (lambda: Gaussian(pd.Series([1, 2], pd.Index([2021, 2020], name="Year"))), "sort_index"),
        (lambda: Gaussian(pd.concat({"a": SERIES, "b": SERIES})), "stacks several series"),
        (lambda: Gaussian(xr.DataArray(np.ones((2, 3)), dims=("site", "time"))), "second axis"),
    ],
)
def test_likely_mistakes_warn_at_the_users_line(make, message):
    with pytest.warns(UserWarning, match=message) as caught:
        make()
    assert caught[0].filename == __file__


def test_a_sorted_column_does_not_pair_with_an_unsorted_one():
    column = pd.Series([3.0, 1.0, 2.0])
    with pytest.raises(ValueError, match="row 0 is 0 in one and 1 in the other"):
        Gaussian(column) + Poisson(column.sort_values())
    both = Gaussian(column.sort_values()) + Poisson(column.sort_values())
    assert list(Problem(both, priors.Gaussian()).index) == [1, 2, 0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Gaussian(SERIES) + Binomial(LATER),
        lambda: sum([Gaussian(SERIES.to_numpy()), Gaussian(SERIES), Binomial(LATER[:3])]),
        lambda: Gaussian(SERIES).replace(variance=2) + Spikes(LATER.to_frame(), 0.1),
        lambda: Poisson(SERIES, exposure=LATER + 1),
        lambda: Gaussian(SERIES).replace(offset=LATER.to_frame()),
    ],
)
def test_different_indexes_are_refused(make):
    with pytest.raises(ValueError, match="indexes: row 0 is 2020-01-01 in one and 2020-01-02"):
        make()


def test_the_index_is_kept():
    plain = Binomial(SERIES.reset_index(drop=True))
    problem = Problem(plain + Gaussian(SERIES).replace(gain=2), priors.Gaussian())
    spikes = Spikes(SERIES.to_frame(), 0.1).replace(offset=1.0)
    for each in (
        problem.replace(transition=0.5),
        problem.simulate(np.random.default_rng(0))[0],
        pickle.loads(pickle.dumps(problem)),
        problem.replace(measurement=spikes),
        problem.replace(measurement=Gaussian(SERIES.to_xarray())),
    ):
        assert each.index.equals(DAYS)
    assert_array_equal(solve(problem, "fis").to_xarray()["time"], DAYS)


def test_other_data_bring_their_own_index():
    def index(measurement):
        return Problem(measurement, priors.Gaussian()).index

    assert index(Gaussian([1, 2])) is None
    assert index(Gaussian(SERIES).replace(y=[1, 2])) is None
    assert index(Gaussian(SERIES).replace(y=LATER)).equals(LATER.index)
    assert index(Fourier(SERIES, 3, 4)).equals(DAYS[::3])
    assert index(Gaussian(np.ones((4, 4)), offset=SERIES)) is None  # over channels, not times
