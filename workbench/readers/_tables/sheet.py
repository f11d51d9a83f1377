"""A table in rows of cells, from a text file or a worksheet alike."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from workbench.readers._tables.cells import Column, is_missing, is_value, numbers, tidy
from workbench.readers._tables.header import CLOSING, RATE, is_comment, locate
from workbench.readers._tables.table import Table

Row = tuple[int, Sequence[Any]]
HEAD_ROWS = 500
_LONG_ROW = 100
_PLAIN = re.compile(r"-?[\d.,]+")


class Sheet(Table):
    """Columns under an optional header, which may have titles and comments above it.

    Args:
        rows: streams (row number, cells). Columns without a header are called "1", "2", ...
        wanted: names of columns, which help to find the header.
        decimal: the decimal mark that the separator suggests.
        aligned: false if a blank cell leaves no trace, so that a short row cannot be trusted.
        header: the names, if they are known and `rows` are all data.
    """

    def __init__(
        self,
        source: str,
        rows: Callable[[], Iterator[Row]],
        wanted: Sequence[str] = (),
        decimal: str | None = None,
        aligned: bool = True,
        header: list[str] | None = None,
    ) -> None:
        self._rows, self._decimal, self._aligned = rows, decimal, aligned
        head = [(row, [tidy(cell) for cell in cells]) for row, cells in islice(rows(), HEAD_ROWS)]
        filled = [(row, _trimmed(cells)) for row, cells in head if any(cells)]
        if not filled:
            raise ValueError(f"{source} is empty; check that it is the right file.")
        if not header and _lies_in_rows(filled):
            header, *samples = map(list, zip(*(cells for _, cells in filled), strict=True))
            self._rows = list(enumerate(samples, 1)).__iter__
            filled = list(enumerate(samples[:HEAD_ROWS], 1))
        self._start, self._header, self._units = (
            (1, header, []) if header else locate(filled, wanted)
        )
        body = [cells for row, cells in filled if row >= self._start and not is_comment(cells)]
        if not body:
            raise ValueError(f"{source} has no rows of data; check that it is the right file.")
        self._preamble = [(row, cells) for row, cells in filled if row < self._start]
        if len(body) == 1 and len(body[0]) > 2 and not self._header:  # A row vector.
            column = [(n, [cell]) for n, cell in enumerate(body[0], 1)]
            self._rows = column.__iter__
            self._start = 1
            body = [cells for _, cells in column]
        header = self._header or [str(i + 1) for i in range(max(map(len, body)))]
        # R gives its row numbers no heading. Between commas, a decimal comma would look the same.
        if decimal != "." and max(map(len, body)) == len(header) + 1 and _counts_rows(body):
            header = ["", *header]
        self._valued = {i for cells in body for i, cell in enumerate(cells) if is_value(cell)}
        numbered = [row for row, _ in filled if row >= self._start]
        self._double_spaced = len(numbered) > 5 and len({row % 2 for row in numbered}) == 1
        super().__init__(source, header)

    def columns(self, indices: Sequence[int], *, keep_blank_rows: bool = True) -> list[Column]:
        return [self._column(index, partial(self._body, keep_blank_rows)) for index in indices]

    def aligned_columns(
        self, needed: Sequence[int], useful: Sequence[int], *, keep_blank_rows: bool
    ) -> dict[int, Column]:
        body = list(self._body(keep_blank_rows, closing=True))
        return {index: self._column(index, body.__iter__) for index in range(len(self.names))}

    def loaded(self) -> Sheet:
        """Hold the rows in memory, for reading many columns, and return the sheet."""
        self._rows = list(self._rows()).__iter__
        return self

    def signals(self) -> list[int]:
        return [i for i in super().signals() if i in self._valued]

    def unit(self, index: int) -> str:
        stated = self._units[index] if index < len(self._units) else ""
        return stated.strip("[]()-") or super().unit(index)

    def rate(self, index: int) -> float | None:
        for row, cells in self._preamble:
            mark = "," if self._decimal == "." else ";"  # Put back a comma that split "1,000".
            if match := RATE.search(mark.join(cells)):
                stated = Column(f"{self.source}, sampling rate", [(row, match[2])].__iter__)
                kilo = (match[1] or match[3] or "").lower() == "khz"
                return float(numbers(stated)[0]) * (1000 if kilo else 1)
        return None

    def _column(self, index: int, body: Callable[[], Iterator[Row]]) -> Column:
        return Column(
            f"{self.source}, column {self.names[index]!r}",
            lambda: ((row, cells[index] if index < len(cells) else "") for row, cells in body()),
            self._decimal,
        )

    def _body(self, keep_blank_rows: bool, closing: bool = False) -> Iterator[Row]:
        """The rows of data; with `closing`, also a line that marks an end or stands last."""
        width = len(self.names)
        keep_blank_rows = keep_blank_rows and not self._double_spaced
        blank: list[int] = []
        kept: list[int] = []
        last = max((row for row, cells in self._rows() if any(cells)), default=0) if closing else 0
        for row, cells in self._rows():
            if row < self._start:
                continue
            if len(cells) != width or not _PLAIN.fullmatch(str(cells[0])):
                texts = _trimmed([tidy(cell) for cell in cells])
                if not texts:
                    # An empty line is a blank cell only where one cell is the whole row.
                    if keep_blank_rows and max(len(cells), 1) >= width:
                        blank.append(row)
                    continue
                remark = is_comment(texts) and (len(texts) == 1 or len(cells) != width)
                if remark or (texts == self._header and not all(map(is_value, texts))):
                    continue
                ends = CLOSING.fullmatch(texts[0]) or (row == last and " " in texts[0])
                if not (closing and ends and len(texts) == 1):
                    self._check_width(row, cells, texts)
            if blank:  # Held back until now, because blank rows at the end are no data.
                yield from ((gap, ()) for gap in blank)
                kept += blank
                blank = []
            yield row, cells
        if kept:
            warnings.warn(
                f"{self.source}: {len(kept)} blank row(s), from row {kept[0]}, keep their place "
                "as missing values; delete them if they are only spacing.",
                stacklevel=2,
            )

    def _check_width(self, row: int, cells: Sequence[Any], texts: list[str]) -> None:
        width = len(self.names)
        lone_remark = len(cells) == 1 < width and not is_value(texts[0])
        if len(texts) > width or lone_remark or (len(cells) < width and not self._aligned):
            raise ValueError(
                f"{self.source}, row {row} has {len(texts)} cell(s) where the table has {width}; "
                "correct or delete the row, quoting any cell that holds the separator."
            )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _lies_in_rows(rows: list[tuple[int, list[str]]]) -> bool:
    """Whether each row is a name and then a long series, as EEGLAB exports channels."""
    width = len(rows[0][1])
    return (
        len(rows) < min(width, HEAD_ROWS)
        and width > _LONG_ROW
        and all(
            len(cells) == width and cells[0][:1].isalpha() and all(map(is_value, cells[1:9]))
            for _, cells in rows
        )
        and not any(is_value(cells[0]) or is_missing(cells[0]) for _, cells in rows)
    )


def _counts_rows(body: list[list[str]]) -> bool:
    return [cells[0] for cells in body] == [str(n + 1) for n in range(len(body))]
