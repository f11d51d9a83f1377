"""Which rows of an export are not trials: instructions, fixations, other blocks, closing lines.

The rows that have an outcome show what a trial looks like. A row without one is a missed trial
unless something in the file shows otherwise, since dropping it would renumber all that follow.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from workbench.readers._tables.cells import Column, is_missing, is_value, spelling, tidy
from workbench.readers._tables.header import CLOSING

TRIAL = re.compile(
    r"(.*\.)?(trials?[ _.]?(n|no\.?|nr|num|number|id|idx|index|#)?|(?-i:thisN))", re.I
)
# Columns that a missed trial may well leave empty, or fill in its own way.
_ANSWER = re.compile(
    r"(?!.*(started|stopped)$).*(resp|key|answer|cho[is]|button|click|mouse|press|acc|corr|error"
    r"|latency|react|score|feedback|reward|outcome|result|status|note|comment|(?<![a-z])rt)",
    re.I,
)
_KIND = re.compile(
    r".*(type|task|phase|event|screen|zone|display|procedure|routine|running|part(?!i)|stage"
    r"|component|sender|object|block)",
    re.I,
)
_STIMULUS = re.compile(r"stim|word|image|cond|cue|target|item", re.I)
_MISS = re.compile(
    r"time[sd]?[ _-]?out|miss|omi[st]|no[ _-]?(resp|answer|choice)|abort|too[ _-]?(slow|late)", re.I
)
_SCREEN = re.compile(
    r"fix(ation)?([ _-]?(cross|screen))?|\+|feedback|i[ts]i|welcome|consent|debrief|goodbye|break"
    r"|rest|pause|preload|fullscreen|instr(uction)?s?([ _-].*|\d+)?|(continue|content)_.*",
    re.I,
)
_PRACTICE = re.compile(r"prac|warm[ _-]?up", re.I)
_ADDRESS = re.compile(
    r"\b(welcome|instructions?|thank you|take a break|press (any|the space|space|enter))", re.I
)
_MOST_KINDS = 30


@dataclass(frozen=True, eq=False)
class Field:
    """A column as (N,) codes into its distinct texts, so that each text is examined once."""

    name: str
    codes: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, name: str, column: Column) -> Field:
        cells = np.array([c if isinstance(c, str) else tidy(c) for _, c in column], dtype=object)
        codes, distinct = pd.factorize(cells)
        merged, texts = pd.factorize(np.array([tidy(c) for c in distinct], dtype=object))
        return cls(name, merged[codes], list(texts))

    def test(self, holds: Callable[[str], object]) -> np.ndarray:
        """(N,) whether `holds(text)`."""
        return np.array([bool(holds(text)) for text in self.texts], dtype=bool)[self.codes]

    @cached_property
    def filled(self) -> np.ndarray:
        return ~self.test(is_missing)

    @cached_property
    def flagged(self) -> np.ndarray:
        """(N,) whether it is filled with anything but a no."""
        return self.filled & ~self.test(lambda text: spelling(text) in ("0", "false", "no"))

    @property
    def is_kind(self) -> bool:
        """Whether its name says that it tells sorts of rows apart."""
        return bool(_KIND.match(self.name)) and not _ANSWER.match(self.name)

    def groups(self, among: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Its commonest words `among` the rows, each with those rows."""
        counts = np.bincount(self.codes[among & self.filled], minlength=len(self.texts))
        for code in np.argsort(-counts, kind="stable")[:_MOST_KINDS]:
            if counts[code] and not is_value(self.texts[code]):
                yield self.texts[code], among & (self.codes == code)


def closing_lines(fields: list[Field]) -> np.ndarray:
    """(N,) whether each row marks an end, as "END OF FILE" does, or is a total below the table."""
    closing = np.any([field.test(CLOSING.fullmatch) for field in fields], axis=0)
    first = fields[0]
    is_word = first.filled & ~first.test(is_value)
    unique = np.bincount(first.codes)[first.codes] == 1
    total = first.test(re.compile(r"(total|sum|mean|average|summary)\b", re.I).match)
    total &= 2 * (is_word & unique).sum() <= len(unique)
    alone = (np.sum([field.filled for field in fields], axis=0) == 1) & (len(fields) > 1)
    remark = alone & unique & first.test(lambda text: " " in text)
    at_foot = np.logical_and.accumulate((closing | total | remark)[::-1])[::-1]
    return closing | at_foot


