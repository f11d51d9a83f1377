"""The spikes that go with a table of trials."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.readers import _cells
from workbench.readers._formats import File, open_table
from workbench.readers._other_rows import TRIAL
from workbench.readers._sheet import Sheet
from workbench.readers._table import Table, check_lengths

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
    if trial is None or time is None:
        matrix = table.matrix()
        if matrix is None:
            bins = [i for i, name in enumerate(table.names) if name and i != trial]
            columns = table.columns(bins, keep_blank_rows=trial is None)
        else:
            columns = [
                _cells.Column(f"{table.source}, column {j}", cells)
                for j, cells in enumerate(matrix.T, 1)
            ]
        if len(columns) != 2 or trial is not None:
            counts = {f"column {j}": _cells.counts(column) for j, column in enumerate(columns, 1)}
            check_lengths(table, counts)
            numbers = None
            if trial is not None and matrix is None:
                (column,) = table.columns([trial], keep_blank_rows=False)
                numbers = _cells.trial_numbers(_cells.tidy(cell) for _, cell in column)
            return Raster(np.column_stack(list(counts.values())), numbers)
        if matrix is None and table.names != ["1", "2"]:
            raise ValueError(
                f"{table.source} has the columns {table.listing()}; call them 'trial' and 'time'."
            )
        rows = {
            "trial": _cells.trial_numbers(_cells.labels(columns[0])),
            "time": _cells.numbers(columns[1]),
        }
        return pd.DataFrame(rows)
    columns = table.columns(range(len(table.names)), keep_blank_rows=False)
    rows = {
        "trial": _cells.trial_numbers(_cells.labels(columns[trial])),
        "time": _cells.numbers(columns[time]),
    }
    check_lengths(table, rows)
    for index, (name, column) in enumerate(zip(table.names, columns, strict=True)):
        if index not in (trial, time) and name not in rows:
            cells = np.array([_cells.tidy(cell) for _, cell in column], dtype=object)
            if len(cells) == len(rows["trial"]):
                rows[name] = cells
    return pd.DataFrame(rows)


def _named(table: Table, pattern: re.Pattern[str]) -> int | None:
    return next((i for i, name in enumerate(table.names) if pattern.fullmatch(name)), None)
