"""A pandas index as coordinates that netCDF can hold, and back.

netCDF knows neither time zones nor periods. An aware time is stored in UTC and a period as its
start, with the zone or the period's length in an attribute.
"""

from __future__ import annotations

import contextlib
import datetime
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr


def coordinates(index: pd.Index) -> dict[str, Any]:
    """`time`, and for a MultiIndex `time_level_0` and so on beside it."""
    if not isinstance(index, pd.MultiIndex):
        return {"time": _stored(index)}
    levels = {f"time_level_{n}": _stored(index.get_level_values(n)) for n in range(index.nlevels)}
    return {"time": ("time", np.arange(len(index)), {"levels": index.nlevels}), **levels}


def index_of(dataset: xr.Dataset) -> pd.Index | None:
    if "time" not in dataset.coords:
        return None
    if count := dataset["time"].attrs.get("levels"):
        levels = [_restored(dataset[f"time_level_{n}"]) for n in range(count)]
        return pd.MultiIndex.from_arrays(levels)
    return _restored(dataset["time"])


def _stored(index: pd.Index) -> tuple[str, np.ndarray, dict[str, str]]:
    attrs = {} if index.name is None else {"index_name": json.dumps(index.name, default=str)}
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.PeriodIndex):
        attrs["period"] = index.freqstr
        index = pd.DatetimeIndex(_starts(index))
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
        attrs["dates_only"] = "true"
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        attrs["resolution"] = index.unit
        attrs |= {"frequency": index.freqstr} if index.freq else {}
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        attrs["time_zone"] = _zone_name(index.tz)
        index = index.tz_convert(None)
    values = index.to_numpy()
    if values.dtype.kind == "M" and not 1677 < index.min().year <= index.max().year < 2262:
        # xarray reads no date back from beyond the range of nanoseconds.
        values = np.datetime_as_string(values)
        attrs["dates_as_text"] = "true"
    return "time", values if values.dtype.kind in "biufmM" else values.astype(str), attrs


def _starts(periods: pd.PeriodIndex) -> np.ndarray:
    try:
        return periods.to_timestamp().to_numpy()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 makes nanoseconds, which begin in 1677
        return periods.asfreq("s", how="start").asi8.view("datetime64[s]")


def _zone_name(zone: datetime.tzinfo) -> str:
    if (offset := zone.utcoffset(None)) is not None and not hasattr(zone, "key"):
        return str(datetime.timezone(offset))
    # dateutil names a zone by its file.
    return str(zone).removesuffix("')").rpartition("zoneinfo/")[2].removeprefix("tzfile('")


def _restored(coordinate: xr.DataArray) -> pd.Index:
    attrs = coordinate.attrs
    index: Any = pd.Index(coordinate.values)
    if "dates_as_text" in attrs:
        index = pd.Index(coordinate.values.astype(str).astype("datetime64"))
    if "resolution" in attrs:
        index = index.as_unit(attrs["resolution"])
    if "time_zone" in attrs:
        index = index.tz_localize("UTC").tz_convert(attrs["time_zone"])
    if "frequency" in attrs:
        # Not after a selection of times, nor if the name leaves out a calendar of holidays.
        with contextlib.suppress(ValueError):
            index = type(index)(index, freq=attrs["frequency"])
    if "period" in attrs:
        index = pd.PeriodIndex(index, freq=attrs["period"])
    if "dates_only" in attrs:
        index = pd.Index(index.date)
    name = json.loads(attrs.get("index_name", "null"))
    return index.rename(tuple(name) if isinstance(name, list) else name)
