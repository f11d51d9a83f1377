"""The report's tables, as plain text in cells. `formats` turns them into documents."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._results.exhibits import count
from workbench.report._results.rows import ELSEWHERE, Results, marked, scene_of, tidy
from workbench.report._results.statistics import own_scores
from workbench.report._results.storage import extras_of
from workbench.report._text.numbers import (
    SCORE_NAMES,
    bracketed,
    decimals,
    listed,
    number,
    ratio,
    spread,
)

DAGGER = "\N{DAGGER}"
PARTIAL = f"{DAGGER} Over the series that it solved only, which may be the easy ones."
FILTER = "A filter estimates each state from the data up to it; the other rows use later data too."
_HELD_OUT = (
    "There is no truth. The predictive loss is minus the log predictive density of a held-out "
    "time. A row with no width is scored at its point estimate, as if it were sure."
)
_POSTERIOR = {
    "crps": "CRPS",
    "mean_distance": "Mean from exact (sds)",
    "sd_distance": "Sd from exact (sds)",
}
Cells = Mapping[str, Callable[[Any], str]]


@dataclass(frozen=True)
class Table:
    """`columns` maps headings to cells; `bold` holds (row, column) places."""

    title: str
    columns: Mapping[str, list[str]]
    notes: list[str] = field(default_factory=list)
    bold: frozenset[tuple[int, int]] = frozenset()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def numeric(self) -> list[bool]:
        """Whether each column is set flush right."""
        return [
            place > 0 and all(cell[:1] in "0123456789+-" for cell in cells)
            for place, cells in enumerate(self.columns.values())
        ]


def dagger(line: Any) -> str:
    """The mark of a row that solved only some series, or nothing."""
    return DAGGER if line["ok"] < line["series"] else ""


def label_of(line: Any) -> str:
    """A row's name, with what a reader must know before comparing it."""
    return marked(line["method"], line["filter"]) + dagger(line)


