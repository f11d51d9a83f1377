"""One channel of a recording, with its rate and unit."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from workbench.readers._cells import numbers
from workbench.readers._formats import File, open_table
from workbench.readers._table import Table


@dataclass(frozen=True, eq=False)
class Recording:
    """A channel as its file has it.

    Attributes:
        samples: (M,) floats in the file's unit, NaN where a sample is missing.
        fs: the sampling rate in Hz.
        unit: such as "uV", or "" if the file states none.
        channel: the channel's name in the file.
    """

    samples: np.ndarray = field(repr=False)
    fs: float
    unit: str = ""
    channel: str = ""


def read_recording(
    file: File,
    channel: str | None = None,
    fs: float | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Read one channel, which need not be named if it is the only one.

    `fs` is needed only if the file states no sampling rate, and may not contradict one.
    """
    table = open_table(file, [channel] if channel else [], sheet, encoding)
    return recording_in(table, channel, fs)


def recording_in(table: Table, channel: str | None, fs: float | None) -> Recording:
    signals = table.signals()
    if channel is None and len(signals) != 1:
        raise ValueError(
            f"{table.source} has {len(signals)} signals; "
            f"name one (--channel) from {table.listing(signals or None)}."
        )
    index = signals[0] if channel is None else table.find(channel)
    rate = sampling_rate(table.source, table.rate(index), fs)
    # Had a sample been lost, a column of times or indices would still have its entry.
    (column,) = table.columns([index], keep_blank_rows=len(signals) == len(table.names))
    samples = numbers(column)
    if np.isnan(samples).all():
        raise ValueError(f"{column.where} holds no samples; choose another channel.")
    return Recording(samples, rate, table.unit(index), table.names[index])


def sampling_rate(source: str, stated: float | None, given: float | None) -> float:
    if given is not None and not 0 < given < math.inf:
        raise ValueError(f"fs is {given:g}; give the sampling rate as a positive number of Hz.")
    if stated is None or not 0 < stated < math.inf:
        if given is None:
            raise ValueError(f"{source} states no sampling rate; give it in Hz (--fs).")
        return float(given)
    if given is not None and not math.isclose(given, stated, rel_tol=1e-4):
        raise ValueError(
            f"{source} states a sampling rate of {stated:g} Hz, not {given:g}; leave out --fs."
        )
    return stated
