"""A leaderboard's curves of a score against time, for one task or for several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._support import checks, drawing
from workbench._support.drawing import labelled, plain
from workbench.report._figures.looks import looks_of
from workbench.report._figures.scenes import Labels, Methods, axis_label
from workbench.report._results.ranking import Ranking
from workbench.report._results.rows import Results, require_known, tidy
from workbench.report._results.standings import SCORES, YARDSTICKS, described
from workbench.report._text.leaderboard import ELSEWHERE
from workbench.report._text.numbers import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_EXCESS = 1000  # per cent; a method that diverges must not flatten the others
_AXES = {
    "mean_distance": "mean's distance from the reference (sds)",
    "sd_distance": "sd's distance from the reference (sds)",
    "coverage": "share of the truth within 95% intervals",
}
# Strokes through a point, which no method has as its marker.
_STROKES = {"not converged": (2, 2, -45), "some series unsolved": (2, 2, 45)}
_PAGE = 7.16 / 8  # inches of a page's width, for each point of the type's size


def plot_frontier(
    results: Results,
    scenario: str,
    *,
    score: str = "excess",
    methods: Methods = None,
    labels: Labels = None,
    set_up_over: int | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Each method's `score` against its median time, with a point for each budget.

    The grey steps are the frontier: the least that any method reaches within each time. Bars are
    95% intervals, paired with the reference. A point that is struck through did not converge, or
    left some series unsolved; the latter is never on the frontier. A dashed curve, or a point with
    an asterisk, was given a stand-in for the true model.

    `score` and `set_up_over` are as in `standings`; the score may also be "coverage". The axis is
    linear near zero and logarithmic above; a point beyond 1,000 is drawn at its top.
    """
    ranking = _ranking(results, [scenario], score, methods, labels, set_up_over)
    ax = labelled(ax, ranking.titles[scenario], _time_label(ranking), "", "x")
    entries = _curves(ax, ranking, scenario, score)
    if legend:
        drawing.legend(ax, [(handle, name) for name, handle in entries.items()])
    return ax


