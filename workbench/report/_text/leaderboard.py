"""Who leads a leaderboard at each wait, and where one method stands."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from workbench.report._results.ranking import Ranking
from workbench.report._results.standings import SCORES, described
from workbench.report._text.numbers import duration, listed, number
from workbench.report._text.tables import DAGGER, PARTIAL, Table

ELSEWHERE = "\N{DOUBLE DAGGER}"
UNCONVERGED = "!"
MARKS = {
    "*": "* It was given a stand-in for the true model.",
    UNCONVERGED: f"{UNCONVERGED} Some solves did not converge, so it neither leads nor ties.",
    ELSEWHERE: f"{ELSEWHERE} Timed on another machine, so its times are not comparable.",
    DAGGER: f"{PARTIAL} It is not ranked.",
}
_MOST_TIED = 3  # that a cell names
_TASKS_ACROSS = 6  # a page of a paper


def marks_of(line: Any) -> str:
    """What a reader must know before comparing a row."""
    marks = {
        "*": line.stand_in,
        UNCONVERGED: line.unconverged,
        ELSEWHERE: line.elsewhere,
        DAGGER: 0 < line.ok < line.series,
    }
    return "".join(mark for mark, applies in marks.items() if applies)


def name_of(line: Any) -> str:
    return line.label + (" (filter)" if line.filter else "") + marks_of(line)


def marks_in(cells: Iterable[str]) -> list[str]:
    """The notes that explain the marks in these cells."""
    text = "".join(cells)
    return [note for mark, note in MARKS.items() if mark in text]


def within(wait: float, set_up_over: int | None) -> str:
    shared = "" if set_up_over is None else f", with set-up over {set_up_over:,} series"
    return f"Within {duration(wait)}{shared}"


def figures(line: Any, score: str, *values: float) -> list[str]:
    """Values of a score on a line's task. The first has the unit."""
    unit = described(score).unit
    if score == "excess" and line.yardstick == "predictive_loss":
        texts = [_fixed(value / 100, 4) for value in values]
        unit = " nat"
    else:
        texts = [_fixed(value, 2) if score in SCORES else number(value) for value in values]
    return [texts[0] and texts[0] + unit, *texts[1:]]


def _fixed(value: float, digits: int) -> str:
    if abs(value) >= 10 or np.isnan(value):
        return number(value)
    return f"{round(value, digits) + 0:.{digits}f}"  # adding 0 drops the sign of -0


def figure(line: Any) -> str:
    return figures(line, line.score, line.value)[0]


def rules(ranking: Ranking, scenarios: Iterable[str] | None = None) -> str:
    """What the figures are, and when they tie."""
    score = described(ranking.score)
    meaning = f"The figure is the {score.meaning}"
    margins = {"%": "1 percentage point", "": "1% of the best"}
    margin = margins.get(score.unit, f"{score.margin:g}{score.unit}")
    yardsticks = {ranking.tasks[name].yardstick.iloc[0] for name in scenarios or ranking.tasks}
    if ranking.score == "excess" and "predictive_loss" in yardsticks:
        meaning += ", or on a real series the held-out loss above the best row's"
        margin += " (0.01 nat on a real series)"
    return (
        f"{meaning}; the least is the best. A method ties with the leader if the whole paired 95% "
        f"interval of its gap is under {margin}."
    )


def _notes(ranking: Ranking, scenarios: Sequence[str], columns: dict[str, list[str]]) -> list[str]:
    said = [rules(ranking, scenarios), *marks_in(cell for own in columns.values() for cell in own)]
    if ranking.root.attrs.get("debug"):
        said.append("Some rows were run with --debug, whose times are not comparable.")
    return said


def _by_wait(
    ranking: Ranking, title: str, scenarios: Sequence[str], cell: Callable[[str, float], str]
) -> Table:
    """A line for each task, and a column of `cell(scenario, wait)` for each wait."""
    columns = {"Task": [ranking.titles[name] for name in scenarios]} | {
        within(wait, ranking.set_up_over): [cell(name, wait) for name in scenarios]
        for wait in ranking.waits
    }
    return Table(title, columns, _notes(ranking, scenarios, columns))


def scored_tasks(ranking: Ranking, scenarios: Iterable[str] | None = None) -> list[str]:
    return [name for name in scenarios or ranking.tasks if ranking.tasks[name].scored.any()]


def leaders(ranking: Ranking) -> list[Table]:
    """For each division, the leader of each task at each wait."""
    tables = []
    for division, every in ranking.divisions().items():
        title = f"{division}: who leads" if division else "Who leads"
        title += f" on the {described(ranking.score).subject}"
        if names := scored_tasks(ranking, every):
            cell = partial(verdict, ranking, most_tied=_MOST_TIED)
            tables.append(_by_wait(ranking, title, names, cell))
    return tables


