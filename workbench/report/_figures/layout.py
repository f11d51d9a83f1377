"""Which figures a report has, and how their panels are laid out."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench._support.drawing import is_narrow, panels, plain
from workbench.report._figures import calibration, errors, exhibits, paths
from workbench.report._results.calibration import FEWEST_SERIES
from workbench.report._results.exhibits import count
from workbench.report._results.rows import Results, scene_of, tidy
from workbench.report._results.statistics import own_scores, typical_example
from workbench.report._results.storage import extras_of, group_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The names of the figures that any experiment may have, as patterns.
STANDARD = (
    *("paths", "differences", "error_against_time", "sweeps", "scenario_sweeps", "coverage"),
    *("crps_against_time", "ranks_of_*", "bands_of_*", "standings", "frontier_of_*"),
)
PHONE = 6.2  # inches, which a phone can still show
_FACET = (3.1, 2.3)
_TALLEST = 7.5  # inches, which leave a page room for a caption
_MOST_SQUEEZE = 0.3  # of a panel's height


@dataclass(frozen=True)
class Picture:
    """`draws` holds a function of `ax` for each panel, which is `size` inches on a screen.

    A `credit` is printed in the figure. Panels that are `alike` share their vertical scale. In
    print it is at least `narrowest` inches wide, and on a screen at most `widest`.
    """

    name: str
    title: str
    caption: str
    draws: Sequence[Callable[..., Any]]
    size: tuple[float, float] = (6.2, 3.6)
    credit: str = ""
    alike: bool = False
    narrowest: float = 0.0
    widest: float = 2 * PHONE

    @property
    def stem(self) -> str:
        """The name of its files."""
        return _stem(self.name)

    def figure(self, width: float, *, exact: bool = False) -> Figure:
        """With as many columns as fit in `width` inches. If `exact`, they fill it, for print."""
        scale = 0.55 if exact else 1
        width = max(width, self.narrowest)
        columns = min(max(int(width / (scale * self.size[0]) + 0.01), 1), len(self.draws))
        size = (width / columns, 0.58 * self.size[1] + 0.2) if exact else self.size
        figure, axes = panels(len(self.draws), columns, size)
        for draw, ax in zip(self.draws, axes, strict=True):
            draw(ax=ax)
        if self.alike:
            limits = [ax.get_ylim() for ax in axes]
            for place, ax in enumerate(axes):
                ax.set_ylim(np.min(limits), np.max(limits))
                if place % columns:
                    ax.set_ylabel("")
                    ax.tick_params(labelleft=False)
        _make_room_for_legends(figure, axes, columns)
        if exact and (height := figure.get_figheight()) > _TALLEST:
            spare = _MOST_SQUEEZE * size[1] * -(-len(axes) // columns)
            figure.set_figheight(max(_TALLEST, height - spare))
        if self.credit:
            letters = int(13 * figure.get_figwidth())
            figure.supxlabel(plain(self.credit, letters), fontsize="small", color="0.3")
        return figure


def _stem(name: str) -> str:
    return re.sub(r"[^\w=.-]+", "_", name)


def stems(prefix: str, names: Iterable[str]) -> dict[str, str]:
    """Names of files that differ, even on a disk that ignores case."""
    found: dict[str, str] = {}
    for name in names:
        stem = _stem(prefix + name)
        while stem.lower() in map(str.lower, found.values()):
            stem += "_"
        found[name] = stem
    return found


def _make_room_for_legends(figure: Figure, axes: list[Any], columns: int) -> None:
    """Lengthen a figure by the legends below its panels, of which a column repeats none."""
    if not is_narrow(axes[0]):
        return
    for column in range(columns):
        legends = [ax.get_legend() for ax in axes[column::columns] if ax.get_legend()]
        for upper, lower in pairwise(legends):
            below = {text.get_text() for text in lower.get_texts()}
            if all(text.get_text() in below for text in upper.get_texts()):
                upper.remove()
    pixels = [ax.get_legend().get_window_extent().height if ax.get_legend() else 0 for ax in axes]
    extra = sum(max(pixels[start : start + columns]) for start in range(0, len(axes), columns))
    figure.set_figheight(figure.get_figheight() + extra / figure.dpi)


def pictures(results: Results, summary: pd.DataFrame) -> list[Picture]:
    """The report's figures, less any that would have nothing to show."""
    root = tidy(results)
    solved = summary[summary.ok > 0]
    scenes = {str(name): lines for name, lines in solved.groupby("scenario", sort=False)}
    every = [*exhibit_pictures(results), *_paths(results, root, scenes), *_errors(root, scenes)]
    if "crps" in own_scores(root):
        every += _posteriors(results, root, scenes)
    return [picture for picture in every if picture.draws]


