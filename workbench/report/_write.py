"""Everything in a results folder but results.nc itself."""

import base64
import io
import re
from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from workbench._support.output import csv_text, write_together
from workbench._support.progress import progress_bar
from workbench.report._figures.layout import PHONE, STANDARD, Picture, pictures
from workbench.report._pages import FRONT, Board, comparison_page, renderer
from workbench.report._results.ranking import Ranking
from workbench.report._results.rows import Results, tidy
from workbench.report._results.standings import shown_scores, waits_of
from workbench.report._results.statistics import summarise
from workbench.report._text import appendix, budgets, formats, latex, leaderboard, overview
from workbench.report._text.tables import Table, exhibit_tables, result_tables

_NAMED_WIDTHS = {"column": 3.5, "page": 7.16}  # inches, in the IEEE's two-column journals
_INCHES = {"in": 1, "": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}


def write(
    results: Results,
    folder: str | PathLike[str],
    *,
    width: float | str | None = None,
    score: str | None = None,
    set_up_over: int | None = None,
) -> list[Path]:
    """Write the tables, each figure as PNG and PDF, and report.html with its further pages.

    With a `width`, the figures' files are set for print, in 8-point type: "column" (3.5 inches),
    "page" (7.16), a number of inches, or a length such as "88mm". A leaderboard is ranked by
    `score` and `set_up_over`, as in `standings`; by default on its means and on its marginals.
    """
    return store(rendered(results, width, score, set_up_over), Path(folder))


def rendered(
    results: Results,
    width: float | str | None,
    score: str | None = None,
    set_up_over: int | None = None,
) -> dict[str, bytes]:
    """File name -> contents, with the front page last."""
    inches = None if width is None else _inches(width)
    if waits_of(tidy(results)):
        figures, texts = _leaderboard(results, _rankings(results, score, set_up_over), inches)
    elif score is None and set_up_over is None:
        figures, texts = _comparison(results, inches)
    else:
        raise ValueError("score and set_up_over rank a leaderboard, which this is not; omit them.")
    return figures | {name: text.encode() for name, text in texts.items()}


def _comparison(results: Results, inches: float | None) -> tuple[dict[str, bytes], dict[str, str]]:
    root = tidy(results)
    summary = summarise(results)
    opening = overview.published(root, summary)
    tables = result_tables(results, summary) + appendix.unconverged(root)
    faults = appendix.faults(root)
    texts = _table_files(opening + tables + faults, summary)
    texts["compact.tex"] = latex.compact(root, summary)
    figures = _figure_files(every := pictures(results, summary), inches)
    embedded = []
    for picture in every:
        # A phone gets the panels one above another.
        several = len(picture.draws) > 1 and inches is None
        narrow = _saved(picture.figure(PHONE), "png") if several else b""
        both = figures[f"{picture.stem}.png"], narrow
        embedded.append((picture, *(base64.b64encode(png).decode() for png in both)))
    parts: Any = {"opening": opening, "tables": tables, "faults": faults, "pictures": embedded}
    texts[FRONT] = comparison_page(renderer(texts, inches), root, summary, **parts)
    return figures, texts


def _leaderboard(
    results: Results, rankings: list[Ranking], inches: float | None
) -> tuple[dict[str, bytes], dict[str, str]]:
    main = rankings[0]
    short = _placings(rankings) + _leaders(rankings)
    tables = exhibit_tables(results) + [budgets.task_table(main, name) for name in main.tasks]
    troubles = appendix.unconverged(named := main.as_printed()) + appendix.faults(named)
    texts = _table_files(short + tables + troubles, summarise(results)) | {
        "compact.tex": latex.latex(short, "leaders"),
        "standings.tex": latex.latex(leaderboard.methods_by_tasks(main), "standings"),
        "standings.csv": csv_text(main.lines.drop(columns="by_series")),
    }
    board = Board(results, rankings)
    figures = _figure_files(list(board.pictures.values()), inches)
    return figures, texts | board.pages(renderer(texts, inches))


def _rankings(results: Results, score: str | None, set_up_over: int | None) -> list[Ranking]:
    found = [Ranking(results, name, set_up_over) for name in shown_scores(tidy(results), score)]
    if score and not found[0].lines.scored.any():
        raise ValueError(f"no row of these results has the score {score!r}; choose another.")
    return found


def _placings(rankings: Sequence[Ranking]) -> list[Table]:
    return [
        each for curve in rankings[0].newcomers() for each in leaderboard.placings(rankings, curve)
    ]


def _leaders(rankings: Sequence[Ranking]) -> list[Table]:
    return [table for each in rankings for table in leaderboard.leaders(each)]


def _table_files(tables: Sequence[Table], summary: Any) -> dict[str, str]:
    return {
        "table.md": formats.markdown(tables),
        "table.tex": latex.latex(tables),
        "table.csv": csv_text(summary),
    }


def _figure_files(every: Sequence[Picture], inches: float | None) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    with progress_bar() as progress:
        for picture in progress.track(every, description="Drawing the report's figures"):
            png, pdf = _files(picture, inches)
            files |= {f"{picture.stem}.png": png, f"{picture.stem}.pdf": pdf}
    return files


def store(contents: dict[str, bytes], folder: Path) -> list[Path]:
    front = folder / FRONT
    text = front.read_text("utf-8", "replace") if front.is_file() else ""
    pages = re.findall(r'<a href="((?:task|method)_[\w=.-]+)\.html">', text)
    figures = [*STANDARD, *pages, *re.findall(r'<figure data-file="([\w=.-]+)">', text)]
    writers = {name: partial(Path.write_bytes, data=data) for name, data in contents.items()}
    written = write_together(folder, writers)
    # A page or a figure of an earlier report would pass for one of this report.
    patterns = [f"{stem}.{form}" for stem in figures for form in ("png", "pdf")]
    for pattern in patterns + [f"{stem}.html" for stem in pages]:
        for stale in folder.glob(pattern):
            if stale.name not in contents:
                stale.unlink()
    return written


def show(
    results: Results,
    score: str | None = None,
    set_up_over: int | None = None,
    *,
    quoted: bool = True,
) -> None:
    """Print the tables. A leaderboard, or a run with a paper's rows, gets about one screen.

    The paper's own figures are printed only if they are to be `quoted`.
    """
    if waits_of(root := tidy(results)):
        rankings = _rankings(results, score, set_up_over)
        formats.show(_placings(rankings) or _leaders(rankings))
        return
    summary = summarise(results)
    if paper := overview.published(root, summary):
        if (short := (summary.ok - summary.converged - summary.capped).sum()) > 0:
            print(f"\n{short} solves did not converge, for reasons given in report.html.")
        rows = (
            overview.further(root, summary) + paper
            if quoted
            else overview.timed_alike(root, summary)
        )
        formats.show(appendix.faults(root) + rows)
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
        figure = picture.figure(inches, exact=True) if inches else picture.figure(picture.widest)
        png = _saved(figure, "png", dpi=300 if inches else "figure")
        figure.set_layout_engine("none")  # it is laid out already
        return png, _saved(figure, "pdf", metadata={"CreationDate": None})


def _saved(figure: Any, form: str, **options: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=form, **options)
    return stream.getvalue()
