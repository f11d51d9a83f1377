"""What the cells of a column mean: numbers, outcomes or labels, however they are spelled."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, compress, islice
from typing import Any, NoReturn

import numpy as np
import pandas as pd

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "#n/a", "#na", "#nv", "null", "none"}
_MISSING |= {"missing", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "\\n", "undefined", "[]"}
OUTCOME_WORDS = dict.fromkeys(["true", "t", "yes", "y", "correct"], 1.0)
OUTCOME_WORDS |= dict.fromkeys(["false", "f", "no", "n", "incorrect"], 0.0)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"[+\-\u2212]?(\d[\d.,]*\d|\d\.?|[.,]\d+)(e[+-]?\d+)?|[+-]?inf", re.I)
# A number whose only mark, before exactly three digits, may as well separate thousands.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    point: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{point}]\d*)?(e[+-]?\d+)?")
    for point, group in (".,", ",.")
}
_CELLS_SAMPLED = 10_000
_MOST_UNREAD = 0.05  # a share; beyond it the column is likelier misunderstood than damaged


@dataclass(frozen=True)
class Column:
    """Cells in order of time, and where they come from.

    Attributes:
        where: such as "trials.csv, column 'rt'".
        cells: an (N,) array, or a function that streams (row, cell) so that a long text file is
            never held in memory.
        decimal: the decimal mark that the file's delimiter suggests, if any.
    """

    where: str
    cells: np.ndarray | Callable[[], Iterator[tuple[int, Any]]]
    decimal: str | None = None

    def __iter__(self) -> Iterator[tuple[int, Any]]:
        return self.cells() if callable(self.cells) else enumerate(self.cells.tolist(), 1)

    def texts(self) -> np.ndarray:
        """(N,) the cells as tidy text."""
        return np.array([tidy(cell) for _, cell in self], dtype=object)

    def take(self, rows: np.ndarray) -> Column:
        """The cells at (N,) true `rows`, under their own row numbers."""
        return Column(self.where, lambda: compress(self, rows), self.decimal)

    def refuse(self, row: int, cell: Any, fault: str) -> NoReturn:
        raise ValueError(f"{self.where}, row {row}: {str(cell).strip()[:40]!r} {fault}.")

    def require(self, valid: np.ndarray, fault: str) -> None:
        """Refuse the first cell that is not `valid`."""
        if not valid.all():
            self.refuse(*next(islice(self, int(np.argmin(valid)), None)), fault)


def tidy(cell: Any) -> str:
    """A cell as text, without stray or invisible spaces; 42.0 from a spreadsheet is "42"."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return " ".join(unicodedata.normalize("NFC", cell).translate(_INVISIBLE).split())
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def spelling(cell: Any) -> str:
    """One text for all the ways to write a value: "Left" is "left", and "+1" and "1,0" are "1"."""
    text = _number_text(cell)
    if whole := re.fullmatch(r"\+?(-?)0*(\d+)([.,]0*)?", text):
        return whole[1] + whole[2]
    return text.replace(",", ".").rstrip("0") if re.fullmatch(r"-?\d+[.,]\d+", text) else text


def is_missing(cell: Any) -> bool:
    return tidy(cell).lower() in _MISSING


def is_value(cell: Any) -> bool:
    """Whether the cell looks like a number or an outcome."""
    text = _folded(cell)
    return (len(text) > 1 and text in OUTCOME_WORDS) or bool(_NUMBER.fullmatch(text))


def numbers(column: Column, remedy: str = "or leave it blank if it is missing") -> np.ndarray:
    """(N,) finite floats, with NaN where a cell is missing."""
    values = parse(column, {}, f"is not a number; correct it, {remedy}")
    column.require(~np.isinf(values), "is infinite; correct it, or leave it blank")
    return values


def readable_numbers(column: Column) -> np.ndarray:
    """(N,) finite floats, with NaN where a cell is missing or, in a few, spoilt: "#VALUE!"."""
    values = parse(column, {}, None)
    values[np.isinf(values)] = np.nan
    too_many = len(unread(column, values)) > max(_MOST_UNREAD * len(values), 1)
    return numbers(column) if too_many else values


