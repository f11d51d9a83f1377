"""One channel of a recording, with its rate and unit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers._formats.detect import File, open_table
from workbench.readers._formats.mne import RawChannels, is_raw
from workbench.readers._recordings.time_columns import TimeColumns, is_time
from workbench.readers._recordings.timeline import (
    Timeline,
    lay_out,
    report_gaps,
    sample_range,
    sampling_rate,
)
from workbench.readers._tables.arrays import frame_table, vector
from workbench.readers._tables.cells import numbers
from workbench.readers._tables.channels import Channels
from workbench.readers._tables.table import Table


@dataclass(frozen=True, eq=False)
class Recording:
    """A channel as its file has it.

    Attributes:
        samples: (M,) floats in the file's unit, NaN where a sample is missing.
        fs: the sampling rate in Hz.
        unit: such as "uV", or "" if the file states none.
        channel: the channel's name in the file.
        start: the time of `samples[0]`, in seconds from the file's first sample.
    """

    samples: np.ndarray = field(repr=False)
    fs: float
    unit: str = ""
    channel: str = ""
    start: float = 0.0


def read_recording(
    file: File,
    channel: str | None = None,
    fs: float | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read one channel, by name or by number from 1; the only one need not be named.

    The rate and the gaps come from the file's header, time stamps and sample counter, so `fs` is
    needed only if those give no rate. `start` and `stop` are in seconds from the first sample.
    """
    wanted = [str(channel)] if channel else []
    return _recording_in(open_table(file, wanted, sheet, encoding), channel, fs, start, stop)


def as_recording(
    signal: Any, channel: str | None, fs: float | None, start: float | None, stop: float | None
) -> Recording:
    """One channel of what a caller holds: a vector, a data frame, a `Recording` or a `Raw`."""
    if isinstance(signal, str | PathLike):
        raise ValueError("signal is a file's name; give readers.read_recording(file, channel).")
    if is_raw(signal):
        return _recording_in(RawChannels("signal", signal), channel, fs, start, stop)
    if isinstance(signal, pd.Series) and _tells_time(signal.index):
        signal = signal.to_frame(signal.name if isinstance(signal.name, str) else "signal")
    if isinstance(signal, pd.DataFrame):
        if _tells_time(signal.index):
            dated = signal.index.dtype.kind in "mM"
            signal = signal.rename_axis("time" if dated else signal.index.name or "time")
            signal = signal.reset_index(allow_duplicates=True)
        return _recording_in(frame_table("signal", signal), channel, fs, start, stop)
    if channel is not None:
        raise ValueError("channel names a column of a data frame; leave it out for one series.")
    given = signal if isinstance(signal, Recording) else Recording(signal, math.nan)
    rate = sampling_rate("signal", given.fs, fs)
    samples = numbers(vector("signal", given.samples))
    first, last = sample_range("signal", len(samples), rate, start, stop, given.start)
    zero = given.start + first / rate
    return Recording(samples[first:last], rate, given.unit, given.channel, zero)


def _tells_time(index: pd.Index) -> bool:
    return index.dtype.kind in "mMf" or is_time(str(index.name))


def _recording_in(
    table: Table, channel: str | None, fs: float | None, start: float | None, stop: float | None
) -> Recording:
    clocks = TimeColumns(table)
    signals = [i for i in table.signals() if i not in clocks and i not in clocks.events]
    index = _chosen(table, signals, channel)
    # Had a sample been lost, a column of times or indices would still have its entry.
    keep_blank_rows = len(signals) == len(table.names)
    (column,) = table.columns([index], keep_blank_rows=keep_blank_rows)
    if clocks.is_axis(index):
        raise ValueError(
            f"{column.where} is the time axis, not a signal; "
            + (f"choose from {table.listing(signals)}." if signals else "the file has none.")
        )
    samples = numbers(column)
    if (blank := np.isnan(samples)).all():
        raise ValueError(f"{column.where} holds no samples; choose another channel.")
    source, stated, rows = table.source, table.rate(index), len(samples)
    if isinstance(table, Channels):
        timeline = Timeline(source, samples, sampling_rate(source, stated, fs), table.places(index))
        report_gaps(timeline, "its records' onsets")
    else:
        clocks.times = [other for other in clocks.times if other != index]
        stamps, counter = (
            clocks.stamps(rows, keep_blank_rows),
            clocks.counter(rows, keep_blank_rows),
        )
        notes = (
            clocks.event_rows(rows, keep_blank_rows) if stamps and blank.any() else blank & False
        )
        timeline = lay_out(source, samples, stated, fs, stamps, counter, notes)
    if timeline.fs < 20 and re.fullmatch(r"RAW_(TP|AF)\d+", table.names[index]):
        raise ValueError(
            f"{column.where} keeps only {timeline.fs:.3g} of the headset's samples a second, so "
            "its rhythms are lost; record with Mind Monitor's interval set to Constant."
        )
    samples, first = timeline.between(start, stop)
    return Recording(samples, timeline.fs, table.unit(index), table.names[index], first)


def _chosen(table: Table, signals: list[int], channel: str | None) -> int:
    if channel is None:
        if len(signals) == 1:
            return signals[0]
        if not signals:
            raise ValueError(
                f"{table.source} has no signal, only {table.listing()}; if one of those is, "
                "name it (--channel)."
            )
        raise ValueError(
            f"{table.source} has {len(signals)} signals; "
            f"name one (--channel) from {_choices(table, signals)}."
        )
    name = str(channel).strip()
    found = table.matches(name)
    if not found and name.isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    if len(found) > 1:
        raise ValueError(
            f"{table.source} has {len(found)} {table.noun}s that match {name!r}; "
            f"choose one (--channel) from {_choices(table, found)}."
        )
    return table.find(name)


def _choices(table: Table, indices: list[int]) -> str:
    """The names, with their numbers if the names alone cannot tell them apart."""
    if len({table.names[i] for i in indices}) == len(indices):
        return table.listing(indices)
    return ", ".join(f"{i + 1} ({table.names[i]!r})" for i in indices) + ", by its number"