def shown_lines(summary: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """Scenario -> the lines of the rows that did not decline it."""
    found: dict[str, list[Any]] = {}
    for line in summary[summary.declined < summary.series].to_dict("records"):
        found.setdefault(line["scenario"], []).append(line)
    return found


def exhibit_tables(results: Results) -> list[Table]:
    tables = []
    for extra in extras_of(results, "table").values():
        columns = [extra[f"column_{place}"] for place in range(count(extra, "column"))]
        cells = {c.attrs["long_name"]: [number(value) for value in c.values] for c in columns}
        notes = [extra.attrs["caption"]] if extra.attrs["caption"] else []
        tables.append(Table(extra.attrs["title"], cells, notes))
    return tables


def result_tables(results: Results, summary: pd.DataFrame) -> list[Table]:
    root = tidy(results)
    tables = exhibit_tables(results)
    for scenario, lines in shown_lines(summary).items():
        scene = scene_of(root, scenario)
        made = (make(scene, lines) for make in (_errors, _comparisons, _posteriors, _samplers))
        tables += [table for table in made if len(table.columns) > 1]
    return tables


def unit_of(root: xr.Dataset, score: str) -> str:
    """That of the predictive loss, or of a score of the states."""
    return "nats" if score == "predictive_loss" else root.rmse.attrs.get("units") or "state units"


def units_of(root: xr.Dataset, lines: list[Any]) -> list[str]:
    """A note for each kind of error that these rows have."""
    scores = dict.fromkeys(line["score"] for line in lines)
    return [f"The {SCORE_NAMES[score]} is in {unit_of(root, score)}." for score in scores]


def _capitalised(name: str) -> str:
    return name[0].upper() + name[1:]


def _columns(lines: list[Any], cells: Cells) -> dict[str, list[str]]:
    filled = {heading: [cell(line) for line in lines] for heading, cell in cells.items()}
    return {"Method": list(map(label_of, lines))} | {h: c for h, c in filled.items() if any(c)}


def _cell(name: str, form: Callable[[Any], str] = number) -> Callable[[Any], str]:
    return lambda line: "" if np.isnan(line.get(name, np.nan)) else form(line[name])


def _ends(line: Any, name: str) -> list[float]:
    return [line[name + end] for end in ("", "_low", "_high")]


def error_cells(lines: list[Any]) -> dict[str, str]:
    """Row -> its mean error and the standard error of that."""
    score = lines[0]["score"]
    fixed = decimals([line[score] for line in lines])
    pairs = {line["method"]: (fixed(line[score]), fixed(line[f"{score}_se"])) for line in lines}
    return {name: " ± ".join(filter(None, pair)) for name, pair in pairs.items()}


def _errors(scene: xr.Dataset, lines: list[Any]) -> Table:
    errors = error_cells(lines)
    caps = dict(zip(scene.method.values, scene.cap.values, strict=True))

    def converged(line: Any) -> str:
        stopped = f"stopped at {number(caps[line['method']])} as set"
        if line["capped"] == line["ok"]:
            return stopped if line["ok"] else ""
        share = f"{line['converged']}/{line['ok']}"
        return f"{share}; {line['capped']} {stopped}" if line["capped"] else share

    score = SCORE_NAMES[lines[0]["score"]]
    cells: Cells = {
        f"{_capitalised(score)} ± s.e. ({unit_of(scene, lines[0]['score'])})": lambda line: errors[
            line["method"]
        ],
        "Median time (quartiles)": lambda r: spread(r["runtime"], r["runtime_q1"], r["runtime_q3"]),
        "Converged": converged,
        "Faults": lambda line: ", ".join(
            f"{line[kind]} {kind}" for kind in ("failed", "timeout", "declined") if line[kind]
        ),
    }
    return Table(
        f"{scene.title.item()}: error and cost over {lines[0]['series']} series",
        _columns(lines, cells),
        list(_notes(scene, lines)),
        frozenset((place, 1) for place, line in enumerate(lines) if line["best"]),
    )


def _notes(scene: xr.Dataset, lines: list[Any]) -> Iterator[str]:
    yield from (f"{line['method']}: {line['note']}" for line in lines if line["note"])
    if lines[0]["score"] == "predictive_loss":
        yield _HELD_OUT
    if lines[0]["floor"]:
        yield f"{lines[0]['floor']} is the floor, and does not compete for bold."
    yield from cautions(scene, lines)
    if (reused := scene.reused.values.any(axis=1)).any():
        yield f"Taken from the cache, in whole or in part: {listed(scene.method.values[reused])}."


def cautions(root: xr.Dataset, lines: list[Any]) -> Iterator[str]:
    """What must go with the figures of these rows wherever they are printed."""
    if any(line["filter"] for line in lines) and not all(line["filter"] for line in lines):
        yield FILTER
    if any(map(dagger, lines)):
        yield PARTIAL
    if len(used := machines(root)) > 1:
        yield f"These times mix {len(used)} machines; run the rows on one, with --fresh."
    elsewhere = (root.machine == ELSEWHERE) & (root.runtime > 0)
    if names := list(dict.fromkeys(root.method.values[np.nonzero(elsewhere.values)[-2]])):
        yield f"Timed elsewhere, and so not comparable in time: {listed(names)}."
    if root.attrs.get("debug"):
        yield "These times are from a run with --debug, and may include compiling."


def _comparisons(scene: xr.Dataset, lines: list[Any]) -> Table:
    score = lines[0]["score"]
    names = {line["method"]: marked(line["method"], line["filter"]) for line in lines}
    reference = names.get(lines[0]["reference"], "")
    fixed = decimals([line[score] for line in lines])
    name = SCORE_NAMES[score]

    def paired(name: str) -> Callable[[Any], str]:
        return lambda line: bracketed(*(fixed(value, "+") for value in _ends(line, name)))

    cells: Cells = {
        f"{_capitalised(name)} minus {reference} [95%]": paired("difference"),
        "Excess over floor [95%]": paired("excess"),
        f"Time ratio to {reference} [95%]": lambda line: ratio(*_ends(line, "time_ratio")),
        **{h: _cell(name) for name, h in own_scores(scene).items() if name not in _POSTERIOR},
    }
    apart = [r["method"] for r in lines if r["time_ratio"] > 0 and np.isnan(r["time_ratio_low"])]
    note = (
        "A time ratio without an interval is of rows that were timed one after another or in "
        "different runs, so the machine's drift is part of it."
    )
    notes = units_of(scene, lines)
    notes += [note] if apart and lines[0]["series"] > 1 else []
    return Table(f"{scene.title.item()}: paired comparisons", _columns(lines, cells), notes)


def _posteriors(scene: xr.Dataset, lines: list[Any]) -> Table:
    cells: Cells = {
        "95% coverage": _cell("coverage", "{:.1%}".format),
        "Width": _cell("width"),
        **{heading: _cell(name) for name, heading in _POSTERIOR.items()},
    }
    if "crps" in own_scores(scene):
        verdict = _cell("rank_departure", lambda d: f"{'fails' if d > 1 else 'passes'} ({d:.2f})")
        cells = {**cells, "Calibration test": verdict}
    columns = _columns([line for line in lines if not np.isnan(line["width"])], cells)
    notes = {
        "CRPS": "CRPS is the continuous ranked probability score; lower is better.",
        _POSTERIOR["mean_distance"]: "The distances from the exact posterior's mean and sd are "
        "root mean squares over the series, in units of its own root mean square sd.",
        "Calibration test": "In brackets is the largest departure of the truth's ranks from "
        "uniform, in half-widths of the 95% band. A right posterior fails one test in twenty.",
    }
    said = [note for heading, note in notes.items() if heading in columns]
    said.append(f"Widths and the CRPS are in {unit_of(scene, 'crps')}.")
    return Table(f"{scene.title.item()}: uncertainty", columns, said)


def _samplers(scene: xr.Dataset, lines: list[Any]) -> Table:
    cells: Cells = {
        "Largest R-hat": _cell("r_hat", "{:.3f}".format),
        "Least ESS": _cell("ess_bulk"),
        "Divergences": _cell("divergences"),
        "Median ESS a second": _cell("ess_per_second"),
    }
    sampled = [line for line in lines if any(cell(line) for cell in cells.values())]
    note = "ESS is the effective sample size. The first three columns are over all the series."
    return Table(f"{scene.title.item()}: sampling", _columns(sampled, cells), [note])


def machines(root: xr.Dataset) -> list[str]:
    return sorted(set(root.machine.values[root.status.values == "ok"]) - {"", ELSEWHERE})
