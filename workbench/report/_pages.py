"""A report's pages: one for a comparison; and for a leaderboard, one for each task and method."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from workbench.report._figures import board
from workbench.report._figures.layout import Picture, exhibit_pictures, stems
from workbench.report._results.ranking import Ranking
from workbench.report._results.rows import Results
from workbench.report._results.standings import described
from workbench.report._results.storage import group_of
from workbench.report._text import appendix, budgets, leaderboard
from workbench.report._text.findings import findings
from workbench.report._text.tables import exhibit_tables

FRONT = "report.html"
_FILES = {
    "standings.csv": "every row's scores",
    "standings.tex": "methods by tasks, for a paper",
    "compact.tex": "the short tables, for a paper",
    "table.tex": "all tables in LaTeX",
    "table.md": "the same in Markdown",
    "table.csv": "a summary of each row",
}
_MOST_NAMED = 6  # tasks in a sentence; the picture shows the rest
_BREAK = re.compile(r" (?=[\[(])|(?<=[a-z][,;]) ")  # where a line may end, in a cell of figures
Render = Callable[..., str]


def renderer(files: Mapping[str, Any], printed: float | None) -> Render:
    """(template, its values) -> a page that links to these files, with figures `printed` inches
    wide if they are set for print."""
    import jinja2

    loader = jinja2.PackageLoader("workbench.report", "_templates")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    linked = {name: holds for name, holds in _FILES.items() if name in files}
    environment.globals.update(files=linked, printed=printed, marks="".join(leaderboard.MARKS))
    environment.globals["pieces"] = _BREAK.split
    return lambda template, **values: environment.get_template(f"{template}.html").render(values)


def comparison_page(
    render: Render, root: xr.Dataset, summary: pd.DataFrame, **parts: Sequence[Any]
) -> str:
    """`parts` are its `opening`, `tables`, `faults` and `pictures`."""
    setup = [appendix.settings_table(root, summary), appendix.provenance(root)]
    return render(
        "comparison",
        title=root.attrs.get("title", ""),
        description=root.attrs.get("description", ""),
        findings=findings(root, summary),
        methods=appendix.methods_table(root),
        tracebacks=appendix.tracebacks(root),
        setup=appendix.warned(root) + appendix.declined(root) + setup,
        **parts,
    )


class Board:
    """A leaderboard's pages and their pictures. The first of `rankings` is the main one."""

    def __init__(self, results: Results, rankings: Sequence[Ranking]) -> None:
        self._results = results
        self._rankings = rankings
        self._main = main = rankings[0]
        self._task_pages = stems("task_", main.tasks)
        self._method_pages = stems("method_", main.labels)
        self._exhibits = [picture for picture in exhibit_pictures(results) if picture.draws]
        self._named = main.as_printed()
        found = [board.standings_picture(rankings), *self._exhibits]
        for name, page in self._task_pages.items():
            found += board.sample_picture(page, self._sample(name), main.root)
            found += board.frontier_picture(rankings, name)
        for curve, page in self._method_pages.items():
            found += board.method_picture(page, main, curve)
        self.pictures: dict[str, Picture] = {picture.name: picture for picture in found}

    def pages(self, render: Render) -> dict[str, str]:
        """File name -> page, with the front one last."""
        inner = partial(render, home=self._main.root.attrs.get("title") or "Leaderboard")
        pages = {page: self._task(inner, name) for name, page in self._task_pages.items()}
        pages |= {page: self._method(inner, curve) for curve, page in self._method_pages.items()}
        return {f"{page}.html": text for page, text in pages.items()} | {FRONT: self._front(render)}

    def _front(self, render: Render) -> str:
        main, *others = self._rankings
        blocks = [(main, wait) for wait in main.waits] + [(r, max(r.waits)) for r in others]
        return render(
            "front",
            title=main.root.attrs.get("title", ""),
            description=main.root.attrs.get("description", ""),
            newcomers={curve: leaderboard.record(main, curve) for curve in main.newcomers()},
            summaries=[leaderboard.tasks_led(*block) for block in blocks],
            most_named=_MOST_NAMED,
            pictures=self.pictures,
            divisions=main.divisions(),
            titles=main.titles,
            labels=main.labels,
            task_pages=self._task_pages,
            method_pages=self._method_pages,
            exhibit_tables=exhibit_tables(self._results),
            exhibits=self._exhibits,
            provenance=appendix.provenance(main.root),
        )

    def _task(self, render: Render, name: str) -> str:
        main = self._main
        scene = main.root.sel(scenario=name)
        leaders = []
        for ranking in self._rankings:
            if ranking.tasks[name].scored.any():
                waits = {leaderboard.within(wait, main.set_up_over): wait for wait in main.waits}
                said = {key: leaderboard.verdict(ranking, name, waits[key]) for key in waits}
                notes = [leaderboard.rules(ranking, [name]), *leaderboard.marks_in(said.values())]
                leaders.append((described(ranking.score).subject, said, notes))
        sample = self._sample(name)
        return render(
            "task",
            title=main.titles[name],
            name=name,
            division=scene.division.item(),
            description=scene.scenario_description.item(),
            leaders=leaders,
            model="" if sample is None else _one_term_a_line(sample.attrs["model"]),
            sample=self.pictures.get(self._task_pages[name]),
            curves=self.pictures.get(f"frontier_of_{name}"),
            budgets=budgets.task_table(main, name),
            links={main.labels[curve]: page for curve, page in self._method_pages.items()},
        )

    def _method(self, render: Render, curve: str) -> str:
        main = self._main
        rows = main.root.method.isin(list(main.lines.method[main.lines.curve == curve])).values
        own = self._named.isel(method=rows)
        return render(
            "method",
            title=main.labels[curve],
            name=curve,
            description=max(own.description.values.flat, key=len),
            record=leaderboard.record(main, curve),
            picture=self.pictures.get(self._method_pages[curve]),
            results=[
                *leaderboard.placings(self._rankings, curve),
                budgets.method_table(main, curve),
            ],
            settings=budgets.settings_table(main, curve),
            faults=appendix.faults(own),
            tracebacks=appendix.tracebacks(own),
            troubles=appendix.unconverged(own) + appendix.warned(own),
            links={main.titles[name]: page for name, page in self._task_pages.items()},
        )

    def _sample(self, name: str) -> xr.Dataset | None:
        return group_of(self._results, f"samples/{name}")


def _one_term_a_line(model: str) -> str:
    terms = "measurement|prior|transition|initial|state_penalty|drift"
    return re.sub(rf"({terms})=", r"\n    \1=", model)
