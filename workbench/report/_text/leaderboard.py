"""A leaderboard's tables: who leads at each wait, and every budget of every task."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._results.standings import NEGLIGIBLE, YARDSTICKS, contenders, waits_of
from workbench.report._text.numbers import bracketed, duration, listed, number
from workbench.report._text.tables import DAGGER, PARTIAL, Table

ELSEWHERE = "\N{DOUBLE DAGGER}"
_UNITS = "The figure is the excess error in per cent, or on a real series in hundredths of a nat."
_MARKS = {
    "*": "* It was given a stand-in for the true model.",
    ELSEWHERE: f"{ELSEWHERE} Timed on another machine, so its times are not comparable.",
    DAGGER: f"{PARTIAL} It is not ranked.",
}


def name_of(line: Any) -> str:
    """A method's label, with what a reader must know before comparing it."""
    marks = "*" * line.stand_in + ELSEWHERE * line.elsewhere + DAGGER * (0 < line.ok < line.series)
    return line.label + " (filter)" * line.filter + marks


def marks_in(names: Any) -> list[str]:
    """The notes that explain the marks on these names."""
    return [note for mark, note in _MARKS.items() if any(mark in name for name in names)]


def leaders(root: xr.Dataset, lines: pd.DataFrame) -> list[Table]:
    """For each division, the leader of each task at each wait."""
    tables = []
    for division, own in lines.groupby("division", sort=False):
        tasks = dict(list(own.groupby("scenario", sort=False)))
        cells = {
            f"Within {duration(wait)}": [_leader(contenders(task, wait)) for task in tasks.values()]
            for wait in waits_of(root)
        }
        title = f"{division}: who leads" if division else "Who leads"
        names = [root.title.sel(scenario=name).item() for name in tasks]
        marks = marks_in([cell for column in cells.values() for cell in column])
        tables.append(Table(title, {"Task": names} | cells, marks))
    tables[-1].notes.append(
        f"{_UNITS} Others tie unless they are behind by more than {NEGLIGIBLE}, by the paired 95% "
        f"interval or on all {root.sizes['trial']} series. So a wide interval can tie from afar."
    )
    return tables


def _leader(ranked: pd.DataFrame) -> str:
    if ranked.empty:
        return "none is that quick"
    first, ties = next(ranked.itertuples()), ranked.tied.sum()
    return f"{name_of(first)} {_percent(first.excess)}" + f", tied with {ties}" * bool(ties)


def placings(root: xr.Dataset, lines: pd.DataFrame) -> list[Table]:
    """Where each method that was run stands among the stored ones."""
    run = root.method.values[~root.stored.values.any(axis=0)] if root.stored.any() else []
    tables = []
    for curve, own in lines[lines.method.isin(run)].groupby("curve", sort=False):
        tasks = [lines[lines.scenario == name] for name in own.scenario.unique()]
        columns = {"Task": [root.title.sel(scenario=name).item() for name in own.scenario.unique()]}
        for wait in waits_of(root):
            columns[f"Within {duration(wait)}"] = [_place(task, curve, wait) for task in tasks]
        notes = [_MARKS[ELSEWHERE]] * bool(own.elsewhere.any())
        title = f"Where {own.label.iloc[0]}{ELSEWHERE * bool(notes)} stands, with its excess error"
        tables.append(Table(title, columns, [_UNITS, *notes]))
    return tables


def _place(task: pd.DataFrame, curve: Any, wait: float) -> str:
    ranked = contenders(task, wait)
    for place, line in enumerate(ranked.itertuples(), 1):
        if line.curve == curve:
            tie = ", tied for first" * line.tied
            return f"{place} of {len(ranked)} ({_percent(line.excess)}){tie}"
    return absence(task[task.curve == curve])


def absence(lines: pd.DataFrame) -> str:
    """Why a method, given by its lines in one task, is not among the contenders at some wait."""
    if lines.empty:
        return "not entered"
    if lines.ranked.any():
        return "too slow"
    if (lines.declined == lines.series).all():
        return "declined"
    return "no reference" if (lines.ok == lines.series).any() else "failed"


def task_tables(root: xr.Dataset, lines: pd.DataFrame) -> list[Table]:
    return [
        _task(root.sel(scenario=name), own) for name, own in lines.groupby("scenario", sort=False)
    ]


def _task(scene: xr.Dataset, every: pd.DataFrame) -> Table:
    lines = list(every[every.declined < every.series].itertuples())
    yardstick, scored, series = every[["yardstick", "scored", "series"]].iloc[0]
    cells = {
        "Budget": lambda r: f"{r.setting}={r.budget}" if r.setting else "",
        "Median time": lambda r: duration(r.runtime),
        "Compiling": lambda r: duration(r.compile) if r.compile > 0.5 else "",
        "Excess [95%]": lambda r: bracketed(*map(_percent, _ends(r, "excess"))),
        "RMSE": lambda r: number(r.rmse),
        "RMSE minus reference's [95%]": lambda r: bracketed(*map(number, _ends(r, "excess_rmse"))),
        "Predictive loss": lambda r: (
            "" if np.isnan(r.predictive_loss) else f"{r.predictive_loss:.4f}"
        ),
        "Mean from reference (sds)": lambda r: number(r.mean_distance),
        "Sd from reference (sds)": lambda r: number(r.sd_distance),
        "CRPS": lambda r: number(r.crps),
        "95% coverage": lambda r: "" if np.isnan(r.coverage) else f"{r.coverage:.1%}",
        "Faults": _faults,
    }
    filled = {heading: [cell(line) for line in lines] for heading, cell in cells.items()}
    columns = {"Method": list(map(name_of, lines))} | {h: c for h, c in filled.items() if any(c)}
    notes = [scene.scenario_description.item()]
    notes += [f"The excess is the {YARDSTICKS[yardstick]}. Bold rows are on the frontier."]
    if yardstick == "mean_distance" and scored < series:
        notes += [
            f"The reference failed its checks on {series - scored} series, which have no excess."
        ]
    if declined := every.label[every.declined == every.series].unique().tolist():
        notes += [f"Declined: {listed(declined)}."]
    # A method's budgets may be tuned differently, and the last is the one that is most used.
    notes += [f"{name}: {note}" for name, note in {r.label: r.note for r in lines}.items() if note]
    bold = frozenset((place, 0) for place, line in enumerate(lines) if line.frontier)
    title = f"{scene.title.item()}: every budget, over {series} series"
    return Table(title, columns, [*filter(None, notes), *marks_in(columns["Method"])], bold)


def _faults(line: Any) -> str:
    kinds = ("failed", "timeout", "declined", "unconverged")
    return ", ".join(f"{getattr(line, kind)} {kind}" for kind in kinds if getattr(line, kind))


def _ends(line: Any, name: str) -> list[float]:
    return [getattr(line, name + end) for end in ("", "_low", "_high")]


def _percent(value: float) -> str:
    return number(value) if abs(value) >= 10 or np.isnan(value) else f"{round(value, 2) + 0:.2f}"
