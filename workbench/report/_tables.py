"""The report's tables, as plain text in cells. `_formats` turns them into documents."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._exhibits import count
from workbench.report._storage import ABSENT, extras_of, root_of

_DAGGER = "\N{DAGGER}"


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


def result_tables(results: xr.DataTree, summary: pd.DataFrame) -> list[Table]:
    root, tables = root_of(results), []
    for extra in extras_of(results, "table").values():
        columns = [extra[f"column_{place}"] for place in range(count(extra, "column"))]
        cells = {c.attrs["long_name"]: [number(value) for value in c.values] for c in columns}
        tables.append(
            Table(extra.attrs["title"], cells, list(filter(None, [extra.attrs["caption"]])))
        )
    shown = summary[summary.declined < summary.series]
    for scenario, lines in shown.groupby("scenario", sort=False):
        tables += _scenario_tables(root.title.sel(scenario=scenario).item(), lines, root)
    return tables


def _scenario_tables(title: str, lines: pd.DataFrame, root: xr.Dataset) -> Iterator[Table]:
    rows: list[Any] = list(lines.itertuples())
    finest = lines.rmse[lines.rmse > 0].min()
    digits = (
        2 - math.floor(math.log10(finest)) if 1e-6 < finest < 100 else 0 if finest >= 100 else 8
    )

    def fixed(value: float, form: str = "") -> str:
        return "" if np.isnan(value) else f"{value:{form}.{digits + bool(form)}f}"

    def paired(row: Any, name: str) -> str:
        mean, low, high = (fixed(getattr(row, name + end), "+") for end in ("", "_low", "_high"))
        return f"{mean} [{low}, {high}]" if low else mean

    def columns(cells: Mapping[str, Callable[[Any], str]]) -> dict[str, list[str]]:
        filled = {heading: [cell(row) for row in rows] for heading, cell in cells.items()}
        names = [row.method + _DAGGER * (row.ok < row.series) for row in rows]
        return {"Method": names} | {heading: c for heading, c in filled.items() if any(c)}

    notes = [f"{row.method}: {row.note}" for row in rows if row.note]
    if rows[0].floor:
        notes.append(f"{rows[0].floor} is the floor, and does not compete for bold.")
    if (lines.ok < lines.series).any():
        notes.append(f"{_DAGGER} Over the series that it solved only, which may be the easy ones.")
    if len(used := machines(root.sel(scenario=rows[0].scenario))) > 1:
        notes.append(f"These times mix {len(used)} machines; run again with --fresh on one.")
    yield Table(
        f"{title}: error and cost over {rows[0].series} series",
        columns(
            {
                "RMSE ± s.e.": lambda r: " ± ".join(filter(None, map(fixed, (r.rmse, r.rmse_se)))),
                "Paper's RMSE (quoted)": lambda r: number(r.quoted_rmse),
                "Median time (quartiles)": lambda r: _spread(r.runtime, r.runtime_q1, r.runtime_q3),
                "Paper's time (quoted)": lambda r: _seconds(r.quoted_runtime),
                "Converged": lambda r: f"{r.converged}/{r.ok}",
                "Faults": lambda r: ", ".join(
                    f"{n} {kind}"
                    for kind in ("failed", "timeout", "declined")
                    if (n := getattr(r, kind))
                ),
            }
        ),
        notes,
        frozenset((place, 1) for place, row in enumerate(rows) if row.best),
    )
    scores = {name: h for name, h in json.loads(root.attrs["columns"]).items() if name in lines}

    def score(name: str) -> Callable[[Any], str]:
        return lambda row: number(lines.at[row.Index, name])

    compared = columns(
        {
            f"RMSE minus {rows[0].reference} [95%]": lambda r: paired(r, "difference"),
            "Excess over floor [95%]": lambda r: paired(r, "excess"),
            "95% coverage": lambda r: "" if np.isnan(r.coverage) else f"{r.coverage:.1%}",
            "Width": lambda r: number(r.width),
            **{heading: score(name) for name, heading in scores.items()},
        }
    )
    if len(compared) > 1:
        yield Table(f"{title}: paired comparisons", compared)


def reasons(root: xr.Dataset, statuses: tuple[str, ...], title: str) -> list[Table]:
    """How often each method gave each reason; its five commonest, and the rest in one line."""
    found = []
    for place, method in enumerate(root.method.values):
        said: Counter[tuple[str, str]] = Counter()
        scenes: dict[tuple[str, str], dict[str, None]] = {}
        own = root.isel(method=place)
        for index in zip(*np.nonzero(np.isin(own.status.values, statuses)), strict=True):
            if (key := (own.status.values[index], own.reason.values[index]))[1] != ABSENT:
                said[key] += 1
                scenes.setdefault(key, {})[root.scenario.values[index[0]]] = None
        common = said.most_common(5)
        found += [(method, ", ".join(scenes[key]), key[0], n, key[1]) for key, n in common]
        if rest := said.total() - sum(n for _, n in common):
            found.append((method, "", "", rest, "Other reasons, which are in results.nc."))
    headings = ("Method", "Scenarios", "Status", "Series", "Reason")
    return (
        [Table(title, {h: [str(row[i]) for row in found] for i, h in enumerate(headings)})]
        if found
        else []
    )


def machines(root: xr.Dataset) -> list[str]:
    return sorted(set(root.machine.values[root.status.values == "ok"]))


def setup_tables(root: xr.Dataset, summary: pd.DataFrame) -> list[Table]:
    settings = json.loads(root.attrs["settings"])
    rows: list[Any] = list(summary[summary.declined < summary.series].itertuples())
    used = [settings[row.scenario][row.method].items() for row in rows]
    facts = {
        "seed": root.attrs["seed"],
        "commit": root.attrs["commit"],
        "timed on": "; ".join(machines(root)) or root.attrs["processor"],
        "threads for each solve": root.attrs["threads"],
        "solves at once": root.attrs["jobs"],
        "time limit": _seconds(root.attrs["timeout"]),
        "format version": root.attrs["format_version"],
        **json.loads(root.attrs["versions"]),
    }
    cells = {
        "Method": [row.method for row in rows],
        "Scenario": [row.scenario for row in rows],
        "Warm-up": [_seconds(row.warm_up) for row in rows],
        "Median iterations": [number(row.iterations) for row in rows],
        "Settings": [", ".join(f"{name}={value}" for name, value in each) for each in used],
    }
    provenance = {"Item": list(facts), "Value": [str(value) for value in facts.values()]}
    return [Table("Settings", cells), Table("Provenance", provenance)]


def number(value: Any) -> str:
    """Three significant digits, or all those before the point; text as it is."""
    if isinstance(value, str):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _unit(seconds: float) -> tuple[float, str]:
    return (1.0, "s") if seconds >= 1 else (1e3, "ms")


def _seconds(value: float) -> str:
    factor, unit = _unit(value)
    return "" if np.isnan(value) else f"{value * factor:.4g} {unit}"


def _spread(median: float, low: float, high: float) -> str:
    factor, unit = _unit(median)
    middle, first, third = (number(value * factor) for value in (median, low, high))
    return middle and f"{middle} {unit} ({first}\N{EN DASH}{third})"
