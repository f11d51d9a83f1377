"""Text that lists records of named fields: JSON, and E-Prime's logs."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from workbench.readers._tables.sheet import Sheet
from workbench.readers._tables.table import check_size, folded, parsing

Record = dict[str, Any]
JSON = re.compile(r'\s*(\[\s*(\[\s*)?\{|\{\s*")')
EPRIME_LOG = re.compile(r"\s*\*\*\* Header Start \*\*\*")
_GAP = re.compile(r"[\s,]*")
_FRAME = re.compile(r"\*\*\* (?:Header|LogFrame) Start \*\*\*(.*?)\*\*\* \w+ End \*\*\*", re.S)
_FIELD = re.compile(r"^\s*([^:\n]+):(.*)$", re.M)


def json_table(source: str, text: str, wanted: Sequence[str]) -> Sheet:
    """A list of records, one record a line, or an object that holds records or columns.

    A field within a field is named with a dot, as "response.key".
    """
    decoder = json.JSONDecoder()
    at = 0
    records: list[Record] = []
    with parsing(source, "JSON"):
        while (gap := _GAP.match(text, at)) and gap.end() < len(text):
            document, at = decoder.raw_decode(text, gap.end())
            alone = not records and not text[at:].strip()
            records += _records(document, wanted, alone)
    return _table(source, records)


def eprime_table(source: str, text: str) -> Sheet:
    """A row for each frame of the log, with the header's subject and session."""
    header, *frames = [dict(_FIELD.findall(frame)) for frame in _FRAME.findall(text)] or [{}]
    shared = {name: header[name] for name in ("Subject", "Session") if name in header}
    return _table(source, [shared | frame for frame in frames])


def _records(document: Any, wanted: Sequence[str], alone: bool) -> list[Record]:
    if isinstance(document, list):
        return [record for part in document for record in _records(part, wanted, False)]
    if not isinstance(document, dict):
        raise TypeError(f"{document!r} is not a record of named fields")
    if alone and {"columns", "data"} <= set(document):  # pandas' "split" layout
        return [dict(zip(document["columns"], row, strict=True)) for row in document["data"]]
    fields = dict(_flattened(document))
    shared = {name: value for name, value in fields.items() if not isinstance(value, list)}
    lists = {
        name: [dict(_flattened(part)) for part in value]
        for name, value in fields.items()
        if value and isinstance(value, list) and all(isinstance(part, dict) for part in value)
    }
    if lists and not _mentions([fields], wanted):
        lists = {name: rows for name, rows in lists.items() if _mentions(rows, wanted)} or lists
        if alone and len(lists) > 1:
            raise ValueError(f"it has several lists of records: {', '.join(lists)}")
        if alone or any(_mentions(rows, wanted) for rows in lists.values()):
            return [shared | row for rows in lists.values() for row in rows]
    return _columns(document) if alone else [fields]


def _columns(document: Record) -> list[Record]:
    """The records of an object of columns, each a list or keyed by row; or of records by name."""
    parts = list(document.values())
    if all(isinstance(part, dict) for part in parts):
        if not all(key.isdigit() for key in parts[0]):
            return [dict(_flattened(part)) for part in parts]
        return [{name: part.get(key) for name, part in document.items()} for key in parts[0]]
    fields = dict(_flattened(document))
    length = max((len(value) for value in fields.values() if isinstance(value, list)), default=1)
    columns = {
        name: value if isinstance(value, list) else [value] * length
        for name, value in fields.items()
        if not isinstance(value, list) or len(value) == length
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _mentions(records: list[Record], wanted: Sequence[str]) -> bool:
    names = {folded(name) for name in set().union(*records)}
    return any(folded(name) in names for name in wanted)


def _flattened(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _table(source: str, records: list[Record]) -> Sheet:
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(source, (len(records), len(names)))

    def cell(value: Any) -> Any:
        return "" if value is None else str(value) if isinstance(value, list) else value

    rows = [(n, [cell(record.get(name)) for name in names]) for n, record in enumerate(records, 1)]
    return Sheet(source, rows.__iter__, decimal=".", header=names)
