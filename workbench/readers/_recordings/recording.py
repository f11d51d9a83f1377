"""One channel of a recording, with its rate and unit."""

import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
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
        bad: (start, stop) in such seconds, for each stretch that is NaN because the file
            annotates it as bad.
    """

    samples: np.ndarray = field(repr=False)
    fs: float
    unit: str = ""
    channel: str = ""
    start: float = 0.0
    bad: tuple[tuple[float, float], ...] = field(default=(), repr=False)


def read_recording(
    file: File,
    channel: str | None = None,
    fs: float | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    keep_bad: bool = False,
) -> Recording:
    """Read one channel, by name or by number from 1; the only one need not be named.

    The rate and the gaps come from the file's header, time stamps and sample counter, so `fs` is
    needed only if those give no rate. `start` and `stop` are in seconds from the first sample.
    Stretches that the file annotates as bad are missing, with a warning, unless `keep_bad`.
    A table's channel number counts every column, those of times included.

    A time stamp's unit comes from its heading, from its being a date since 1970, or from the stated
    rate. Failing those, it is seconds if that makes the rate over 5 Hz, and a smaller unit if not.
    Without headings, the first column and the last two are recognised by what they hold.

    A sample whose stamp or count cannot be read is placed next after the row before; a column with
    over 5% of such cells is not used. Rows written twice, totals, and rows that only name an event
    are left out. A file that runs backwards is read from its end.
    """
    table = open_table(file, [str(channel)] if channel else [], sheet, encoding)
    return _recording_in(table, channel, fs, start, stop, keep_bad)


def as_recording(
    signal: Any,
    channel: str | None,
    fs: float | None,
    start: float | None,
    stop: float | None,
    keep_bad: bool = False,
) -> Recording:
    """One channel of what a caller holds: a vector, a data frame, a `Recording` or a `Raw`."""
    if isinstance(signal, str | PathLike):
        raise ValueError("signal is a file's name; give readers.read_recording(file, channel).")
    if is_raw(signal):
        return _recording_in(RawChannels("signal", signal), channel, fs, start, stop, keep_bad)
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
    return Recording(samples[first:last], rate, given.unit, given.channel, zero, given.bad)


def _tells_time(index: pd.Index) -> bool:
    return index.dtype.kind in "mMf" or is_time(str(index.name))


def _recording_in(
    table: Table,
    channel: str | None,
    fs: float | None,
    start: float | None,
    stop: float | None,
    keep_bad: bool = False,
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
    source = table.source
    stated = table.rate(index)
    rows = len(samples)
    if isinstance(table, Channels):
        timeline = Timeline(source, samples, sampling_rate(source, stated, fs), table.places(index))
        report_gaps(timeline, "its records' onsets")
    else:
        clocks.times = [other for other in clocks.times if other != index]
        stamps = clocks.stamps(rows, keep_blank_rows)
        counter = clocks.counter(rows, keep_blank_rows)
        notes = (
            clocks.event_rows(rows, keep_blank_rows) if stamps and blank.any() else blank & False
        )
        samples[clocks.labelled] = np.nan
        timeline = lay_out(source, samples, stated, fs, stamps, counter, notes)
    if timeline.fs < 20 and re.fullmatch(r"RAW_(TP|AF)\d+", table.names[index]):
        raise ValueError(
            f"{column.where} keeps only {timeline.fs:.3g} of the headset's samples a second, so "
            "its rhythms are lost; record with Mind Monitor's interval set to Constant."
        )
    samples, first = timeline.between(start, stop)
    recording = Recording(samples, timeline.fs, table.unit(index), table.names[index], first)
    if isinstance(table, Channels) and not keep_bad:
        return _without_bad(recording, table.bad_spans(index), column.where)
    return recording


def covered(recording: Recording, spans: Iterable[tuple[float, float]]) -> np.ndarray:
    """(M,) whether each sample lies in one of these (start, stop), in the file's seconds."""
    inside = np.zeros(len(recording.samples), bool)
    for span in spans:
        ends = np.rint((np.array(span) - recording.start) * recording.fs)
        inside[slice(*ends.clip(0, len(inside)).astype(int))] = True
    return inside


def runs(mask: np.ndarray) -> np.ndarray:
    """(R, 2): where each run of True starts and stops."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _without_bad(recording: Recording, spans: list[tuple[float, float]], where: str) -> Recording:
    if not (bad := covered(recording, spans)).any():
        return recording
    remedy = "--keep-artefacts (in read_recording, keep_bad=True)"
    if np.isnan(samples := np.where(bad, np.nan, recording.samples)).all():
        raise ValueError(f"{where} is annotated as bad throughout; to use it, give {remedy}.")
    stretches = recording.start + runs(bad) / recording.fs
    warnings.warn(
        f"{where}: {round(bad.sum() / recording.fs, 3):,.9g} s in {len(stretches):,} stretch(es), "
        f"first at {stretches[0, 0]:g} s, are annotated as bad. They are left out, unless you "
        f"give {remedy}.",
        stacklevel=4,
    )
    return replace(recording, samples=samples, bad=tuple(map(tuple, stretches.tolist())))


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
