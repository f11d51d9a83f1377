"""The spikes that go with a table of trials."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.readers._formats.detect import File, open_table
from workbench.readers._tables.cells import Column, counts, labels, numbers, trial_numbers
from workbench.readers._tables.sheet import Sheet
from workbench.readers._tables.table import Table, check_lengths
from workbench.readers._trials.other_rows import TRIAL

TIME = re.compile(r"(.*\.)?(spike[ _.]?)?(t|times?|timestamps?)([ _]*[\[(]?(m?s|sec)[\])]?)?", re.I)


@dataclass(frozen=True, eq=False)
class Raster:
    """(N, bins) counts, and the (N,) trial numbers beside them if the file has any."""

    counts: np.ndarray
    numbers: np.ndarray | None


def read_spikes(file: File, *, encoding: str | None = None) -> np.ndarray | pd.DataFrame:
    """Read a trials x bins matrix of counts, or a data frame of (trial, time) rows.

    Rows are known by their headings, or by there being just two columns. Further columns, such
    as the subject, are kept as text.
    """
    spikes = open_spikes(file, encoding)
    return spikes.counts if isinstance(spikes, Raster) else spikes


def open_spikes(file: File, encoding: str | None) -> Raster | pd.DataFrame:
    # Bins may be headed by numbers, so that only this word shows the header.
    return spikes_in(open_table(file, ["trial"], encoding=encoding))


def spikes_in(table: Table) -> Raster | pd.DataFrame:
    if isinstance(table, Sheet):
        table = table.loaded()
    trial, time = _named(table, TRIAL), _named(table, TIME)
    if trial is not None and time is not None:
        return _named_events(table, trial, time)
    matrix = table.matrix()
    if matrix is None:
        bins = [i for i, name in enumerate(table.names) if name and i != trial]
        columns = table.columns(bins, keep_blank_rows=trial is None)
    else:
        columns = [
            Column(f"{table.source}, column {j}", cells) for j, cells in enumerate(matrix.T, 1)
        ]
    if len(columns) != 2 or trial is not None:
        return _raster(table, columns, trial if matrix is None else None)
    if matrix is None and table.names != ["1", "2"]:
        raise ValueError(
            f"{table.source} has the columns {table.listing()}; call them 'trial' and 'time'."
        )
    return pd.DataFrame(_events(*columns))


def _raster(table: Table, bins: list[Column], trial: int | None) -> Raster:
    by_bin = {f"column {j}": counts(column) for j, column in enumerate(bins, 1)}
    check_lengths(table, by_bin)
    trials = None
    if trial is not None:
        trials = trial_numbers(table.columns([trial], keep_blank_rows=False)[0].texts())
    return Raster(np.column_stack(list(by_bin.values())), trials)


def _events(trial: Column, time: Column) -> dict[str, np.ndarray]:
    return {"trial": trial_numbers(labels(trial)), "time": numbers(time)}


def _named_events(table: Table, trial: int, time: int) -> pd.DataFrame:
    """A row for each spike, with the table's other columns as text."""
    columns = table.columns(range(len(table.names)), keep_blank_rows=False)
    rows = _events(columns[trial], columns[time])
    check_lengths(table, rows)
    for index, (name, column) in enumerate(zip(table.names, columns, strict=True)):
        other = index not in (trial, time) and name not in rows
        if other and len(texts := column.texts()) == len(rows["trial"]):
            rows[name] = texts
    return pd.DataFrame(rows)


def _named(table: Table, pattern: re.Pattern[str]) -> int | None:
    return next((i for i, name in enumerate(table.names) if pattern.fullmatch(name)), None)
