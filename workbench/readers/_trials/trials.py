"""Tables of trials: which rows are trials, in what order, and what each one measured."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers._formats.detect import File, open_table
from workbench.readers._tables import cells
from workbench.readers._tables.table import Table, check_lengths, listing
from workbench.readers._trials import answers, order, other_rows
from workbench.readers._trials.conditions import Condition, Where, conditions, listed, spellings
from workbench.readers._trials.other_rows import TRIAL, Field

_REASONS_LISTED = 6


@dataclass(frozen=True, eq=False)
class Trials:
    """The trials of a table, and what became of its other rows.

    Attributes:
        frame: as `read_trials` gives it.
        places: (N,) where each trial stands among the table's `rows`, counted from 0.
        where: the conditions that chose them.
        other_numbers: the trial numbers of the rows that were left out.
    """

    frame: pd.DataFrame
    places: np.ndarray
    rows: int
    where: list[Condition]
    other_numbers: set[str]


def read_trials(
    file: File,
    correct: str,
    rt: str | None = None,
    by: Sequence[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Where = (),
    trial: str | Sequence[str] | None = None,
    missing: Any = (),
    correct_value: Any = None,
) -> pd.DataFrame:
    """Read the named columns, one row a trial, under the names as they are given here.

    `correct` becomes 1, 0 or NaN, `rt` positive numbers or NaN, and the `by` columns text.
    If the file numbers its trials, those numbers are the index, named "trial". Rows that the file
    shows not to be trials are left out, with a warning:

    - one with no outcome that lacks what every scored row has, such as a trial number or stimulus;
    - one with no outcome that fills a column that no scored row does, or that instructs or thanks;
    - a kind of row that never has an outcome, or is named as a screen and is never correct;
    - closing lines, such as a total.

    It warns if over 40% of the rows are blank, some look like practice, trials or time stamps are
    out of order, a curve runs through several subjects, the outcomes are named for errors, or the
    reaction times rise as a clock does. A time of zero or less is missing; of a list, the first
    counts. A field within a JSON field is `response.key`, and column 2 of a matrix `data:2`. Text
    that is not UTF-8 or UTF-16 is read as Windows-1252 with a warning, or as `encoding` says.

    Args:
        where: the rows to keep, as {column: value or values} or as "column!=value" texts.
        trial: the column to sort each curve by; or several, such as block and trial.
        missing: codes in the outcomes and reaction times that stand for no value.
        correct_value: the outcome, or outcomes, that count as correct; all others are wrong.
    """
    table = open_table(file, [correct], sheet, encoding)
    return trials_in(table, correct, rt, by, where, trial, missing, correct_value).frame


def trials_in(
    table: Table,
    correct: str,
    rt: str | None = None,
    by: Sequence[str] = (),
    where: Where = (),
    trial: str | Sequence[str] | None = None,
    missing: Any = (),
    correct_value: Any = None,
) -> Trials:
    by = listed(by)
    wanted = conditions(where)
    codes = spellings(missing)
    labels, keys = ([table.find(name) for name in names] for names in (by, listed(trial)))
    measured = [table.find(name) for name in (correct, *listed(rt))]
    if len(set(roles := labels + measured)) < len(roles):
        twice = table.names[max(roles, key=roles.count)]
        raise ValueError(f"{table.source}: {twice!r} is asked for twice; give it one role.")
    chosen = [table.find(condition.column) for condition in wanted]
    counters = [i for i, name in enumerate(table.names) if TRIAL.fullmatch(name)]
    # A missed trial would still have its subject, number or stimulus.
    only_measured = len(measured) == len(table.names)
    columns = table.aligned_columns(roles + keys + chosen, counters, keep_blank_rows=only_measured)
    fields = {i: Field.of(table.names[i], column) for i, column in columns.items()}
    check_lengths(table, {field.name: field.codes for field in fields.values()})

    rows = _Rows(len(fields[measured[0]].codes))
    rows.drop("closing or marker lines", other_rows.closing_lines([*fields.values()]))
    for index, condition in zip(chosen, wanted, strict=True):
        _check_occurs(columns[index].where, fields[index], condition)
        rows.drop("by --where", ~fields[index].test(condition.holds))
    outcomes = np.full(len(rows.kept), np.nan)
    outcomes[rows.kept] = answers.outcomes(
        columns[measured[0]].take(rows.kept), codes, spellings(correct_value)
    )
    if np.isnan(outcomes).all():
        raise ValueError(
            f"{table.source}: {correct!r} holds no outcomes"
            + (" in the rows chosen; check --where." if wanted else "; choose another column.")
        )
    # What the user has asked for by name is not second-guessed.
    requested = measured + [i for i, c in zip(chosen, wanted, strict=True) if not c.negated]
    others = {i: field for i, field in fields.items() if i not in requested}
    needed = [fields[i] for i in labels + keys]
    for reason in other_rows.not_trials([*others.values()], rows.kept, outcomes, needed):
        rows.drop(*reason)
    if np.isnan(outcomes[rows.kept]).all():
        raise ValueError(f"{table.source} has no trials: {rows.account()}.")
    unlabelled = [field for i, field in others.items() if i not in labels + keys]
    remarks = [*other_rows.signs_of_other_rows(unlabelled, rows.kept, outcomes)]
    if set(rows.reasons) - {"by --where"}:
        remarks.insert(0, rows.account())

    kept = {i: column.take(rows.kept) for i, column in columns.items()}
    frame = pd.DataFrame({name: cells.labels(kept[i]) for name, i in zip(by, labels, strict=True)})
    frame[correct] = outcomes[rows.kept]
    if rt is not None:
        frame[rt] = answers.reaction_times(kept[measured[1]], codes)
    curves = frame.groupby(by, sort=False).ngroup().to_numpy() if by else np.zeros(len(frame))
    sequence = order.sorting(curves, [kept[i] for i in keys]) if keys else np.arange(len(frame))
    named = {table.names[i]: column for i, column in kept.items() if i not in roles}
    remarks += listed(
        order.mixed_subjects(curves, named) or (None if keys else order.disorder(curves, named))
    )
    if not listed(correct_value) and answers.ERRORS.fullmatch(table.names[measured[0]]):
        remarks.append(
            f"1 counts as correct in {correct!r}; if it marks an error, give --correct-value 0"
        )
    for remark in remarks:
        warnings.warn(f"{table.source}: {remark}.", stacklevel=3)

    other_numbers = set()
    for i in keys[-1:] or [i for i in counters if i in fields and i not in roles][:1]:
        numbers = cells.trial_numbers(fields[i].texts)[fields[i].codes]
        frame.index = pd.Index(numbers[rows.kept], name="trial")
        other_numbers = set(numbers[~rows.kept])
    places = np.flatnonzero(rows.kept)[sequence]
    frame = (
        frame.iloc[sequence].reset_index(drop=True)
        if not frame.index.name
        else frame.iloc[sequence]
    )
    return Trials(frame, places, len(rows.kept), wanted, other_numbers)


class _Rows:
    """The rows still kept, and how many went for each reason."""

    def __init__(self, count: int) -> None:
        self.kept = np.ones(count, bool)
        self.reasons: dict[str, int] = {}

    def drop(self, reason: str, rows: np.ndarray) -> None:
        if count := int(np.sum(rows & self.kept)):
            self.reasons[reason] = self.reasons.get(reason, 0) + count
            self.kept = self.kept & ~rows

    def account(self) -> str:
        parts = [f"{count} {reason}" for reason, count in self.reasons.items()]
        if len(parts) > _REASONS_LISTED:
            parts[_REASONS_LISTED:] = ["and others"]
        return (
            f"left out {np.sum(~self.kept)} of {len(self.kept)} rows as not trials "
            f"({'; '.join(parts)})"
        )


def _check_occurs(where: str, field: Field, condition: Condition) -> None:
    """A value that occurs nowhere is a slip, which would otherwise choose the wrong rows."""
    if absent := sorted(condition.values - spellings(field.texts)):
        raise ValueError(f"{where} is never {absent[0]!r}; choose from {listing(field.texts)}.")
