"""Everything in a results folder but results.nc itself."""

import base64
import io
import re
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from workbench._support.output import csv_text, write_together
from workbench.report._figures.layout import STANDARD, Picture, leaderboard_pictures, pictures
from workbench.report._results.rows import Results, tidy
from workbench.report._results.standings import shown_scores, standings, waits_of
from workbench.report._results.statistics import summarise
from workbench.report._text import appendix, formats, latex, leaderboard, overview
from workbench.report._text.findings import findings
from workbench.report._text.tables import Table, exhibit_tables, result_tables

_NAMED_WIDTHS = {"column": 3.5, "page": 7.16}  # inches, in the IEEE's two-column journals
_INCHES = {"in": 1, "": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
_PHONE = 6.2


def write(
    results: Results,
    folder: str | PathLike[str],
    *,
    width: float | str | None = None,
    score: str | None = None,
    set_up_over: int | None = None,
) -> list[Path]:
    """Write the tables, each figure as PNG and PDF, and report.html.

    With a `width`, the figures' files are set for print, in 8-point type: "column" (3.5 inches),
    "page" (7.16), a number of inches, or a length such as "88mm". A leaderboard is ranked by
    `score` and `set_up_over`, as in `standings`; by default on its means and on its marginals.
    """
    return store(rendered(results, width, score, set_up_over), Path(folder))


@dataclass(frozen=True)
class _Parts:
    """What differs between the report of a leaderboard and that of another experiment."""

    opening: list[Table]
    findings: list[tuple[str, list[str]]]
    tables: list[Table]
    pictures: list[Picture]
    files: dict[str, str]


def _comparison(results: Results, summary: pd.DataFrame) -> _Parts:
    root = tidy(results)
    return _Parts(
        overview.published(root, summary),
        findings(root, summary),
        result_tables(results, summary),
        pictures(results, summary),
        {"compact.tex": latex.compact(root, summary)},
    )


def _rankings(
    root: xr.Dataset, score: str | None, set_up_over: int | None
) -> tuple[pd.DataFrame, list[Table], list[Table]]:
    """The standings by the first score shown; and by each, newcomers' places and the leaders."""
    every = {
        s: standings(root, score=s, set_up_over=set_up_over) for s in shown_scores(root, score)
    }
    if not every[score or "excess"].scored.any() and score:
        raise ValueError(f"no row of these results has the score {score!r}; choose another.")
    placings, leaders = [], []
    for name, lines in every.items():
        placings += leaderboard.placings(root, lines, name, set_up_over)
        leaders += leaderboard.leaders(root, lines, name, set_up_over)
    if root.attrs.get("debug"):
        for table in placings[-1:] + leaders[-1:]:
            table.notes.append("Some rows were run with --debug, whose times are not comparable.")
    return every[score or "excess"], placings, leaders


def _leaderboard(results: Results, score: str | None, set_up_over: int | None) -> _Parts:
    root = tidy(results)
    lines, placings, leaders = _rankings(root, score, set_up_over)
    leaders = placings + leaders
    return _Parts(
        leaders,
        [],
        exhibit_tables(results) + leaderboard.task_tables(root, lines, score or "excess"),
        leaderboard_pictures(results, lines, score, set_up_over),
        {
            "compact.tex": latex.latex(leaders),
            "standings.csv": csv_text(lines.drop(columns="by_series")),
        },
    )


def rendered(
    results: Results,
    width: float | str | None,
    score: str | None = None,
    set_up_over: int | None = None,
) -> dict[str, bytes]:
    """File name -> contents, with the page last."""
    import jinja2

    inches = None if width is None else _inches(width)
    root = tidy(results)
    summary = summarise(results)
    ranked = bool(waits_of(root))
    if not ranked and (score is not None or set_up_over is not None):
        raise ValueError("score and set_up_over rank a leaderboard, which this is not; omit them.")
    parts = _leaderboard(results, score, set_up_over) if ranked else _comparison(results, summary)
    faults = appendix.faults(root)
    tables = parts.tables + appendix.unconverged(root)
    texts = {
        "table.md": formats.markdown(parts.opening + tables + faults),
        "table.tex": latex.latex(parts.opening + tables + faults),
        "table.csv": csv_text(summary),
    }
    contents = {name: text.encode() for name, text in (texts | parts.files).items()}
    shown = []
    for picture in parts.pictures:
        stem = re.sub(r"[^\w=.-]+", "_", picture.name)
        wide, pdf = _files(picture, inches)
        contents |= {f"{stem}.png": wide, f"{stem}.pdf": pdf}
        # A phone gets the panels one above another.
        several = len(picture.draws) > 1 and inches is None
        narrow = _saved(picture.figure(_PHONE), "png") if several else b""
        shown.append((picture, stem, *(base64.b64encode(png).decode() for png in (wide, narrow))))
    template = files("workbench.report").joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        about=root.attrs,
        ranked=ranked,
        opening=parts.opening,
        findings=parts.findings,
        methods=appendix.methods_table(root),
        faults=faults,
        tracebacks=appendix.tracebacks(root),
        tables=tables,
        pictures=shown,
        printed=inches,
        setup=appendix.warned(root)
        + appendix.declined(root)
        + appendix.setup_tables(root, summary),
    )
    return contents | {"report.html": page.encode()}