def not_trials(
    fields: list[Field], among: np.ndarray, outcomes: np.ndarray, labels: Collection[Field]
) -> Iterator[tuple[str, np.ndarray]]:
    """Reasons, each with the (N,) rows that it shows to be no trials.

    `fields` are the columns other than the measured ones, and `labels` those every trial needs.
    """
    for field in (field for field in fields if field.is_kind):
        for text, rows in field.groups(among):
            # Gorilla scores every screen, and gives 0 to those that ask for nothing.
            if _SCREEN.fullmatch(text) and not (outcomes[rows] == 1).any():
                among = among & ~rows
                yield f"with {field.name} {text!r}", rows
    blank, scored = among & np.isnan(outcomes), among & ~np.isnan(outcomes)
    if not (blank.any() and scored.any()):
        return
    for field in labels:
        yield f"with no outcome and no {field.name}", blank & field.test(lambda text: not text)
    for field in fields:
        if not field.filled[scored].any() and _MISS.search(field.name):
            blank = blank & ~field.filled
        blank = blank & ~field.test(lambda text: len(text) < 30 and _MISS.search(text))

    design = [f for f in fields if f.filled[scored].all() and not _ANSWER.match(f.name)]
    for field in design:
        if field.is_kind or TRIAL.fullmatch(field.name) or _STIMULUS.match(field.name):
            yield f"with no outcome and no {field.name}", blank & ~field.filled
        if _STIMULUS.match(field.name) and not (told := field.test(_ADDRESS.search))[scored].any():
            yield f"with instructions as their {field.name}", blank & told
        for text, rows in field.groups(blank):
            if (field.codes[scored] == field.codes[rows][0]).any() or field in labels:
                continue
            # A screen that comes with most trials is spread among them; a lost session is not.
            between = len(np.unique(scored.cumsum()[rows]))
            # One odd value among several may be a rare condition, whose only trial was missed.
            rare = rows.sum() == 1 and np.ptp(field.codes[scored]) > 0
            if (field.is_kind and not rare) or between >= max(3, scored.sum() / 2):
                yield f"with {field.name} {text!r}", rows

    present = np.array([field.filled for field in design]).reshape(-1, len(blank))
    varied = any(np.ptp(field.codes[scored]) for field in design)
    unlike = ~present.all(axis=0) | (not varied)
    for field in fields:
        is_note = re.search("note|comment|remark|reason", field.name, re.I)
        if not is_note and not field.filled[scored].any():
            yield "from other parts of the session", blank & unlike & field.filled


def signs_of_other_rows(
    fields: list[Field], among: np.ndarray, outcomes: np.ndarray
) -> Iterator[str]:
    """Signs that the rows kept still hold more than the trials of one task."""
    late = np.zeros(len(among), bool)
    for field in (field for field in fields if _MISS.search(field.name)):
        late |= field.flagged & (not field.flagged[among & (outcomes == 1)].any())
    for field in (field for field in fields if field.is_kind):
        for text, rows in field.groups(among):
            right = np.mean(outcomes[among & ~rows] == 1) if (among & ~rows).any() else 0
            # Were they trials like the others, so many without a success would be most unlikely.
            if not (outcomes[rows] == 1).any() and (1 - right) ** rows.sum() < 1e-3:
                fault = "none of them correct"
            elif right and _PRACTICE.match(text):
                fault = "which looks like practice"
            else:
                continue
            if not _MISS.search(text) and not late[rows].all():
                loss = f", though that also drops {late[rows].sum()} that timed out"
                yield (
                    f"{rows.sum()} rows have {field.name} {text!r}, {fault}; if they are not "
                    f'trials, give --where "{field.name}!={text}"'
                    + (loss if late[rows].any() else "")
                )
    if not any(field.test(_PRACTICE.match)[among].any() for field in fields if field.is_kind):
        yield from islice(_practice(fields, among & ~np.isnan(outcomes)), 1)
    if (blank := np.isnan(outcomes[among]).sum()) > max(0.4 * among.sum(), 3):
        yield (
            f"{blank} of {among.sum()} rows have no outcome, and count as missed trials; "
            "if they are not trials, choose the rows that are with --where COLUMN=VALUE"
        )


def _practice(fields: list[Field], scored: np.ndarray) -> Iterator[str]:
    """Columns that only practice fills: by their name, or as a short first loop of PsychoPy's."""
    for field in sorted(fields, key=lambda field: not TRIAL.fullmatch(field.name)):
        named = re.match(r"(is[ _.]?)?(prac|warm[ _-]?up)", field.name, re.I)
        if not (named or field.name.endswith(".thisN")):
            continue
        rows = scored & (field.filled if TRIAL.fullmatch(field.name) else field.flagged)
        rest = np.unique(field.codes[scored & ~rows])
        opening = rows[scored][0] and 3 * rows.sum() < scored.sum()
        if rows.any() and len(rest) == 1 and (named or opening):
            yield (
                f"{rows.sum()} rows are marked by {field.name!r}, which looks like practice; if "
                f'they are not trials, give --where "{field.name}={field.texts[rest[0]]}"'
            )