def exhibit_pictures(results: Results) -> Iterator[Picture]:
    plots: Any = {"images": exhibits.plot_image, "curves": exhibits.plot_curves}
    for kind, plot in plots.items():
        for name, extra in extras_of(results, kind).items():
            draws = []
            for panel in range(count(extra, "panel")):
                known = np.isfinite(extra[f"panel_{panel}"].values)
                if (known.all(axis=1) if kind == "curves" else known).any():
                    draws.append(partial(plot, extra, panel))
            words = extra.attrs["title"], extra.attrs["caption"]
            yield Picture(name, *words, draws, credit=extra.attrs.get("credit", ""))


def _paths(results: Any, root: xr.Dataset, scenes: dict[str, Any]) -> Iterator[Picture]:
    draws, trials = [], []
    for name in scenes:
        if (stored := group_of(results, f"paths/{name}")) is not None:
            example = typical_example(scene_of(root, name), kept := stored.sizes["example"])
            draws.append(partial(paths.plot_paths, results, name, example=example))
            trials.append(f"trial {example} of the {kept} stored for {name}")
    caption = (
        "A typical series: each method ranks all the series by its own error, and this is the "
        f"stored one whose most extreme rank is nearest the middle ({'; '.join(trials)}). A line "
        "is drawn wider where another would hide it."
    )
    yield Picture("paths", "Sample paths", caption, draws)


def _errors(root: xr.Dataset, scenes: dict[str, Any]) -> Iterator[Picture]:
    scored = {name: lines[lines[lines.score.iloc[0]].notna()] for name, lines in scenes.items()}
    rows = {n: root.sel({"scenario": n, "method": s.method.to_numpy()}) for n, s in scored.items()}
    most = max((errors.compared(own.swept.values).sum() for own in rows.values()), default=0)
    yield Picture(
        "differences",
        "Paired differences",
        "Means over the same series, with 95% intervals. Left of the line is better.",
        [partial(errors.plot_differences, root, n) for n, s in scored.items() if len(s) > 1],
        (6.2, 1.2 + 0.27 * max(most, 4)),
    )
    timed = [name for name, lines in scored.items() if (lines.runtime > 0).sum() > 1]
    yield Picture(
        "error_against_time",
        "Error against time",
        "Warm solves on one thread; lower left is better. Bars span the quartiles of the time and "
        "the 95% interval of the mean error. Those overlap more than the paired intervals do.",
        [partial(errors.plot_error_against_time, root, name) for name in timed],
        (6.2, max(3.6, 0.8 + 0.24 * most)),
    )
    sweeps = [
        partial(errors.plot_sweep, root, name, setting)
        for name, own in rows.items()
        for setting in _repeated(own.swept.values[np.isfinite(own.swept_value.values)])
    ]
    yield Picture("sweeps", "Sweeps", "Means with 95% intervals.", sweeps)
    swept = root.sel(scenario=[name for name, lines in scored.items() if len(lines)])
    yield Picture(
        "scenario_sweeps",
        "Sweeps of a scenario",
        "Mean error and mean time, with 95% intervals.",
        [
            partial(errors.plot_scenario_sweep, root, family, score=score)
            for family in _repeated(swept.scenario_family.values[swept.scenario_swept.values != ""])
            for score in (None, "runtime")
        ],
    )


def _repeated(names: np.ndarray) -> list[str]:
    return [name for name in dict.fromkeys(names) if (names == name).sum() > 1]


def _posteriors(results: Any, root: xr.Dataset, scenes: dict[str, Any]) -> Iterator[Picture]:
    sure = {name: list(lines.method[lines.crps.notna()]) for name, lines in scenes.items()}
    for name, methods in sure.items():
        title = root.title.sel(scenario=name).item()
        yield Picture(
            f"ranks_of_{name}",
            f"{title}: simulation-based calibration",
            "The empirical distribution function (ECDF) of the truth's ranks, less the uniform "
            "one. A right posterior's curve stays wholly in its band 95 times in 100. One that is "
            "too narrow rises and then falls; one that is too wide does the opposite. The band "
            f"needs {FEWEST_SERIES} series.",
            [partial(calibration.plot_ranks, root, name, method) for method in methods],
            _FACET,
            alike=True,
        )
        stored = methods if group_of(results, f"paths/{name}") is not None else []
        yield Picture(
            f"bands_of_{name}",
            f"{title}: 95% bands",
            "Each estimate with its pointwise band, and the truth in grey, on the typical series.",
            [partial(paths.plot_band, results, name, m, example="typical") for m in stored],
            _FACET,
            alike=True,
        )
    yield Picture(
        "coverage",
        "Coverage by level",
        "Below zero is too sure. Bars are 95% intervals. A truth on a point mass counts by the "
        "share of that mass that lies within the level.",
        [partial(calibration.plot_coverage, root, n) for n, rows in sure.items() if rows],
    )
    timed = [n for n, s in scenes.items() if (s.crps.notna() & (s.runtime > 0)).sum() > 1]
    yield Picture(
        "crps_against_time",
        "CRPS against time",
        "The continuous ranked probability score judges the whole posterior; lower left is better.",
        [partial(errors.plot_error_against_time, root, name, score="crps") for name in timed],
    )
