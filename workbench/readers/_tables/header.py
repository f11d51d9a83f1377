"""Find where a table begins, below whatever titles and comments stand above it."""

import re
from collections import Counter
from collections.abc import Sequence

from workbench.readers._tables.cells import is_missing, is_value
from workbench.readers._tables.table import RATE_NAME, VOLTS, folded

Rows = list[tuple[int, list[str]]]
_SPREADSHEET_ERROR = r"#N/?[AV]\b|#[A-Z/0]+[!?]|#{3,}\s*$"
COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(#|%|//)")
CLOSING = re.compile(r"\W*((begin|end) task|end of (file|data|experiment|session)|eof)\W*", re.I)
RATE = re.compile(
    rf"\b(?:{RATE_NAME})(?:[ _]?[\[(]?(k?Hz)[\])]?)?[\s:=,;]+"
    r"(\d+(?:[., ]\d+)*(?:e[+-]?\d+)?)[\s,;]*(k?Hz)?",
    re.I,
)
_UNIT = re.compile(
    rf"[\[(]?({VOLTS.pattern}|[mu\N{{MICRO SIGN}}]?s(ecs?)?|(milli|micro)?(second|volt)s?|k?Hz|g"
    r"|deg(/s)?|a\.?u\.?|counts|samples|%|-*)[\])]?",
    re.I,
)
_EPRIME_TYPES = {"STRING", "INTEGER", "FLOAT"}
_SPOILT_NUMBER = re.compile(rf"{_SPREADSHEET_ERROR}|[+-]?inf$|\D{{0,8}}\d+[.,]\d+\D{{0,4}}$")


def locate(rows: Rows, wanted: Sequence[str]) -> tuple[int, list[str], list[str]]:
    """The first row of data, the header and the units under it; the last two may be empty.

    `rows` are the first non-empty (row number, cells), without trailing blanks.
    """
    # For StatView and SPSS, E-Prime puts three rows of types and flags above the names.
    for n, (_, cells) in enumerate(rows[: min(2, len(rows) - 4)]):
        if set(cells) <= _EPRIME_TYPES and all(map(str.isdigit, rows[n + 2][1])):
            return rows[n + 3][0] + 1, rows[n + 3][1], []
    later = [cells for _, cells in rows if not is_comment(cells)]
    later = later[len(later) // 2 :]
    valued = _valued_columns(later)
    first = next((n for n, (_, cells) in enumerate(rows) if _holds_data(cells, valued)), 0)
    # "correct" is an outcome, but more often the heading of outcomes.
    names = {folded(name) for name in wanted if not name.strip().isdigit()}
    at = _naming(names, rows[: first + 1])
    if at is None:  # numbers in a preamble can pass for the first row of data
        at = _naming(names, [(row, cells if _is_all_names(cells) else []) for row, cells in rows])
    if at is None:
        at = _wordiest(rows[: first if valued else 1], max(valued, default=0) + 1)
    if at is None:
        at = _naming({"correct"}, rows[: first + 1])
    if at is None:
        titles = [row for row, cells in rows[:first] if any(map(_is_word, cells))]
        return min(row for row, _ in rows if row > max(titles, default=0)), [], []
    row, header = rows[at]
    if comment := COMMENT.match(header[0]):  # np.savetxt writes its header as a comment.
        rest = header[0][comment.end() :].strip()
        spare = not rest and len(header) > max(map(len, later), default=0)
        header = header[1:] if spare else [rest or header[0], *header[1:]]
    if at + 1 < len(rows) and (_is_units(rows[at + 1][1]) or _is_rule(rows[at + 1 :])):
        return rows[at + 1][0] + 1, header, rows[at + 1][1]
    return row + 1, header, []


def is_comment(cells: list[str]) -> bool:
    return bool(COMMENT.match(cells[0])) and not any(map(is_value, cells[1:]))


def _is_word(cell: str) -> bool:
    return not (is_value(cell) or is_missing(cell) or _SPOILT_NUMBER.match(cell))


def _is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells)) and any(map(_is_word, cells))


def _is_rule(rows: Rows) -> bool:
    """Whether the first row is dashes for "no unit", which later rows do not use for "no value"."""
    dashes = rows[0][1]
    return (
        len(dashes) > 1
        and set("".join(dashes)) == {"-"}
        and not any(set(dashes) & set(cells) - {""} for _, cells in rows[1:])
    )


def _is_all_names(cells: list[str]) -> bool:
    return sum(map(_is_word, cells)) > max(1, len(cells) - 3) and not any(
        is_value(cell) and folded(cell) != "correct" for cell in cells
    )


def _is_default_header(cells: list[str]) -> bool:
    """Whether these are the headings 0, 1, 2, ... that pandas gives to unnamed columns."""
    numbered = cells[1:] if cells[0] == "" else cells
    counts_up = numbered == [str(i) for i in range(len(numbered))]
    return counts_up and (len(numbered) > 2 or cells[0] == "")


def _valued_columns(rows: list[list[str]]) -> list[int]:
    """The columns that hold more numbers and outcomes than words."""
    votes: Counter[int] = Counter()
    for cells in rows:
        votes.update({i: is_value(cell) - _is_word(cell) for i, cell in enumerate(cells)})
    return [i for i, vote in votes.items() if vote > 0]


def _holds_data(cells: list[str], valued: list[int]) -> bool:
    return (
        2 * sum(is_value(cells[i]) for i in valued if i < len(cells)) > len(valued)
        and not (0 in valued and _is_word(cells[0]))
        and not _is_default_header(cells)
        and not RATE.search(" ".join(cells))
    )


def _naming(names: set[str], rows: Rows) -> int | None:
    """Of the rows that hold all `names`, the first with the most words."""
    found = [n for n, (_, cells) in enumerate(rows) if names and names <= set(map(folded, cells))]
    return max(found, key=lambda n: sum(map(_is_word, rows[n][1])), default=None)


def _wordiest(rows: Rows, width: int) -> int | None:
    """Of the rows that could head `width` columns, the last with the most words."""
    candidates = [
        (len(cells) if _is_default_header(cells) else sum(map(_is_word, cells)), n)
        for n, (_, cells) in enumerate(rows)
        if 2 * len(cells) > width
        and not (n and _is_units(cells))
        and not RATE.search(" ".join(cells))
    ]
    words, at = max(candidates, default=(0, 0))
    return at if words else None