def store(contents: dict[str, bytes], folder: Path) -> list[Path]:
    page = folder / "report.html"
    text = page.read_text("utf-8", "replace") if page.is_file() else ""
    earlier = re.findall(r'<figure data-file="([\w=.-]+)">', text)
    writers = {name: partial(Path.write_bytes, data=data) for name, data in contents.items()}
    written = write_together(folder, writers)
    # A figure of an earlier report would pass for one of this report.
    for pattern in (*STANDARD, *earlier):
        for stale in (path for form in ("png", "pdf") for path in folder.glob(f"{pattern}.{form}")):
            if stale.name not in contents:
                stale.unlink()
    return written


def show(results: Results, score: str | None = None, set_up_over: int | None = None) -> None:
    """Print the tables. A leaderboard, or a run with a paper's rows, gets about one screen."""
    if waits_of(root := tidy(results)):
        _, placings, leaders = _rankings(root, score, set_up_over)
        formats.show(placings or leaders)
        return
    summary = summarise(results)
    if paper := overview.published(root, summary):
        if (short := (summary.ok - summary.converged - summary.capped).sum()) > 0:
            print(f"\n{short} solves did not converge, for reasons given in report.html.")
        formats.show(appendix.faults(root) + overview.further(root, summary) + paper)
        return
    troubles = appendix.unconverged(root) + appendix.faults(root)
    formats.show(result_tables(results, summary) + troubles)
    if (root.traceback.values != "").any():
        print("\nThe tracebacks are in report.html.")
    if declined := dict.fromkeys(summary.method[summary.declined == summary.series]):
        print(f"\nDeclined a scenario, for reasons given in report.html: {', '.join(declined)}")


def _inches(width: float | str) -> float:
    text = str(_NAMED_WIDTHS.get(str(width).strip().lower(), width))
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(in|cm|mm|pt|)\s*", text)
    if not match or not 2 <= (inches := float(match[1]) * _INCHES[match[2]]) <= 20:
        raise ValueError(
            f"width is {width!r}; give column, page, or from 2 to 20 inches, as 3.5in or 88mm."
        )
    return inches


def _files(picture: Picture, inches: float | None) -> tuple[bytes, bytes]:
    """The PNG and the PDF."""
    from matplotlib import rc_context

    # Journals refuse Type 3 fonts, which are matplotlib's default; 42 is TrueType.
    style: Any = {"pdf.fonttype": 42} | ({"font.size": 8, "axes.linewidth": 0.6} if inches else {})
    with rc_context(style):
        figure = picture.figure(inches, exact=True) if inches else picture.figure()
        png = _saved(figure, "png", dpi=300 if inches else "figure")
        figure.set_layout_engine("none")  # it is laid out already
        return png, _saved(figure, "pdf", metadata={"CreationDate": None})


def _saved(figure: Any, form: str, **options: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=form, **options)
    return stream.getvalue()
