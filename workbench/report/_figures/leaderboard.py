"""A leaderboard's figures: who leads at each wait, and a task's curves with their frontier."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from workbench._support.drawing import labelled, legend, plain
from workbench.report._figures.scenes import Labels, Methods, axis_label, styles
from workbench.report._results.rows import Results, require_known, tidy
from workbench.report._results.standings import (
    SCORES,
    USUAL_WAITS,
    YARDSTICKS,
    contenders,
    curve_of,
    described,
    shown_scores,
    standings,
    waits_of,
)
from workbench.report._text.leaderboard import ELSEWHERE, absence, name_of
from workbench.report._text.numbers import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = (0.1, 1, 3, 10, 30)  # in margins of a tie
_SHADES = ("#08519C", "#3F8FC5", "#88BEDC", "#CFE1F2", "#FDE3C0", "#F5A962")
_MOST_EXCESS = 1000  # per cent; a method that diverges must not flatten the others
_MARKS: dict[str, dict[str, Any]] = {
    "leads": {"marker": "*", "markerfacecolor": "#FFD92F", "color": "k", "size": 1.25},
    "leads, with ties": {"marker": "*", "markerfacecolor": "w", "color": "k", "size": 1.25},
    "tied": {"marker": "o", "markerfacecolor": "w", "color": "k", "size": 0.4},
    "not converged": {"marker": "$!$", "color": "#E4002B", "size": 0.85, "markeredgewidth": 0.7},
    "stand-in model": {"marker": [(-1, 1), (-1, 0.3), (-0.3, 1)], "color": "k", "size": 1.2},
    "too slow": {"marker": "s", "color": "0.9", "size": 1.1},
    "declined": {"marker": "_", "color": "0.4", "size": 0.6, "markeredgewidth": 0.8},
    "failed": {"marker": "x", "color": "#C1121F", "size": 0.65, "markeredgewidth": 1.2},
    "not scored": {"marker": ".", "color": "0.6", "size": 0.3},
}
_AXES = {
    "mean_distance": "mean's distance from the reference (sds)",
    "sd_distance": "sd's distance from the reference (sds)",
    "coverage": "share of the truth within 95% intervals",
}


class _Block(NamedTuple):
    """Columns of the picture: these methods, at one wait, as one score ranks them."""

    lines: pd.DataFrame
    wait: float
    curves: list[str]


def plot_standings(
    results: Results,
    *,
    waits: Sequence[float] | None = None,
    methods: Methods = None,
    labels: Labels = None,
    score: str | None = None,
    set_up_over: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Methods by tasks, shaded by `score`: a block for each of `waits`, in seconds a series.

    By default the blocks show the excess error of the mean, and one more shows the marginal
    posteriors at the longest wait. `score` and `set_up_over` are as in `standings`.

    Each method stands at its largest budget that fits the wait. A star marks the leader. Only
    the longest wait's blocks have every method. All need a page's width; one fits a column.
    """
    from matplotlib import colors, pyplot, rcParams

    root = tidy(results)
    waits = (waits_of(root) or USUAL_WAITS) if waits is None else np.atleast_1d(waits).tolist()
    if not waits or not all(wait > 0 for wait in waits):
        raise ValueError(f"waits is {waits}; give one or more positive numbers of seconds.")
    lines, *others = (
        standings(root, methods=methods, labels=labels, score=name, set_up_over=set_up_over)
        for name in shown_scores(root, score)
    )
    curves = _columns(root, lines)
    rows = _rows(root, lines)
    # A method that is nowhere quick enough would only take room, so it shows at the longest wait.
    quickest = lines[lines.ranked].groupby("curve").time.min()
    blocks = []
    for wait in waits:
        quick = [name for name in curves if quickest.get(name, np.inf) <= wait]
        blocks.append(_Block(lines, wait, quick if quick and wait < max(waits) else list(curves)))
    blocks += [_Block(each, max(waits), list(curves)) for each in others]
    if ax is None:
        size = 3.4 + 3 * len(blocks), 2.8 + 0.22 * len(rows)
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    starts = np.cumsum([0, *(len(block.curves) + 1 for block in blocks)])
    excess = np.full((len(rows), starts[-1] - 1), np.nan)
    marks: dict[str, list[tuple[int, int]]] = {kind: [] for kind in _MARKS}
    for y, (scenario, _) in enumerate(rows):
        for block, start in zip(blocks if scenario else (), starts, strict=False):
            for x, (value, kinds) in enumerate(_cells(block, scenario), start):
                excess[y, x] = value
                for kind in marks.keys() & kinds:
                    marks[kind].append((x, y))

    norm = colors.BoundaryNorm(_BANDS, len(_SHADES), extend="both")
    edges = [np.arange(size + 1) - 0.5 for size in excess.shape[::-1]]
    mesh = ax.pcolormesh(
        *edges, excess, cmap=colors.ListedColormap(_SHADES), norm=norm, ec="w", lw=0.5
    )
    # Marks and names are as large as a cell allows, in the width that the tasks' names leave.
    inches = ax.figure.bbox.width / ax.figure.dpi
    points = min(72 * np.clip(inches - 2.1, 0.3 * inches, 0.72 * inches) / excess.shape[1], 11)
    font = min(0.9 * rcParams["font.size"], points)
    entries = [
        (_marked(ax, places, kind, points), kind) for kind, places in marks.items() if places
    ]
    ticks: dict[int, Any] = {}
    for block, start in zip(blocks, starts, strict=False):
        top = start + len(block.curves) / 2 - 0.5, -0.5
        look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "weight": "bold"}
        subject = plain(described(block.lines.score.iloc[0]).subject)
        heading = f"{subject}\nwithin {duration(block.wait)}"
        ax.annotate(heading, top, (0, 4), annotation_clip=False, **look)
        ticks |= {x: curves[name] for x, name in enumerate(block.curves, start)}
        if start:
            ax.axvline(start - 1, color="0.6", linewidth=0.6)
    ax.set_xticks(list(ticks), list(ticks.values()), rotation=90, fontsize=font)
    ax.set_yticks(range(len(rows)), [plain(title) for _, title in rows], fontsize=font)
    for tick, (scenario, _) in zip(ax.get_yticklabels(), rows, strict=True):
        tick.set_fontweight("normal" if scenario else "bold")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(mesh, ax=ax, shrink=0.6, pad=0.01, fraction=0.025, format="%g")
    bar.set_label(_shade(lines, bool(others), set_up_over), fontsize=font)
    margin = SCORES.get(lines.score.iloc[0], SCORES["excess"]).margin
    bar.set_ticks(_BANDS, labels=[f"{band * margin:g}" for band in _BANDS])
    ax.legend(
        *zip(*entries, strict=True),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=3 * rcParams["font.size"] / font,  # above the headings
        ncols=3 * len(blocks),
        handletextpad=0.1,
        columnspacing=0.8,
        frameon=False,
        fontsize=font,
    )
    return ax


