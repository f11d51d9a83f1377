"""The order of trials within each curve: sorted by a column on request, and otherwise checked."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.readers._tables.cells import Column, numbers
from workbench.readers._trials.other_rows import TRIAL, Field

_BLOCK = re.compile(r".*(block|session|run|day|phase|stage|rep|cycle)", re.I)
_CLOCK = re.compile(r"(.*[ _.])?(time ?stamp|date|date ?time|onset|started|elapsed)|time", re.I)
_SUBJECT = re.compile(
    r"(sub(j|ject)?|participant|animal|mouse|rat|monkey)"
    r"[ _.]?((private |public )?id|no|nr|num|number|name|code)?",
    re.I,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def sorting(curves: np.ndarray, columns: Sequence[Column]) -> np.ndarray:
    """The permutation that sorts each curve by `columns`, within the places that it holds."""
    keys = [_key(column) for column in columns]
    for key, column in zip(keys, columns, strict=True):
        column.require(
            ~np.isnan(key),
            "does not say which trial this is; number every trial, or choose rows (--where)",
        )
    columns[-1].require(
        ~pd.MultiIndex.from_arrays([curves, *keys]).duplicated(),
        "occurs twice in one curve, so the order is unclear; tell subjects apart (--by), choose "
        "rows (--where), or name the block first (--trial block --trial trial)",
    )
    order = np.empty(len(curves), int)
    order[np.argsort(curves, kind="stable")] = np.lexsort([*keys[::-1], curves])
    return order


def disorder(curves: np.ndarray, columns: dict[str, Column]) -> str | None:
    """The plainest sign that a curve's rows are not its trials in the order of time."""
    return _misnumbered(curves, columns) or _newest_first(curves, columns)


def mixed_subjects(curves: np.ndarray, columns: dict[str, Column]) -> str | None:
    """Whether a curve runs through several subjects."""
    for name in filter(_SUBJECT.fullmatch, columns):
        field = Field.of(name, columns[name])
        subjects = pd.Series(field.codes[field.filled]).groupby(curves[field.filled]).nunique()
        if subjects.max() > 1:
            return (
                f"one curve runs through {subjects.max()} values of {name!r}; "
                f"give --by {_quoted(name)} for a curve each"
            )
    return None


def _key(column: Column) -> np.ndarray:
    """(N,) numbers, or dates as seconds if the year comes first: other orders are ambiguous."""
    texts = pd.Series(column.texts(), dtype=object)
    if not texts.str.match(_ISO_DATE).any():
        return numbers(column, "or sort by numbers or by dates such as 2024-01-31 09:30")
    moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def _newest_first(curves: np.ndarray, columns: dict[str, Column]) -> str | None:
    for name in filter(_CLOCK.fullmatch, columns):
        try:
            times = pd.Series(_key(columns[name])).dropna()
        except ValueError:
            continue
        steps = times.groupby(curves[times.index]).diff()
        # A few numbers may fall by chance, or be durations; a date is never one.
        fewest = 1 if times.min() > 1e8 else 8
        if (steps < 0).sum() >= fewest + 10 * (steps > 0).sum():
            return (
                f"{name!r} runs backwards; give --trial {_quoted(name)} to put the trials in order"
            )
    return None


def _misnumbered(curves: np.ndarray, columns: dict[str, Column]) -> str | None:
    """What is amiss with the file's own trial numbers, unless some column of them is in order."""
    order = np.argsort(curves, kind="stable")
    faults = []
    for name in filter(TRIAL.fullmatch, columns):
        try:
            trials = numbers(columns[name])
        except ValueError:
            continue  # They are names, which have no order.
        known = order[~np.isnan(trials[order])]
        within = np.diff(curves[known]) == 0
        before, after = known[:-1][within], known[1:][within]
        steps = trials[after] - trials[before]
        if not len(steps):
            continue
        new_block = np.zeros(len(steps), bool)
        for block in filter(_BLOCK.match, columns):
            cells = columns[block].texts()
            if block != name and 2 * (changes := cells[after] != cells[before]).sum() <= len(steps):
                new_block |= changes
        wrong = (steps <= 0) & ~new_block
        if not wrong.any():
            return None
        row = list(columns[name])[after[wrong][0]][0]
        sort = f"give --trial {_quoted(name)}"
        if np.mean(steps < 0) > 0.75:
            fault = f"runs backwards; {sort} to put the trials in order"
        elif (steps[wrong] == 0).all():
            fault = f"repeats at row {row}; if a trial has several rows, choose one with --where"
        elif (trials[after[wrong]] == np.nanmin(trials)).all() and np.sum(
            trials == np.nanmin(trials)
        ) > len(np.unique(curves)):
            fault = f"starts again at row {row}; if that is another subject or task, give --by"
        else:
            fault = f"is out of order at row {row}; {sort} to put the trials in order"
        faults.append(f"{name!r} {fault}")
    return faults[0] if faults else None