def plot_frontiers(
    results: Results,
    scenarios: Sequence[str] | None = None,
    columns: int = 3,
    *,
    score: str = "excess",
    methods: Methods = None,
    labels: Labels = None,
    set_up_over: int | None = None,
    figure: Figure | None = None,
) -> Figure:
    """One figure with a `plot_frontier` for each of `scenarios`, by default all, and one legend.

    It draws on an empty `figure` and returns that. A new one grows with matplotlib's font.size, and
    at 8 points three columns fill a page's width of 7.16 inches.
    """
    from matplotlib import pyplot, rcParams

    every = tidy(results).scenario.values if scenarios is None else scenarios
    if not (names := list(dict.fromkeys(map(str, np.atleast_1d(every))))):
        raise ValueError("scenarios is empty; name at least one, or leave it out.")
    columns = min(checks.whole("columns", columns), len(names))
    ranking = _ranking(results, names, score, methods, labels, set_up_over)
    panel = _PAGE * rcParams["font.size"] / 3
    size = max(columns, 1.45) * panel, 0.85 * panel * -(-len(names) // columns)
    drawn_on = figure or pyplot.figure(figsize=size)
    draw_frontiers(drawn_on, [(ranking, name, score) for name in names], columns, not figure)
    return drawn_on


def draw_frontiers(
    figure: Figure, panels: Sequence[tuple[Ranking, str, str]], columns: int, may_grow: bool = True
) -> None:
    """A panel for each ranking, scenario and score, over one legend. If the figure `may_grow`, it
    gains the legend's height."""
    from matplotlib import rcParams

    figure.set_layout_engine("constrained")
    ranking = panels[0][0]
    entries: dict[str, Any] = {}
    for place, (own, scenario, score) in enumerate(panels):
        ax = figure.add_subplot(-(-len(panels) // columns), columns, place + 1)
        is_lowest = place + columns >= len(panels)
        labelled(ax, own.titles[scenario], _time_label(own) if is_lowest else "", "", "x")
        entries |= _curves(ax, own, scenario, score)
    for place in reversed(range(len(panels))):  # a row says once what its panels share
        if (
            place % columns
            and figure.axes[place].get_ylabel() == figure.axes[place - 1].get_ylabel()
        ):
            figure.axes[place].set_ylabel("")
    # Methods are in the order of the results, before the signs that they share.
    order = [name for label in ranking.labels.values() for name in entries if _is_of(name, label)]
    names = list(dict.fromkeys([*order, *entries]))
    letters = max(min(len(name), 26) for name in names) + 5
    font = 0.85 * rcParams["font.size"]
    legend = figure.legend(
        [entries[name] for name in names],
        [plain(name, 26) for name in names],
        loc="outside lower center",
        ncols=max(int(figure.get_figwidth() * 72 / (0.56 * font * letters)), 1),
        columnspacing=1,
        frameon=False,
        fontsize=font,
    )
    if may_grow:
        figure.set_figheight(
            figure.get_figheight() + legend.get_window_extent().height / figure.dpi
        )


def _is_of(name: str, label: str) -> bool:
    return name.removesuffix(ELSEWHERE).removesuffix(" (filter)") == label


def _ranking(
    results: Results,
    scenarios: list[str],
    score: str,
    methods: Methods,
    labels: Labels,
    set_up_over: int | None,
) -> Ranking:
    root = tidy(results)
    require_known("scenario", scenarios, root.scenario.values)
    ranked_by = "excess" if score == "coverage" else score
    ranking = Ranking(root, ranked_by, set_up_over, methods, labels, scenarios)
    for name in scenarios:
        if name not in ranking.tasks or points(ranking.tasks[name], score).empty:
            raise ValueError(f"no row of {name!r} has both a time and that score; choose others.")
    return ranking


def points(lines: pd.DataFrame, score: str) -> pd.DataFrame:
    """The lines that can be drawn."""
    return lines[(lines.time > 0) & lines[score].notna()]


def _time_label(ranking: Ranking) -> str:
    if ranking.set_up_over is None:
        return "median time for one series"
    return f"time for one series, with set-up over {ranking.set_up_over:,}"


def _curves(ax: Axes, ranking: Ranking, scenario: str, score: str) -> dict[str, Any]:
    """Draw one task, and return each name for the legend with its handle."""
    from matplotlib import rcParams
    from matplotlib.lines import Line2D

    lines = points(ranking.tasks[scenario], score)
    lines = lines.assign(
        shown=lines[score].clip(upper=MOST_EXCESS if score in (*SCORES, *_AXES) else np.inf)
    )
    words = _AXES | {
        "excess": YARDSTICKS[lines.yardstick.iloc[0]],
        "crps": axis_label(ranking.root.assign_attrs(score="crps")),
    }
    ax.set_ylabel(plain(words.get(score, described(score).meaning), 26))
    looks = looks_of(ranking.root)[1]
    size = 0.52 * rcParams["font.size"]
    free: dict[str, Any] = {"clip_on": False, "in_layout": False}
    entries = {}
    look: dict[str, Any]
    for _, own in lines.groupby("curve", sort=False):
        look = looks[own.method.iloc[0]] | {"markersize": size, "markeredgewidth": 0.8, "lw": 1}
        if look["marker"].startswith("$"):  # an outline would fill a small letter in
            look |= {"markersize": 1.4 * size, "markeredgewidth": 0}
        ends = own[f"{score}_low"], own[f"{score}_high"]
        ax.vlines(own.time, *ends, look["color"], linewidth=0.7, alpha=0.4)
        ax.plot(own.time, own.shown, "--" if own.stand_in.any() else "-", **look, **free)
        name = own.label.iloc[0] + (" (filter)" if own["filter"].any() else "")
        entries[name + (ELSEWHERE if own.elsewhere.any() else "")] = Line2D([], [], **look)
        if len(own) == 1 and own.stand_in.any():
            point = own.time.iloc[0], own.shown.iloc[0]
            ax.annotate("*", point, (3, 0), textcoords="offset points", color=look["color"])
    if lines.stand_in.any():
        entries["stand-in model (*)"] = Line2D([], [], color="0.3", linestyle="--", linewidth=1)
    struck = lines[lines.unconverged > 0], lines[~lines.ranked]
    for (name, stroke), own in zip(_STROKES.items(), struck, strict=True):
        if len(own):
            look = {
                "marker": stroke,
                "color": "k",
                "ls": "",
                "ms": 2.2 * size,
                "markeredgewidth": 0.6,
            }
            entries[name] = ax.plot(own.time, own.shown, **look, **free)[0]
    _scale(ax, lines[score], score)
    if score != "coverage" and len(ranked := lines[lines.ranked].sort_values("time")):
        times = [*ranked.time, lines.time.max()]
        least = ranked[score].cummin().tolist()
        look = {"where": "post", "color": "0.85", "linewidth": 5, "zorder": 1}
        entries["frontier"] = ax.step(times, least + least[-1:], **look)[0]
    return entries


def _scale(ax: Axes, values: pd.Series, score: str) -> None:
    from matplotlib.ticker import LogLocator

    low, high = np.log10(ax.get_xlim())
    if high - low < 2:  # room for two labelled ticks
        ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    ax.xaxis.set_major_locator(LogLocator(numticks=4 if drawing.is_narrow(ax) else 8))
    ax.xaxis.set_major_formatter(lambda seconds, _: duration(seconds))
    if score == "coverage":
        ax.axhline(0.95, color="0.5", linewidth=0.8)
    elif score in (*SCORES, *_AXES):
        least = SCORES[score].margin / 10 if score in SCORES else 0.01
        from_zero(ax, "y", values, least)
    ax.minorticks_off()


def from_zero(ax: Axes, axis: str, values: Any, least: float) -> None:
    """Make an axis linear up to `least`, where an exact method lies, and logarithmic beyond."""
    getattr(ax, f"set_{axis}scale")("symlog", linthresh=least, linscale=0.5)
    limits = min(-least / 2, np.min(values)), np.clip(2 * np.max(values), least, MOST_EXCESS)
    ax.set(**{f"{axis}lim": limits})
    ticks = getattr(ax, f"{axis}axis")
    ticks.set_major_formatter(lambda value, _: ("≥" if value >= MOST_EXCESS else "") + f"{value:g}")