def unread(column: Column, values: np.ndarray) -> dict[int, tuple[int, Any]]:
    """Position -> (row, cell), for each value that is NaN though its cell is not missing."""
    blank = np.isnan(values)
    cells = zip(np.flatnonzero(blank), column.take(blank), strict=True) if blank.any() else ()
    return {int(at): (row, cell) for at, (row, cell) in cells if not is_missing(cell)}


def counts(column: Column) -> np.ndarray:
    """(N,) whole numbers from 0 up, with NaN for missing."""
    values = parse(column, OUTCOME_WORDS, "is not a count of spikes; correct it, or leave it blank")
    whole = (values >= 0) & np.isfinite(values) & (values == np.round(values))
    column.require(
        whole | np.isnan(values),
        "is not a count of spikes; give counts as trials x bins, or times as (trial, time) rows",
    )
    return values


def labels(column: Column) -> np.ndarray:
    """(N,) names as text: "007" keeps its zeros, and "NA" is somebody's initials."""
    names = column.texts()
    column.require(
        names != "",
        "is blank; name the subject or condition in every row, or choose rows (--where)",
    )
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (first := spellings.setdefault(name.casefold(), name)) != name:
            warnings.warn(
                f"{column.where}: {first!r} and {name!r} are kept apart; "
                "spell them alike if they are the same.",
                stacklevel=2,
            )
    return names


def trial_numbers(labels: Iterable[str]) -> np.ndarray:
    """Trials match by their text, so "7.0", "07" and "7,00e+00" are all spelled "7"."""

    def plain(label: str) -> str:
        number = re.fullmatch(r"\d+([.,]\d*)?(e\+?\d\d?)?", label)
        return tidy(float(label.replace(",", "."))) if number else label

    return np.array([plain(label) for label in labels], dtype=object)


def parse(column: Column, words: dict[str, float], fault: str | None) -> np.ndarray:
    """(N,) floats, with NaN for missing.

    A cell that is no number, nor among `words`, is refused with the `fault`; with none, it is NaN.
    """
    if isinstance(column.cells, np.ndarray) and column.cells.dtype.kind in "biuf":
        return column.cells.astype(float)
    cells = iter(column)
    sample = list(islice(cells, _CELLS_SAMPLED))
    point = _decimal_mark(column, sample)
    plain = re.compile(rf" *-?\d+([{point}]\d+)? *")

    def number(row: int, cell: Any) -> float:
        if isinstance(cell, str) and plain.fullmatch(cell):
            return float(cell.replace(",", "."))
        if isinstance(cell, int | float | np.integer | np.floating):
            return float(cell)
        text = _number_text(cell)
        if text in _MISSING or text in words:
            return words.get(text, math.nan)
        if not (_SPELLINGS[point].fullmatch(text) and re.match(r"[^e]*\d", text)):
            return math.nan if fault is None else column.refuse(row, cell, fault)
        return float(re.sub(rf"[^\d{point}e+-]", "", text).replace(",", "."))

    return np.fromiter((number(*entry) for entry in chain(sample, cells)), dtype=float)


def _folded(cell: Any) -> str:
    return tidy(cell).translate(_FULL_WIDTH).lower()


def _number_text(cell: Any) -> str:
    # Spreadsheets mark a number kept as text with a leading apostrophe.
    return _folded(cell).replace("\N{MINUS SIGN}", "-").removeprefix("'")


def _decimal_mark(column: Column, sample: list[tuple[int, Any]]) -> str:
    """The mark that most cells prove, or else the file's, unless that leaves real doubt."""
    texts = {row: _number_text(cell) for row, cell in sample if isinstance(cell, str)}
    fits = {
        point: sum(bool(spelling.fullmatch(text)) for text in texts.values() if text != ".")
        for point, spelling in _SPELLINGS.items()
    }
    if fits["."] != fits[","]:
        return max(fits, key=fits.__getitem__)
    for row, text in texts.items():
        if _EITHER_WAY.fullmatch(text):
            mark = text[-4]
            beside_hundreds = any(re.fullmatch(r"[+-]?\d{3}", other) for other in texts.values())
            if mark == column.decimal or (mark == "." and not beside_hundreds):
                return mark
            column.refuse(
                row, text, "may hold decimals or thousands; save it without thousands separators"
            )
    return column.decimal or "."
