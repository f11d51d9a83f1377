"""Excel workbooks, through openpyxl."""

import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from workbench.readers._tables.cells import tidy
from workbench.readers._tables.sheet import Sheet
from workbench.readers._tables.table import Table, check_size, parsing

MAX_UNPACKED_BYTES = 10**9
_KIND = "an xlsx workbook"


def open_workbook(path: Path, sheet: str | None, wanted: Sequence[str]) -> Sheet:
    """The named sheet, or else the only one that holds data under the `wanted` headings."""
    with parsing(path, _KIND), zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{path} unpacks to {unpacked:,} bytes, over the limit of {MAX_UNPACKED_BYTES:,}; "
            "save the sheet as CSV."
        )
    book = _load(path, computed=False)
    if not book:  # openpyxl passes over sheets in the namespaces of Strict Open XML.
        raise ValueError(
            f"{path} is saved as Strict Open XML, which is not read, or holds only charts; "
            "save its data as a plain Excel Workbook (.xlsx) or as CSV."
        )
    if any(_is_formula(cell) for rows in book.values() for cells in rows for cell in cells):
        book = {name: _merge(book[name], rows) for name, rows in _load(path, computed=True).items()}
    titles = Table(str(path), list(book))
    titles.noun = "sheet"

    def table(title: str) -> Sheet:
        rows = book[title]
        width = max(map(len, rows), default=0)
        check_size(f"{path}, sheet {title!r}", (len(rows), width))
        return Sheet(
            f"{path}, sheet {title!r}" if len(book) > 1 else str(path),
            lambda: ((n, cells + [""] * (width - len(cells))) for n, cells in enumerate(rows, 1)),
            wanted,
        )

    if sheet is not None or len(book) == 1:
        return table(titles.names[0 if sheet is None else titles.find(sheet)])
    tables = {}
    for title in book:
        try:
            tables[title] = table(title)
        except ValueError:
            continue  # An empty sheet, or one of notes.
    fitting = [title for title, found in tables.items() if all(map(found.matches, wanted))]
    if len(fitting or tables) != 1:
        raise ValueError(
            f"{path} has the sheets {titles.listing()}; name the one to read (--sheet)."
        )
    return tables[(fitting or list(tables))[0]]


def _load(path: Path, *, computed: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    with parsing(path, _KIND), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
        book = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=computed).worksheets:
            sheet.reset_dimensions()  # Some programs state too small a range.
            book[sheet.title] = [
                [_value(cell, computed) for cell in cells] for cells in sheet.iter_rows()
            ]
        return book


def _value(cell: Any, computed: bool) -> Any:
    if cell.value is not None:
        return cell.value
    # A formula whose result is empty text is stored with a text type; one never computed is not.
    return None if computed and cell.data_type == "n" else ""


def _is_formula(cell: Any) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else hasattr(cell, "ref")


def _merge(written: list[list[Any]], computed: list[list[Any]]) -> list[list[Any]]:
    """Formulas' results; one that was never computed stays as text, so it is refused, not lost."""
    return [
        [tidy(formula) if result is None else result for formula, result in zip(*pair, strict=True)]
        for pair in zip(written, computed, strict=True)
    ]
