"""Find a table's time stamps and sample counter, by their headings and by what they hold."""

import datetime
import re
import statistics
import warnings
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers._recordings.clock import places_by_counter
from workbench.readers._tables.cells import Column, is_missing, readable_numbers, tidy, unread
from workbench.readers._tables.table import Table

FEWEST_ROWS = 16
_ROWS_SAMPLED = 2000
_CELLS_VOTING = 15
_MICRO = "[u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]"
_UNITS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    rf"{_MICRO}s|{_MICRO}sec|micros|microseconds?": 1e-6,
    r"ns|nanos|nanoseconds?": 1e-9,
    r"mins?|minutes?": 60.0,
}
_TIME = re.compile(
    r"(.* )?(time ?stamps?|times?|date ?time|elapsed|zeit|temps|tiempo|tempo|tijd)( .*)?"
    rf"|(unix |lsl )?ts|(t )?({'|'.join(_UNITS)})|t|date"
)
_COUNTER = re.compile(
    r"(samples?|packets?|package|frame|seq|sequence) ?(index|idx|id|n|no|nr|num|number|count)?"
    r"|(.* )?counter|index|idx|n|unnamed 0|"
)
_EVENTS = re.compile(r"elements|(event|marker|annotation|trigger)s? ?(\d+|channel|id)?|status")
_LABEL = re.compile(r"(?!inf|err:)[^\W\d].*", re.I)  # a word, and no spreadsheet's error
_TIME_OF_DAY = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d)(?:[.,:](\d+))?")
_DATE = re.compile(r"\w{1,9}[-/. ]\w{1,9},?[-/. ]\d{1,4},?[ T]+\d\d?:\d\d.*")


@dataclass(frozen=True)
class Stamps:
    """(M,) times, NaN where a row has none, in units of `seconds` if the file says which."""

    name: str
    values: np.ndarray
    seconds: float | None


class TimeColumns:
    """The columns of `table` that tell of time, and so are no signals.

    Attributes:
        labelled: the positions of rows that have a word, such as "Total", for a stamp or a count.
            `stamps` and `counter` find them.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self.labelled: list[int] = []
        words = [_words(name) for name in table.names] if table.noun != "channel" else []
        self.times = [i for i, name in enumerate(words) if _TIME.fullmatch(name)]
        self.counters = [i for i, name in enumerate(words) if _COUNTER.fullmatch(name)]
        self.events = [i for i, name in enumerate(words) if _EVENTS.fullmatch(name)]
        if len(words) > 1 and not self.times:
            # Without headings, as OpenBCI once wrote, they stand at the edges.
            for index in sorted({0, len(words) - 2, len(words) - 1}):
                if words[index].isdigit() or not index:
                    self._recognise(index)

    def __contains__(self, index: int) -> bool:
        return index in self.times or index in self.counters

    def is_axis(self, index: int) -> bool:
        """Whether the column holds times or a count, as its heading suggests."""
        if index not in self:
            return False
        values, seconds = _times(self._column(index, False))
        known = values[~np.isnan(values)]
        if index in self.times:
            return bool(seconds) or _advances(known)
        return places_by_counter(known) is not None

    def stamps(self, rows: int, keep_blank_rows: bool) -> Stamps | None:
        """The first column of times that has a value in most of the `rows`, and moves."""
        faults = []
        for index in self.times:
            name = self._table.names[index]
            try:
                values, seconds = _times(column := self._column(index, keep_blank_rows))
            except ValueError as error:
                faults.append(str(error))
                continue
            spoilt = unread(column, values)
            if np.mean(values > 1e9) > 0.5:
                values[values == 0] = np.nan  # Among dates, zero is a clock not yet set.
            known = values[~np.isnan(values)]
            if len(values) == rows and len(known) >= FEWEST_ROWS:
                if _advances(known):
                    self._report(column, spoilt)
                    return Stamps(name, values, seconds or self._seconds(index, known))
                faults.append(f"{self._table.source}: {name!r} does not advance from row to row.")
        if faults:
            warnings.warn(f"{faults[0]} Its times are not used, so gaps go unseen.", stacklevel=2)
        return None

    def counter(self, rows: int, keep_blank_rows: bool) -> tuple[str, np.ndarray] | None:
        """The name and values of the first column that counts the `rows`."""
        for index in self.counters:
            try:
                values = readable_numbers(column := self._column(index, keep_blank_rows))
            except ValueError:
                continue
            if len(values) == rows and places_by_counter(values[~np.isnan(values)]) is not None:
                self._report(column, unread(column, values))
                return self._table.names[index], values
        return None

    def event_rows(self, rows: int, keep_blank_rows: bool) -> np.ndarray:
        """(M,) whether a row names an event in words, as Mind Monitor's do between samples."""
        found = np.zeros(rows, bool)
        for index in self.events:
            cells = self._column(index, keep_blank_rows)
            worded = [isinstance(c, str) and bool(re.search(r"[^\W\d]", c)) for _, c in cells]
            found |= worded if len(worded) == rows else False
        return found

    def _report(self, column: Column, spoilt: dict[int, tuple[int, Any]]) -> None:
        words = [at for at, (_, cell) in spoilt.items() if _LABEL.fullmatch(tidy(cell))]
        self.labelled += words
        fates = {
            "Their rows are left out.": words,
            "Their samples are placed next after the row before.": sorted(set(spoilt) - set(words)),
        }
        for fate, positions in fates.items():
            if positions:
                row, cell = spoilt[positions[0]]
                warnings.warn(
                    f"{column.where}: {len(positions):,} cell(s) cannot be read, first "
                    f"{tidy(cell)[:40]!r} in row {row}. {fate}",
                    stacklevel=3,
                )

    def _column(self, index: int, keep_blank_rows: bool) -> Column:
        return self._table.columns([index], keep_blank_rows=keep_blank_rows)[0]

    def _seconds(self, index: int, values: np.ndarray) -> float | None:
        """The unit that the heading states, or that makes the stamps a date since 1970."""
        words = [*_words(self._table.names[index]).split(), self._table.unit(index).lower()]
        for spelling, seconds in _UNITS.items():
            if any(re.fullmatch(spelling, word) for word in words):
                return seconds
        middle = np.median(values)
        return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 1e9 < middle * unit < 2.5e9), None)

    def _recognise(self, index: int) -> None:
        try:
            column = self._column(index, False)
            if isinstance(column.cells, np.ndarray):
                head = Column("", column.cells[:_ROWS_SAMPLED])
            else:
                head = Column("", list(islice(column, _ROWS_SAMPLED)).__iter__, column.decimal)
            values, seconds = _times(head)
        except ValueError:
            return
        steps = np.diff(values := values[~np.isnan(values)])
        if len(steps) < 2 * FEWEST_ROWS:
            return
        usual = np.median(steps)
        steady = usual > 0 and np.mean(np.abs(steps - usual) < 0.4 * usual) > 0.95
        dated = 1e9 < values[0] < 2.5e12 and 0.5 * np.ptp(values) < values[-1] - values[0]
        if seconds or dated:
            self.times.append(index)
        elif index == 0 and usual in (1, 2) and places_by_counter(values) is not None:
            self.counters.append(index)
        elif index == 0 and steady and steps.min() > 0:
            self.times.append(index)


