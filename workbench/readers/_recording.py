"""One channel of a recording, with its rate and unit."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from workbench.readers._cells import numbers
from workbench.readers._channels import Channels
from workbench.readers._formats import File, open_table
from workbench.readers._table import Table
from workbench.readers._time_columns import TimeColumns
from workbench.readers._timeline import Timeline, lay_out, report_gaps, sampling_rate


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
    return recording_in(open_table(file, wanted, sheet, encoding), channel, fs, start, stop)


def recording_in(
    table: Table, channel: str | None, fs: float | None, start: float | None, stop: float | None
) -> Recording:
    clocks = TimeColumns(table)
    signals = [i for i in table.signals() if i not in clocks and i not in clocks.events]
    index = _chosen(table, signals, channel)
    # Had a sample been lost, a column of times or indices would still have its entry.
    keep_blank_rows = len(signals) == len(table.names)
    (column,) = table.columns([index], keep_blank_rows=keep_blank_rows)
    if index in clocks.times:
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
        stamps = clocks.stamps(rows, keep_blank_rows)
        counter = None if index in clocks else clocks.counter(rows, keep_blank_rows)
        notes = clocks.noted(rows, keep_blank_rows) if stamps and blank.any() else blank & False
        timeline = lay_out(source, samples, stated, fs, stamps, counter, notes)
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