def _shade(lines: pd.DataFrame, with_marginals: bool, set_up_over: int | None) -> str:
    score = lines.score.iloc[0]
    words = [SCORES[score].meaning if score in SCORES else f"{score} above the best row's (%)"]
    if with_marginals:
        words = ["excess error of the mean, or", "excess CRPS of the marginals (%)"]
    if score == "excess" and lines.yardstick.eq("predictive_loss").any():
        words.append("real series: 0.01 nat")
    if set_up_over is not None:
        words.append(f"times include set-up, over {set_up_over:,} series")
    return "\n".join(map(plain, words))


def _columns(root: Any, lines: pd.DataFrame) -> dict[str, str]:
    """Each method's curve and label, in the order of the results."""
    order = {name: place for place, name in enumerate(root.method.values)}
    methods = lines.sort_values("method", key=lambda names: names.map(order))
    return {
        str(curve): plain(own.label.iloc[0]) + (ELSEWHERE if own.elsewhere.any() else "")
        for curve, own in methods.groupby("curve", sort=False)
    }


def _rows(root: Any, lines: pd.DataFrame) -> list[tuple[str, str]]:
    """Each task's name and title, below its division's heading, which has no name."""
    rows = []
    for division, own in lines.groupby("division", sort=False):
        if division:
            rows.append(("", str(division)))
        rows += [(name, root.title.sel(scenario=name).item()) for name in own.scenario.unique()]
    return rows


def _cells(block: _Block, scenario: str) -> list[tuple[float, set[str]]]:
    """For each method, its score in margins, and its marks."""
    task = block.lines[block.lines.scenario == scenario]
    ranked = contenders(task, block.wait)
    cells = {}
    for line in ranked.itertuples():
        kinds = {
            "leads, with ties" if ranked.tied.any() else "leads": line.leads,
            "tied": line.tied,
            "not converged": line.unconverged,
            "stand-in model": line.stand_in,
        }
        cells[line.curve] = line.above / line.margin, {kind for kind in kinds if kinds[kind]}
    return [cells.get(c) or (np.nan, {absence(task[task.curve == c])}) for c in block.curves]