def is_time(name: str) -> bool:
    return bool(_TIME.fullmatch(_words(name)))


def _words(name: str) -> str:
    """Spell "EEG.TimeStamp_ms" as "time stamp ms"."""
    name = re.sub(r"^([A-Za-z]\w*\.)+(?=[A-Za-z])", "", tidy(name))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _advances(values: np.ndarray) -> bool:
    """Whether the values move, and mostly one way."""
    signs = np.sign(np.diff(values))
    return bool(abs(signs.sum()) > max(0.25 * np.abs(signs).sum(), 3))


def _times(column: Column) -> tuple[np.ndarray, float | None]:
    """The column as numbers, with the unit 1 s if it held dates or times of day."""
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "mM":
        return _elapsed(pd.Series(column.cells)), 1.0
    # The first few cells vote, as any one may be spoilt.
    head = islice((cell for _, cell in column if not is_missing(cell)), _CELLS_VOTING)
    kind = statistics.mode([*map(_kind, head)] or ["number"])
    if kind == "moment":
        moments = [cell if _kind(cell) == kind else None for _, cell in column]
        return _elapsed(pd.Series(moments).infer_objects()), 1.0
    if kind == "time of day":
        values = np.array([_since_midnight(tidy(cell)) for _, cell in column])
        known = ~np.isnan(values)
        days = np.cumsum(np.diff(values[known], prepend=0) < -43200)
        values[known] += 86400 * days
        return values, 1.0
    if kind == "date":
        return _dates(pd.Series([tidy(cell) for _, cell in column])), 1.0
    return readable_numbers(column), None


def _kind(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.timedelta):
        return "moment"
    if _TIME_OF_DAY.fullmatch(text := tidy(cell)):
        return "time of day"
    return "date" if _DATE.fullmatch(text) else "number"


def _since_midnight(text: str) -> float:
    if not (match := _TIME_OF_DAY.fullmatch(text)):
        return np.nan
    hours, minutes, seconds, fraction = match.groups("0")
    return 3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def _dates(texts: pd.Series) -> np.ndarray:
    """Day or month first, whichever reads the most rows and leaves the shorter recording."""
    texts = texts.where(texts.str.contains(r"\d:\d"), "")  # pandas takes its format from the first
    texts = texts.str.replace(r"(:\d\d:\d\d)[,:](\d+)", r"\1.\2", regex=True)
    # Writers leave out a fraction of zero, and one format must fit every row.
    texts = texts.str.replace(r"(:\d\d:\d\d)(?![.\d])", r"\1.0", n=1, regex=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readings = [
            _elapsed(pd.to_datetime(texts, errors="coerce", utc=True, dayfirst=dayfirst))
            for dayfirst in (False, True)
        ]
    return min(readings, key=lambda t: (np.isnan(t).sum(), np.ptp(np.nan_to_num(t))))


def _elapsed(moments: pd.Series) -> np.ndarray:
    try:
        return (moments - moments.min()).dt.total_seconds().to_numpy(float, copy=True)
    except (TypeError, AttributeError):
        raise ValueError("A column of times holds other things too.") from None
