"""A leaderboard's tables: who leads at each wait, and every budget of every task."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._results.rows import NOT_ENTERED, TOO_SLOW
from workbench.report._results.standings import SCORES, YARDSTICKS, contenders, described, waits_of
from workbench.report._text.numbers import bracketed, duration, listed, number
from workbench.report._text.tables import DAGGER, PARTIAL, Cells, Table

ELSEWHERE = "\N{DOUBLE DAGGER}"
UNCONVERGED = "!"
TIES = (
    "A method ties with the leader if the whole paired 95% interval of its gap is under 1 point "
    "(0.1 nat of evidence, or 1% of any other score)."
)
_MARKS = {
    "*": "* It was given a stand-in for the true model.",
    UNCONVERGED: f"{UNCONVERGED} Some solves did not converge, so it neither leads nor ties.",
    ELSEWHERE: f"{ELSEWHERE} Timed on another machine, so its times are not comparable.",
    DAGGER: f"{PARTIAL} It is not ranked.",
}


def name_of(line: Any) -> str:
    """A method's label, with what a reader must know before comparing it."""
    marks = {
        "*": line.stand_in,
        UNCONVERGED: line.unconverged,
        ELSEWHERE: line.elsewhere,
        DAGGER: 0 < line.ok < line.series,
    }
    label = f"{line.label} (filter)" if line.filter else line.label
    return label + "".join(mark for mark, applies in marks.items() if applies)


def marks_in(names: Any) -> list[str]:
    """The notes that explain the marks on these names."""
    return [note for mark, note in _MARKS.items() if any(mark in name for name in names)]


def within(wait: float, set_up_over: int | None) -> str:
    shared = "" if set_up_over is None else f", with set-up over {set_up_over:,} series"
    return f"within {duration(wait)}{shared}"


def _figure(lines: pd.DataFrame, score: str) -> str:
    held_out = score == "excess" and lines.yardstick.eq("predictive_loss").any()
    real = ", or on a real series in hundredths of a nat" if held_out else ""
    return f"The figure is the {described(score).meaning}{real}."


def leaders(
    root: xr.Dataset, lines: pd.DataFrame, score: str, set_up_over: int | None
) -> list[Table]:
    """For each division, the leader of each task at each wait. `lines` are ranked by `score`."""
    tables = []
    for division, own in lines[lines.scored > 0].groupby("division", sort=False):
        tasks = dict(list(own.groupby("scenario", sort=False)))
        cells = {
            within(wait, set_up_over).capitalize(): [_leader(task, wait) for task in tasks.values()]
            for wait in waits_of(root)
        }
        title = f"{division}: who leads" if division else "Who leads"
        names = [root.title.sel(scenario=name).item() for name in tasks]
        marks = marks_in([cell for column in cells.values() for cell in column])
        title += f" on the {described(score).subject}"
        tables.append(Table(title, {"Task": names} | cells, [_figure(own, score), *marks]))
    if tables:
        tables[-1].notes.append(TIES)
    return tables


def _leader(task: pd.DataFrame, wait: float) -> str:
    ranked = contenders(task, wait)
    if ranked.empty:
        return "none is that quick" if task.ranked.any() else "none is ranked"
    first = next((ranked[ranked.leads] if ranked.leads.any() else ranked).itertuples())
    best = f"{name_of(first)} {_value(first)}"
    if not first.leads:
        return f"no leader; the best is {best}"
    return f"{best}, tied with {ranked.tied.sum()}" if ranked.tied.any() else best


def placings(
    root: xr.Dataset, lines: pd.DataFrame, score: str, set_up_over: int | None
) -> list[Table]:
    """Where each method that was run stands among the stored ones."""
    run = root.method.values[~root.stored.values.any(axis=0)] if root.stored.any() else []
    tables = []
    for curve, own in lines[lines.method.isin(run)].groupby("curve", sort=False):
        tasks = [lines[lines.scenario == name] for name in own.scenario.unique()]
        columns = {"Task": [root.title.sel(scenario=name).item() for name in own.scenario.unique()]}
        for wait in waits_of(root):
            heading = within(wait, set_up_over).capitalize()
            columns[heading] = [_place(task, curve, wait) for task in tasks]
        name = own.label.iloc[0] + (ELSEWHERE if own.elsewhere.any() else "")
        title = f"Where {name} stands on the {described(score).subject}"
        tables.append(Table(title, columns, [_figure(own, score), *marks_in([name])]))
    return tables


def _place(task: pd.DataFrame, curve: Any, wait: float) -> str:
    ranked = contenders(task, wait)
    for place, line in enumerate(ranked.itertuples(), 1):
        if line.curve == curve:
            remarks = {"leads": line.leads, "tied for first": line.tied}
            remarks["not converged"] = line.unconverged
            said = [remark for remark, applies in remarks.items() if applies]
            return ", ".join([f"{place} of {len(ranked)} ({_value(line)})", *said])
    return absence(task[task.curve == curve])


