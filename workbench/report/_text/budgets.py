"""A leaderboard's rows in full: every budget of a task or of a method, and what it was set to."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from workbench.report._results.ranking import Ranking
from workbench.report._results.standings import SCORES, YARDSTICKS, described
from workbench.report._text.leaderboard import figures, marks_in, marks_of, name_of
from workbench.report._text.numbers import bracketed, duration, listed, number
from workbench.report._text.tables import Cells, Table, unit_of

_READING = (
    "Brackets hold a 95% interval over series. A floor is about what an exact method would score "
    "by chance. A blank is not scored. Bold rows are on the frontier: nothing quicker is better."
)


def budget_of(line: Any) -> str:
    return line.method.removeprefix(line.curve).strip(" []")


def task_table(ranking: Ranking, scenario: str) -> Table:
    every = ranking.tasks[scenario]
    yardstick, series = every[["yardstick", "series"]].iloc[0]
    notes = []
    if yardstick == "rmse" and every.ok.any():
        notes.append("It has no reference posterior, so it is scored on the truth.")
    if yardstick == "mean_distance":
        errors = ranking.root.reference_error.sel(scenario=scenario).values[:, :series]
        if failed := np.isinf(errors).any(axis=0).sum():
            notes.append(f"{failed} series have no reference, and count in no distance from it.")
    title = f"{ranking.titles[scenario]}: every budget, over {series} series"
    return _table(ranking, title, every.assign(subject=every.label), "Method", name_of, notes)


def method_table(ranking: Ranking, curve: str) -> Table:
    every = ranking.lines[ranking.lines.curve == curve]
    every = every.assign(subject=every.scenario.map(ranking.titles))
    title = f"{ranking.labels[curve]}: every budget"
    return _table(ranking, title, every, "Task", lambda line: line.subject + marks_of(line), [])


def _table(
    ranking: Ranking, title: str, every: pd.DataFrame, heading: str, name: Any, notes: list[str]
) -> Table:
    """A line for each row that ran. `every` has a `subject`: the method or task that it is of."""
    score = ranking.score
    lines: list[Any] = list(every[every.declined < every.series].itertuples())
    others = [each for each in SCORES if each != score and every[each].notna().any()]
    unit = unit_of(ranking.root, "rmse")
    cells: Cells = {
        "Budget": budget_of,
        "Median time": lambda r: duration(r.runtime),
        "Set-up": lambda r: duration(r.set_up) if r.ok else "",
        described(score).subject.capitalize(): partial(_scored, score, True),
        **{SCORES[each].subject.capitalize(): partial(_scored, each, False) for each in others},
        "Error of the sd (sds)": lambda r: number(r.sd_distance),
        f"RMSE ({unit})": lambda r: number(r.rmse),
        "Held-out loss (nats)": _formatted("predictive_loss", ".4f"),
        f"CRPS ({unit})": lambda r: number(r.crps),
        "95% coverage": _formatted("coverage", ".1%"),
        "Faults (series)": _faults,
    }
    filled = {key: [cell(line) for line in lines] for key, cell in cells.items()}
    columns = {heading: list(map(name, lines))} | {k: c for k, c in filled.items() if any(c)}
    meanings = {each: described(each).meaning for each in (score, *others)}
    meanings["excess"] = ", or ".join(YARDSTICKS[each] for each in every.yardstick.unique())
    key = [f"{described(each).subject.capitalize()}: {said}." for each, said in meanings.items()]
    # A method's budgets may be tuned differently, and the last is the one that is most used.
    remarks = _gathered({line.subject: line.note for line in lines})
    notes = [" ".join(key), _READING, *marks_in(columns[heading]), *notes, *remarks]
    bold = frozenset((place, 0) for place, line in enumerate(lines) if line.frontier)
    return Table(title, columns, notes + _gathered(_left_out(every)), bold)


def _left_out(every: pd.DataFrame) -> dict[str, str]:
    """Why each subject was declined or not entered, from the first of its budgets that was."""
    reasons = {}
    for subject, own in every.groupby("subject", sort=False):
        if len(out := own[own.declined > 0]):
            first = next(out.itertuples())
            budget = f" from {budget_of(first)}" if len(out) < len(own) else ""
            reasons[f"{subject}{budget}"] = str(first.reason)
    return reasons


def _gathered(said: dict[str, str]) -> list[str]:
    """Each thing that is said, once, after all that it is said of."""
    subjects: dict[str, list[str]] = {}
    for subject, words in said.items():
        subjects.setdefault(words, []).append(subject)
    return [f"{listed(names, ';')}: {words}" for words, names in subjects.items() if words]


def _scored(score: str, with_interval: bool, line: Any) -> str:
    ends = ("", "_low", "_high", "_floor")
    values = [getattr(line, score + end, np.nan) for end in ends]
    value, low, high, floor = figures(line, score, *values)
    text = bracketed(value, low, high) if with_interval else value
    return f"{text} (floor {floor})" if values[-1] >= 0.005 else text


def _formatted(name: str, form: str) -> Any:
    return lambda line: "" if np.isnan(value := getattr(line, name)) else format(value, form)


def _faults(line: Any) -> str:
    kinds = ("failed", "timeout", "declined", "unconverged")
    return ", ".join(f"{getattr(line, kind)} {kind}" for kind in kinds if getattr(line, kind))


def settings_table(ranking: Ranking, curve: str) -> Table:
    """What a method was set to. What all its rows share is said once, in the note."""
    lines = ranking.lines[(ranking.lines.curve == curve) & (ranking.lines.ok > 0)]
    stored = ranking.root.settings.to_pandas()
    used = [(r, json.loads(stored.loc[r.scenario, r.method])) for r in lines.itertuples()]
    shared = [pair for _, own in used[:1] for pair in own.items()]
    shared = [pair for pair in shared if all(pair in own.items() for _, own in used)]
    tasks: dict[tuple[str, str], list[str]] = {}
    for line, own in used:
        rest = _assignments([pair for pair in own.items() if pair not in shared])
        tasks.setdefault((budget_of(line), rest), []).append(ranking.titles[str(line.scenario)])
    columns = {
        "Budget": [budget or "its only one" for budget, _ in tasks],
        "Tasks": [listed(names, ";") for names in tasks.values()],
        "Further settings": [rest for _, rest in tasks],
    }
    return Table("Settings", columns, [f"In every row: {_assignments(shared)}."] if shared else [])


def _assignments(settings: Sequence[tuple[str, Any]]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings)
