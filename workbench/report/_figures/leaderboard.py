"""A leaderboard in one picture: methods by tasks, at each wait."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workbench._support.drawing import plain
from workbench.report._figures.scenes import Labels, Methods
from workbench.report._results.ranking import Ranking
from workbench.report._results.rows import Results, tidy
from workbench.report._results.standings import SCORES, described, shown_scores
from workbench.report._text.leaderboard import ELSEWHERE
from workbench.report._text.numbers import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = (0.1, 1, 3, 10, 30)  # in margins of a tie
_SHADES = ("#08519C", "#3F8FC5", "#88BEDC", "#CFE1F2", "#FDE3C0", "#F5A962")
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


class _Block(NamedTuple):
    """Columns of the picture: these methods, at one wait, as one score ranks them."""

    ranking: Ranking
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
    from matplotlib import pyplot

    rankings = [
        Ranking(results, name, set_up_over, methods, labels)
        for name in shown_scores(tidy(results), score)
    ]
    waits = rankings[0].waits if waits is None else np.atleast_1d(waits).tolist()
    if not waits or not all(wait > 0 for wait in waits):
        raise ValueError(f"waits is {waits}; give one or more positive numbers of seconds.")
    if ax is None:
        size = 0.4 + 3 * (len(waits) + len(rankings)), 2.8 + 0.22 * len(_rows(rankings[0]))
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    return draw_standings(rankings, waits, ax)


def draw_standings(rankings: Sequence[Ranking], waits: Sequence[float], ax: Axes) -> Axes:
    """The first ranking at each wait, and any others at the longest."""
    from matplotlib import colors, rcParams

    ranking, *others = rankings
    lines = ranking.lines
    elsewhere = set(lines.curve[lines.elsewhere])
    curves = {
        curve: plain(label) + (ELSEWHERE if curve in elsewhere else "")
        for curve, label in ranking.labels.items()
    }
    rows = _rows(ranking)
    # A method that is nowhere quick enough would only take room, so it shows at the longest wait.
    quickest = lines[lines.ranked].groupby("curve").time.min()
    blocks = []
    for wait in waits:
        quick = [name for name in curves if quickest.get(name, np.inf) <= wait]
        blocks.append(_Block(ranking, wait, quick if quick and wait < max(waits) else list(curves)))
    blocks += [_Block(each, max(waits), list(curves)) for each in others]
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
        subject = plain(described(block.ranking.score).subject)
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
    bar.set_label(shade_label(ranking, bool(others)), fontsize=font)
    margin = SCORES.get(ranking.score, SCORES["excess"]).margin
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


def shade_label(ranking: Ranking, with_marginals: bool = False) -> str:
    score = ranking.score
    words = [SCORES[score].meaning if score in SCORES else f"{score} above the best row's (%)"]
    if with_marginals:
        words = ["excess error of the mean, or", "excess CRPS of the marginals (%)"]
    if score == "excess" and ranking.lines.yardstick.eq("predictive_loss").any():
        words.append("on real series, in hundredths of a nat")
    if ranking.set_up_over is not None:
        words.append(f"times include set-up, over {ranking.set_up_over:,} series")
    return "\n".join(map(plain, words))


def _rows(ranking: Ranking) -> list[tuple[str, str]]:
    """Each task's name and title, below its division's heading, which has no name."""
    rows = []
    for division, names in ranking.divisions().items():
        if division:
            rows.append(("", division))
        rows += [(name, ranking.titles[name]) for name in names]
    return rows


def _cells(block: _Block, scenario: str) -> list[tuple[float, set[str]]]:
    """For each method, its score in margins, and its marks."""
    ranked = block.ranking.contenders(scenario, block.wait)
    cells = {}
    for line in ranked:
        kinds = {
            "leads, with ties" if any(each.tied for each in ranked) else "leads": line.leads,
            "tied": line.tied,
            "not converged": line.unconverged,
            "stand-in model": line.stand_in,
        }
        cells[line.curve] = line.above / line.margin, {kind for kind in kinds if kinds[kind]}
    return [cells.get(c) or (np.nan, {block.ranking.absence(c, scenario)}) for c in block.curves]


def _marked(ax: Axes, places: list[tuple[int, int]], kind: str, points: float) -> Any:
    look: dict[str, Any] = {"markeredgewidth": 0.4, "linestyle": ""} | _MARKS[kind]
    return ax.plot(*np.transpose(places), markersize=0.8 * points * look.pop("size"), **look)[0]