def absence(lines: pd.DataFrame) -> str:
    """Why a method, given by its lines in one task, is not among the contenders at some wait."""
    if lines.empty:
        return NOT_ENTERED
    if lines.ranked.any() or lines.left_out.eq(TOO_SLOW).any():
        return TOO_SLOW
    if (lines.declined == lines.series).all():
        return NOT_ENTERED if lines.left_out.eq(NOT_ENTERED).all() else "declined"
    return "not scored" if (lines.ok == lines.series).any() else "failed"


def task_tables(root: xr.Dataset, lines: pd.DataFrame, score: str) -> list[Table]:
    tasks = lines.groupby("scenario", sort=False)
    return [_task(root.sel(scenario=name), own, score) for name, own in tasks]


def _task(scene: xr.Dataset, every: pd.DataFrame, score: str) -> Table:
    lines = list(every[every.declined < every.series].itertuples())
    yardstick, series = every[["yardstick", "series"]].iloc[0]
    others = [name for name in SCORES if name != score and every[name].notna().any()]
    cells: Cells = {
        "Budget": lambda r: r.method.removeprefix(r.curve).strip(" []"),
        "Median time": lambda r: duration(r.runtime),
        "Set-up": lambda r: duration(r.set_up) if r.ok else "",
        f"{described(score).subject.capitalize()} [95%]": partial(_scored, score, True),
        **{SCORES[name].subject.capitalize(): partial(_scored, name, False) for name in others},
        "Sd from reference (sds)": lambda r: number(r.sd_distance),
        "RMSE": lambda r: number(r.rmse),
        "Predictive loss": lambda r: (
            "" if np.isnan(r.predictive_loss) else f"{r.predictive_loss:.4f}"
        ),
        "CRPS": lambda r: number(r.crps),
        "95% coverage": lambda r: "" if np.isnan(r.coverage) else f"{r.coverage:.1%}",
        "Faults": _faults,
    }
    filled = {heading: [cell(line) for line in lines] for heading, cell in cells.items()}
    columns = {"Method": list(map(name_of, lines))} | {h: c for h, c in filled.items() if any(c)}
    meanings = {name: described(name).meaning for name in (score, *others)}
    meanings["excess"] = YARDSTICKS[yardstick]
    notes = [
        scene.scenario_description.item(),
        " ".join(f"{described(name).subject.capitalize()}: {meanings[name]}." for name in meanings),
        "A floor is about what an exact method would score by chance. A blank is not scored. Bold "
        "rows are on the frontier.",
    ]
    if yardstick == "rmse" and every.ok.any():
        notes.append("It has no reference posterior, so it is scored on the truth.")
    errors = scene.reference_error.values if yardstick == "mean_distance" else np.zeros((1, 1))
    if failed := np.isinf(errors[:, :series]).any(axis=0).sum():
        notes.append(f"{failed} series have no reference, and count in no distance from it.")
    # A method's budgets may be tuned differently, and the last is the one that is most used.
    notes += [f"{name}: {note}" for name, note in {r.label: r.note for r in lines}.items() if note]
    bold = frozenset((place, 0) for place, line in enumerate(lines) if line.frontier)
    title = f"{scene.title.item()}: every budget, over {series} series"
    notes += [*_left_out(every), *marks_in(columns["Method"])]
    return Table(title, columns, list(filter(None, notes)), bold)


def _left_out(every: pd.DataFrame) -> list[str]:
    """Why each method was declined or not entered, from the first of its budgets that was."""
    reasons: dict[str, list[str]] = {}
    for _, own in every.groupby("curve", sort=False):
        if len(out := own[own.declined > 0]):
            first = next(out.itertuples())
            budget = str(first.method).removeprefix(str(first.curve)) if len(out) < len(own) else ""
            reasons.setdefault(str(first.reason), []).append(f"{first.label}{budget}")
    return [f"{listed(names)}. {reason}" for reason, names in reasons.items()]


def _scored(score: str, with_interval: bool, line: Any) -> str:
    value, low, high, floor = (
        getattr(line, score + end, np.nan) for end in ("", "_low", "_high", "_floor")
    )
    brief = _brief if score in SCORES else number
    text = bracketed(*map(brief, (value, low, high))) if with_interval else brief(value)
    return f"{text} (floor {_brief(floor)})" if floor >= 0.005 else text


def _faults(line: Any) -> str:
    kinds = ("failed", "timeout", "declined", "unconverged")
    return ", ".join(f"{getattr(line, kind)} {kind}" for kind in kinds if getattr(line, kind))


def _value(line: Any) -> str:
    return _brief(line.value) if line.score in SCORES else number(line.value)


def _brief(value: float) -> str:
    return number(value) if abs(value) >= 10 or np.isnan(value) else f"{round(value, 2) + 0:.2f}"