def _marked(ax: Axes, places: list[tuple[int, int]], kind: str, points: float) -> Any:
    look: dict[str, Any] = {"markeredgewidth": 0.4, "linestyle": ""} | _MARKS[kind]
    return ax.plot(*np.transpose(places), markersize=0.8 * points * look.pop("size"), **look)[0]


def plot_frontier(
    results: Results,
    scenario: str,
    *,
    score: str = "excess",
    methods: Methods = None,
    labels: Labels = None,
    set_up_over: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's `score` against its median time, with a point for each budget.

    The grey steps are the frontier: the least that any method reaches within each time. Bars are
    95% intervals, paired with the reference. A hollow point left some series unsolved, and is never
    on the frontier. `score` and `set_up_over` are as in `standings`; it may also be "coverage".
    The axis is linear near zero and logarithmic above; a point beyond 1,000 is drawn at its top.
    """
    root = tidy(results)
    require_known("scenario", [scenario], root.scenario.values)
    scene = root.sel(scenario=[scenario])
    ranking = "excess" if score == "coverage" else score
    lines = standings(scene, methods=methods, labels=labels, score=ranking, set_up_over=set_up_over)
    lines = lines[(lines.time > 0) & lines[score].notna()]
    if lines.empty:
        raise ValueError(f"no row of {scenario!r} has both a time and that score; choose others.")
    words = _AXES | {
        "excess": YARDSTICKS[lines.yardstick.iloc[0]],
        "crps": axis_label(scene.assign_attrs(score="crps")),
    }
    timed = "median warm time for one series"
    if set_up_over is not None:
        timed = f"time for one series, with set-up over {set_up_over:,}"
    ax = labelled(ax, scene.title.item(), timed, "", "x")
    ax.set_ylabel(plain(words.get(score, described(score).meaning), 26))
    shown = lines[score].clip(upper=_MOST_EXCESS if score in (*SCORES, *_AXES) else np.inf)
    looks = _looks(root)
    entries = []
    crosses: list[tuple[float, float]] = []
    for curve, own in lines.groupby("curve", sort=False):
        look = looks[str(curve)]
        ends = own[f"{score}_low"], own[f"{score}_high"]
        ax.vlines(own.time, *ends, look["color"], linewidth=0.7, alpha=0.45)
        look = look | {"markersize": 4.5, "clip_on": False, "in_layout": False}
        drawn = ax.plot(own.time, shown[own.index], **look, linewidth=1.1)[0]
        unranked = own[~own.ranked]
        ax.plot(unranked.time, shown[unranked.index], **look, mfc="w", linewidth=0)
        unsound = own[own.unconverged > 0]
        crosses += zip(unsound.time, shown[unsound.index], strict=True)
        names = map(name_of, own.assign(unconverged=0).itertuples())
        entries.append((drawn, max(names, key=len)))
    if crosses:
        look = {"color": "k", "markersize": 7, "markeredgewidth": 0.5, "clip_on": False}
        entries.append((ax.plot(*np.transpose(crosses), "x", **look)[0], "not converged"))
    _scale(ax, lines[score], score)
    if score != "coverage" and len(ranked := lines[lines.ranked].sort_values("time")):
        times = [*ranked.time, lines.time.max()]
        least = ranked[score].cummin().tolist()
        look = {"where": "post", "color": "0.82", "linewidth": 5, "zorder": 1}
        entries.append((ax.step(times, least + least[-1:], **look)[0], "frontier"))
    legend(ax, entries)
    return ax


def _looks(root: Any) -> dict[str, dict[str, Any]]:
    """Each curve's style, which is the same in every task."""
    curves = np.array([curve_of(str(name)) for name in root.method.values])
    return styles(curves, outsiders=curves[root.outsider.values.any(axis=0)])


def _scale(ax: Axes, values: pd.Series, score: str) -> None:
    from matplotlib.ticker import NullFormatter

    ax.xaxis.set_major_formatter(lambda seconds, _: duration(seconds))
    ax.xaxis.set_minor_formatter(NullFormatter())
    low, high = np.log10(ax.get_xlim())
    if high - low < 2:  # room for two labelled ticks
        ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    if score == "coverage":
        ax.axhline(0.95, color="0.5", linewidth=0.8)
    elif score in (*SCORES, *_AXES):
        # Linear near zero, where an exact method lies.
        least = SCORES[score].margin / 10 if score in SCORES else 0.01
        ax.set_yscale("symlog", linthresh=least, linscale=0.5)
        ax.set_ylim(min(-least / 2, values.min()), np.clip(2 * values.max(), least, _MOST_EXCESS))
        ax.yaxis.set_major_formatter(lambda y, _: ("≥" if y >= _MOST_EXCESS else "") + f"{y:g}")