def verdict(ranking: Ranking, scenario: str, wait: float, most_tied: int | None = None) -> str:
    """The leader, and those that tie with it; or if none does, the best of the others."""
    if not (ranked := ranking.contenders(scenario, wait)):
        return "none is that quick" if ranking.tasks[scenario].ranked.any() else "none is ranked"
    if not (leader := ranking.leader(scenario, wait)):
        return f"no leader; the best is {_entry(ranked[0])}"
    if tied := [name_of(line) for line in ranked if line.tied]:
        if most_tied and len(tied) > most_tied:
            tied[most_tied - 1 :] = [f"{len(tied) - most_tied + 1} more"]
        return f"{_entry(leader)}; tied: {listed(tied, ';')}"
    others = [line for line in ranked if not line.leads]
    return f"{_entry(leader)}; next: {_entry(others[0])}" if others else f"{_entry(leader)}, alone"


def _entry(line: Any) -> str:
    return f"{name_of(line)} {figure(line)}"


def tasks_led(ranking: Ranking, wait: float) -> tuple[str, dict[str, list[str]], int]:
    """A heading; the tasks that each curve leads, most first, with those that have no leader under
    ""; and the number of tasks on which the leader is tied."""
    led: dict[str, list[str]] = {}
    ties = 0
    for name in ranking.tasks:
        if ranked := ranking.contenders(name, wait):
            leader = ranking.leader(name, wait)
            led.setdefault(leader.curve if leader else "", []).append(name)
            ties += any(line.tied for line in ranked)
    heading = f"{within(wait, ranking.set_up_over)}, on the {described(ranking.score).subject}"
    return heading, dict(sorted(led.items(), key=lambda pair: (not pair[0], -len(pair[1])))), ties


def record(ranking: Ranking, curve: str) -> str:
    """How a method does within the longest wait, as the rest of a sentence that begins with it."""
    wait, names = max(ranking.waits), scored_tasks(ranking)
    lines = list(filter(None, (ranking.standing(curve, name, wait) for name in names)))
    leads = sum(line.leads for line in lines)
    ties = sum(line.tied for line in lines)
    return (
        f"is ranked on {len(lines)} of the {len(names)} tasks "
        f"{within(wait, ranking.set_up_over).lower()}. On the {described(ranking.score).subject} "
        f"it leads {leads} of those, and ties with the leader of {ties}."
    )


def placings(rankings: Sequence[Ranking], curve: str) -> list[Table]:
    """Where a method stands on each task: by the first ranking, and any other that scores it."""
    main, *others = rankings
    scoring = [each for each in others if each.lines.ranked[each.lines.curve == curve].any()]
    return [_placing(ranking, curve) for ranking in (main, *scoring)]


def _placing(ranking: Ranking, curve: str) -> Table:
    def place(scenario: str, wait: float) -> str:
        if not (line := ranking.standing(curve, scenario, wait)):
            return ranking.absence(curve, scenario)
        remarks = {"leads": line.leads, "tied for first": line.tied}
        said = [remark for remark, applies in remarks.items() if applies]
        count = len(ranking.contenders(scenario, wait))
        return ", ".join([f"{line.place} of {count} ({figure(line)}{marks_of(line)})", *said])

    title = f"Where {ranking.labels[curve]} stands on the {described(ranking.score).subject}"
    return _by_wait(ranking, title, scored_tasks(ranking), place)


def methods_by_tasks(ranking: Ranking) -> list[Table]:
    """For a paper: each method's score and time within the longest wait, six tasks to a table."""
    wait, every = max(ranking.waits), scored_tasks(ranking)
    subject, within_wait = described(ranking.score).subject, within(wait, ranking.set_up_over)
    title = f"{within_wait} a series: each method's error of the {subject}, and its time"
    note = (
        "Each method stands at its largest budget that fits; a smaller one may do as well. Bold "
        "leads or ties. A dash did not solve every series in that time, or has no score."
    )
    tables = []
    for start in range(0, len(every), _TASKS_ACROSS):
        names = every[start : start + _TASKS_ACROSS]
        rows = {c: [ranking.standing(c, name, wait) for name in names] for c in ranking.labels}
        rows = {curve: lines for curve, lines in rows.items() if any(lines)}
        columns = {"Method": [ranking.labels[curve] for curve in rows]}
        for column, name in enumerate(names):
            columns[ranking.titles[name]] = [_timed(lines[column]) for lines in rows.values()]
        bold = frozenset(
            (row, column)
            for row, lines in enumerate(rows.values())
            for column, line in enumerate(lines, 1)
            if line and (line.leads or line.tied)
        )
        tables.append(Table(title, columns, [note, *_notes(ranking, names, columns)], bold))
    return tables


def _timed(line: Any) -> str:
    return f"{figure(line)}{marks_of(line)} ({duration(line.time)})" if line else "\N{EN DASH}"
