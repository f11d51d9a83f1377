"""Delimited text: work out its encoding and its separator, then stream its rows."""

import codecs
import csv
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median_high

from workbench.readers._formats.records import EPRIME_LOG, JSON, eprime_table, json_table
from workbench.readers._tables.cells import is_value
from workbench.readers._tables.header import COMMENT
from workbench.readers._tables.sheet import HEAD_ROWS, Row, Sheet

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = "\t;|, "
_DECIMAL_BESIDE = {",": ".", ";": ","}
_MAX_LINE = 2**26
_LINES_SAMPLED = 50
# A cell in quotes, which may span lines, and so run past the end of a sample of them.
_QUOTED = re.compile(rf'(?<![^\n{_SEPARATORS}])"((?:[^"]++|"")*+)("(?![^\n{_SEPARATORS}])|\Z)')
_FIELD_LIMIT = threading.Lock()


def open_text(path: Path, encoding: str | None, wanted: Sequence[str]) -> Sheet:
    encoding = _encoding(path, encoding)
    head = list(islice(_lines(path, encoding), HEAD_ROWS))
    if JSON.match("".join(head)) or (head and path.suffix.lower() == ".json"):
        return json_table(str(path), "".join(_lines(path, encoding)), wanted)
    if EPRIME_LOG.match("".join(head)):
        return eprime_table(str(path), "".join(_lines(path, encoding)))
    separator = _separator(head, wanted)
    return Sheet(
        str(path),
        partial(_rows, path, encoding, separator),
        wanted,
        _DECIMAL_BESIDE.get(separator),
        aligned=separator != " ",
    )


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f"encoding {given!r} is unknown; give one such as cp1250.") from None
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd or start.startswith(b"\x80"):
        raise ValueError(
            f"{path} is in no known format; save it as CSV, xlsx, .mat, .npy, EDF or BDF."
        )
    try:
        with path.open(encoding="utf-8") as text:
            while text.read(2**20):
                pass
    except UnicodeDecodeError:
        warnings.warn(
            f"{path} is not UTF-8, so it is read as Windows-1252; "
            "if names look wrong, give its encoding (--encoding cp1250, say).",
            stacklevel=2,
        )
        return "cp1252"
    return "utf-8"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    # Bytes with no meaning in a code page stay distinct, so that two names never merge.
    with path.open(encoding=encoding, errors="backslashreplace") as file:
        for line in iter(partial(file.readline, _MAX_LINE), ""):
            if len(line) == _MAX_LINE:
                raise ValueError(
                    f"{path} has a line of over {_MAX_LINE:,} characters; save one sample a line."
                )
            yield line


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    while True:
        # The limit on a cell's length is the whole program's, so it is raised for one row only.
        with _FIELD_LIMIT:
            limit = csv.field_size_limit(_MAX_LINE)
            try:
                cells = next(reader, None)
            finally:
                csv.field_size_limit(limit)
        if cells is None:
            return
        yield cells


def _rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    """Rows numbered as a spreadsheet would show them."""
    row, exhausted = 0, False

    def lines() -> Iterator[str]:
        nonlocal exhausted
        yield from _lines(path, encoding)
        exhausted = True

    try:
        for cells in _split(lines(), separator):
            if exhausted:  # The reader looks past a row's last line only inside a quotation.
                raise csv.Error
            row += 1
            yield row, cells
    except csv.Error:
        raise ValueError(
            f"{path}, row {row + 1} opens a quotation that never closes, or not within "
            f"{_MAX_LINE:,} characters; remove the stray quote."
        ) from None


def _separator(head: list[str], wanted: Sequence[str]) -> str:
    """The separator that brings out the most values in the later lines."""
    lines = [line for line in head if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        return declared[1]
    # Marks within quotes, as in a cell that lists gaze positions, separate nothing.
    text = "".join(line for line in lines if not COMMENT.match(line))
    text = _QUOTED.sub(lambda cell: cell[0] if is_value(cell[1]) else '""', text)
    data = text.rstrip("\n").split("\n")
    later = data[len(data) // 2 :][-_LINES_SAMPLED:]

    def values(separator: str) -> int:
        rows = [row for line in later for row in _split([line], separator)]
        width = median_high(map(len, rows)) if rows else 0  # One long list must not decide.
        return sum(is_value(cell) for row in rows for cell in row[:width])

    def shows_heading(separator: str) -> bool:
        rows = (row for line in lines for row in _split([line], separator))
        return any(len(row) > 1 and not names.isdisjoint(row) for row in rows)

    present = [mark for mark in _SEPARATORS if any(mark in line.strip(" ") for line in later)]
    if "\t" in present and " " in present:
        present.remove(" ")  # Tabs mark a blank cell, which splitting at spaces would lose.
    names = {name for name in wanted if not name.isdigit()}
    # A column of lists, such as "3;1;4", may hold more values than all the others.
    present = [*filter(shows_heading, present)] or present
    best = max(present or "\t", key=values)
    if best == "," and _one_column_with_decimal_commas(lines):
        return ";"
    return best if values(best) >= values("\t") else "\t"


def _one_column_with_decimal_commas(lines: list[str]) -> bool:
    """Whether "3,25" is one number: under a single heading, or beside the likes of "3,05"."""
    number = re.compile(r"\s*[+-]?\d+(,\d+)?(e[+-]?\d+)?\s*", re.I)
    first = next((n for n, line in enumerate(lines) if number.fullmatch(line)), len(lines))
    body = [line for line in lines[first:] if re.search(r"\d", line)]
    if not body or not all(map(number.fullmatch, body)):
        return False
    if first and not COMMENT.match(lines[first - 1]):
        return "," not in lines[first - 1]
    return any(re.search(r",0\d|-0,", line) for line in body)
