"""Tables of trials, and the spikes that go with them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from workbench.readers import _cells
from workbench.readers._formats import File, open_table
from workbench.readers._sheet import Sheet
from workbench.readers._table import Table

TRIAL = re.compile(r"(.*\.)?trials?[ _.]?(n|no\.?|nr|num|number|id|idx|index|#)?", re.I)
TIME = re.compile(r"(.*\.)?(spike[ _.]?)?(t|times?|timestamps?)([ _]*[\[(]?(m?s|sec)[\])]?)?", re.I)


def read_trials(
    file: File,
    correct: str,
    rt: str | None = None,
    by: Sequence[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the named columns, one row a trial, under the names as they are given here.

    `correct` becomes 1, 0 or NaN, `rt` positive numbers or NaN, and the `by` columns text.
    If the file numbers its trials, those numbers are the index, named "trial".
    """
    table = open_table(file, [correct], sheet, encoding)
    return trials_in(table, correct, rt, by)


def trials_in(table: Table, correct: str, rt: str | None, by: Sequence[str]) -> pd.DataFrame:
    roles = [(name, _cells.labels) for name in ([by] if isinstance(by, str) else by)]
    roles.append((correct, _cells.outcomes))
    if rt is not None:
        roles.append((rt, _cells.reaction_times))
    indices = [table.find(name) for name, _ in roles]
    if len(set(indices)) < len(indices):
        twice = table.names[max(indices, key=indices.count)]
        raise ValueError(f"{table.source}: {twice!r} is asked for twice; give it one role.")
    # A missed trial would still have its subject, number or stimulus.
    only_measured = not by and len(indices) == len(table.names)
    columns = table.columns(indices, keep_blank_rows=only_measured)
    values = {name: read(column) for (name, read), column in zip(roles, columns, strict=True)}
    _check_lengths(table, values)
    if np.isnan(values[correct]).all():
        raise ValueError(f"{table.source}: {correct!r} holds no outcomes; choose another column.")
    trials = pd.DataFrame(values)
    numbered = _named(table, TRIAL)
    if numbered is not None and numbered not in indices:
        (column,) = table.columns([numbered], keep_blank_rows=False)
        numbers = _trial_numbers(_cells.tidy(cell) for _, cell in column)
        if len(numbers) == len(trials):
            trials.index = pd.Index(numbers, name="trial")
    return trials


def read_spikes(file: File, *, encoding: str | None = None) -> np.ndarray | pd.DataFrame:
    """Read a trials x bins matrix of counts, or a data frame of (trial, time) rows.

    Rows are known by their headings, or by there being just two columns. Further columns, such
    as the subject, are kept as text.
    """
    return spikes_in(open_table(file, encoding=encoding))


def spikes_in(table: Table) -> np.ndarray | pd.DataFrame:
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
            _check_lengths(table, counts)
            return np.column_stack(list(counts.values()))
        if matrix is None and table.names != ["1", "2"]:
            raise ValueError(
                f"{table.source} has the columns {table.listing()}; call them 'trial' and 'time'."
            )
        rows = {
            "trial": _trial_numbers(_cells.labels(columns[0])),
            "time": _cells.numbers(columns[1]),
        }
        return pd.DataFrame(rows)
    columns = table.columns(range(len(table.names)), keep_blank_rows=False)
    rows = {
        "trial": _trial_numbers(_cells.labels(columns[trial])),
        "time": _cells.numbers(columns[time]),
    }
    _check_lengths(table, rows)
    for index, (name, column) in enumerate(zip(table.names, columns, strict=True)):
        if index not in (trial, time) and name not in rows:
            cells = np.array([_cells.tidy(cell) for _, cell in column], dtype=object)
            if len(cells) == len(rows["trial"]):
                rows[name] = cells
    return pd.DataFrame(rows)


def _trial_numbers(labels: Iterable[str]) -> np.ndarray:
    """Trials match by their text, so "7.0", "07" and "7,00e+00" are all spelled "7"."""

    def plain(label: str) -> str:
        number = re.fullmatch(r"\d+([.,]\d*)?(e\+?\d\d?)?", label)
        return _cells.tidy(float(label.replace(",", "."))) if number else label

    return np.array([plain(label) for label in labels], dtype=object)


def _named(table: Table, pattern: re.Pattern[str]) -> int | None:
    return next((i for i, name in enumerate(table.names) if pattern.fullmatch(name)), None)


def _check_lengths(table: Table, values: dict[str, np.ndarray]) -> None:
    lengths = {len(column): name for name, column in values.items()}
    if len(lengths) != 1:
        found = " and ".join(f"{length} in {name!r}" for length, name in lengths.items())
        raise ValueError(
            f"{table.source} has {found or 'no'} values; save columns of one length, "
            "with NaN where a value is missing."
        )
