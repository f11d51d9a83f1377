"""Everything in a results folder but results.nc itself."""

import base64
import io
from collections.abc import Callable
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from workbench._support.output import csv_text, write_together
from workbench.report import _formats
from workbench.report._figures import pictures
from workbench.report._statistics import summarise
from workbench.report._storage import root_of
from workbench.report._tables import reasons, result_tables, setup_tables

_STANDARD_FIGURES = ("paths", "differences", "error_against_time", "sweeps")


def write(results: xr.DataTree, folder: str | PathLike[str]) -> list[Path]:
    """Write the tables, each figure as PNG and PDF, and report.html."""
    import jinja2

    root, summary = root_of(results), summarise(results)
    faults = reasons(root, ("failed", "timeout"), "Faults")
    tables = result_tables(results, summary)
    contents = {
        "table.md": _formats.markdown(tables + faults).encode(),
        "table.tex": _formats.latex(tables + faults).encode(),
        "table.csv": csv_text(summary).encode(),
    }
    shown = []
    for picture in pictures(results):
        figure = picture.figure()
        contents[f"{picture.name}.png"] = wide = _rendered(figure, "png")
        contents[f"{picture.name}.pdf"] = _rendered(figure, "pdf", {"CreationDate": None})
        # A phone gets the panels one above another.
        narrow = _rendered(picture.figure(columns=1), "png") if len(picture.draws) > 1 else b""
        shown.append((picture, *(base64.b64encode(png).decode() for png in (wide, narrow))))
    template = files("workbench.report").joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        about=root.attrs,
        faults=faults,
        tables=tables,
        pictures=shown,
        declined=reasons(root, ("declined",), "Declined"),
        setup=setup_tables(root, summary),
    )
    contents["report.html"] = page.encode()
    written = write_together(Path(folder), {name: _writer(data) for name, data in contents.items()})
    # A figure of an earlier run would pass for one of this run.
    for name in _STANDARD_FIGURES:
        for stale in {f"{name}.png", f"{name}.pdf"} - set(contents):
            Path(folder, stale).unlink(missing_ok=True)
    return written


def show(results: xr.DataTree) -> None:
    """Print the tables."""
    root, summary = root_of(results), summarise(results)
    _formats.show(result_tables(results, summary) + reasons(root, ("failed", "timeout"), "Faults"))
    if declined := dict.fromkeys(summary.method[summary.declined == summary.series]):
        print(f"\nDeclined a scenario, for reasons given in report.html: {', '.join(declined)}")


def _rendered(figure: Any, form: str, metadata: dict[str, Any] | None = None) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=form, metadata=metadata)
    return stream.getvalue()


def _writer(data: bytes) -> Callable[[Path], int]:
    return lambda path: path.write_bytes(data)
