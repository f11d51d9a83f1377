"""One method of a leaderboard among its rivals, on every task."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._support import checks
from workbench._support.drawing import labelled, plain
from workbench.report._figures.frontiers import MOST_EXCESS, from_zero
from workbench.report._figures.leaderboard import shade_label
from workbench.report._figures.looks import looks_of
from workbench.report._figures.scenes import Labels
from workbench.report._results.ranking import Ranking
from workbench.report._results.rows import Results, require_known
from workbench.report._results.standings import SCORES
from workbench.report._text.leaderboard import marks_of, scored_tasks, within
from workbench.report._text.numbers import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_method(
    results: Results,
    method: str,
    *,
    wait: float | None = None,
    score: str = "excess",
    labels: Labels = None,
    set_up_over: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One method's `score` on each task, with its 95% interval, and its rivals' as grey strokes.

    Each stands at its largest budget within `wait` seconds a series, by default the longest wait.
    On the right are its place and its time, or why it has none; * marks a stand-in model, and !
    a budget that did not converge. `score` and `set_up_over` are as in `standings`.
    """
    from matplotlib import pyplot

    ranking = Ranking(results, score, set_up_over, labels=labels)
    require_known("method", [method], ranking.labels)
    wait = max(ranking.waits) if wait is None else checks.positive("wait", wait)
    if not scored_tasks(ranking):
        raise ValueError(f"no row of these results has the score {score!r}; choose another.")
    ax = ax or pyplot.subplots(figsize=size_of(ranking), layout="constrained")[1]
    return draw_method(ranking, method, wait, ax)


def size_of(ranking: Ranking) -> tuple[float, float]:
    return 6.2, 1.4 + 0.22 * len(ranking.tasks)


def draw_method(ranking: Ranking, curve: str, wait: float, ax: Axes) -> Axes:
    names = scored_tasks(ranking)
    title = f"{ranking.labels[curve]} {within(wait, ranking.set_up_over).lower()}"
    labelled(ax, title, "", "")
    ax.set_xlabel(shade_label(ranking))
    # A score that has no zero of its own is in per cent above the best row's.
    margin = SCORES.get(ranking.score, SCORES["excess"]).margin
    looks = looks_of(ranking.root)[1]

    def position(line: Any, end: str = "") -> float:
        above = line.above + getattr(line, ranking.score + end) - line.value
        return np.minimum(margin * above / line.margin, MOST_EXCESS)

    every, remarks = [0.0], []
    for row, name in enumerate(names):
        ranked = ranking.contenders(name, wait)
        every += map(position, ranked)
        rivals = [position(line) for line in ranked if line.curve != curve]
        ax.plot(rivals, [row] * len(rivals), "|", color="0.6", markersize=6, clip_on=False)
        if line := ranking.standing(curve, name, wait):
            look = looks[line.method]
            ax.hlines(row, position(line, "_low"), position(line, "_high"), look["color"], lw=1.2)
            ax.plot(position(line), row, **look, markersize=8, clip_on=False, zorder=3)
            remarks.append(f"{line.place} of {len(ranked)}{marks_of(line)}, {duration(line.time)}")
        else:
            remarks.append(ranking.absence(curve, name))
    from_zero(ax, "x", every, margin / 10)
    ax.minorticks_off()
    ax.set_yticks(range(len(names)), [plain(ranking.titles[name]) for name in names], size="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    for row, remark in enumerate(remarks):
        ax.text(1.04, row, remark, transform=ax.get_yaxis_transform(), va="center", size="small")
    ax.tick_params(axis="y", length=0)
    return ax
