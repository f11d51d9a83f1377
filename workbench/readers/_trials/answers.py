"""Outcomes and reaction times, in the codes that experiment software writes."""

import re
import warnings
from collections.abc import Set

import numpy as np

from workbench.readers._tables.cells import (
    OUTCOME_WORDS,
    Column,
    is_missing,
    numbers,
    parse,
    spelling,
    tidy,
)
from workbench.readers._tables.table import listing

ERRORS = re.compile(r"(.*[ _.])?(incorrect|err(ors?)?|wrong|mistakes?)", re.I)
_LIST = re.compile(r"\s*\[\s*'?(.*?)'?\s*(, .*|,\d+\..*)?\]\s*")


def outcomes(column: Column, missing: Set[str], correct: Set[str]) -> np.ndarray:
    """(N,) of 1 for correct, 0 for incorrect and NaN for missing."""
    if not correct:
        # A time of 0 often means no answer, but an outcome of 0 is an error.
        return _standard_outcomes(_plain(column, missing - {"0", "1"}))
    if both := sorted(correct & missing):
        raise ValueError(f"{both[0]!r} is given both as --correct-value and as --missing.")
    texts = [spelling(cell) for _, cell in _plain(column, missing)]
    seen = list(dict.fromkeys(texts))
    if not correct & set(seen):
        raise ValueError(
            f"{column.where} is never {min(correct)!r}; give --correct-value from {listing(seen)}."
        )
    wrong = [
        text
        for text in seen
        if text not in correct and (not is_missing(text) or (text == "-" and "+" in correct))
    ]
    if len(wrong) != 1:
        remark = (
            f"{listing(wrong)} all count as wrong; name any that mean no answer with --missing"
            if wrong
            else "no value counts as wrong; check --correct-value and --missing"
        )
        warnings.warn(f"{column.where}: {remark}.", stacklevel=4)
    scores = dict.fromkeys(correct, 1.0) | dict.fromkeys(wrong, 0.0)
    return np.array([scores.get(text, np.nan) for text in texts])


def reaction_times(column: Column, missing: Set[str]) -> np.ndarray:
    """(N,) positive floats in any unit, with NaN for missing."""
    values = numbers(_plain(column, missing), "or name it with --missing")
    if len(np.unique(values[values < 0])) > max(2, len(values) / 10):
        column.require(~(values < 0), "is one of many negative times; give plain reaction times")
    if (unanswered := values <= 0).any():
        row, cell = next(iter(column.take(unanswered)))
        warnings.warn(
            f"{column.where}: {unanswered.sum()} time(s) of zero or less, from {tidy(cell)} "
            f"in row {row}, count as missing; name such codes with --missing.",
            stacklevel=4,
        )
    steps = np.diff(values[values > 0])
    if len(steps) >= 20 and np.mean(steps > 0) > 0.9:
        warnings.warn(
            f"{column.where} rises from row to row, as a clock does; "
            "reaction times count from each trial's own start.",
            stacklevel=4,
        )
    return np.where(unanswered, np.nan, values)


def _standard_outcomes(column: Column) -> np.ndarray:
    """From 1 and 0, or from words such as "yes" and "no"."""
    fault = (
        "is not an outcome such as 1/0, TRUE/FALSE or yes/no; name the value that is correct "
        "(--correct-value), or the codes for no answer (--missing)"
    )
    values = parse(column, OUTCOME_WORDS, fault)
    column.require(np.isnan(values) | (values == 0) | (values == 1), fault)
    return values


def _plain(column: Column, missing: Set[str]) -> Column:
    """Without the codes for no value, and with the first of each list, such as PsychoPy's [0.5]."""
    cells, several = [], []
    for row, cell in column:
        if isinstance(cell, str) and (match := _LIST.fullmatch(cell)):
            cell = match[1]
            if match[2]:
                several.append(row)
        cells.append((row, "" if missing and spelling(cell) in missing else cell))
    if several:
        warnings.warn(
            f"{column.where}: {len(several)} row(s), from row {several[0]}, list several answers, "
            "of which the first is used.",
            stacklevel=5,
        )
    return Column(column.where, cells.__iter__, column.decimal)
