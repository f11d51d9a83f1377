"""Which figures a report has, and how their panels are laid out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from workbench._support.drawing import panels, plain
from workbench.report import _plots
from workbench.report._exhibits import count
from workbench.report._storage import extras_of, root_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """`draws` holds a function of `ax` for each panel. A `credit` is printed in the figure."""

    name: str
    title: str
    caption: str
    draws: Sequence[Callable[..., Any]]
    size: tuple[float, float] = (6.2, 3.6)
    credit: str = ""

    def figure(self, columns: int = 2) -> Figure:
        figure, axes = panels(len(self.draws), columns, self.size)
        for draw, ax in zip(self.draws, axes, strict=True):
            draw(ax=ax)
        if self.credit:
            width = 80 * min(columns, len(axes))
            figure.supxlabel(plain(self.credit, width), fontsize=8, color="0.3")
        return figure


def pictures(results: xr.DataTree) -> list[Picture]:
    return [picture for picture in _candidates(results) if picture.draws]


def _candidates(results: xr.DataTree) -> Iterator[Picture]:
    for kind, plot in (("images", _plots.plot_image), ("curves", _plots.plot_curves)):
        for name, extra in extras_of(results, kind).items():
            draws = [partial(plot, extra, panel) for panel in range(count(extra, "panel"))]
            words = extra.attrs["title"], extra.attrs["caption"]
            yield Picture(name, *words, draws, credit=extra.attrs.get("credit", ""))

    root = root_of(results)
    solved = (root.status == "ok").any("trial")
    scenarios = [str(name) for name in root.scenario.values[solved.any("method").values]]

    def each(plot: Callable[..., Any], chosen: Sequence[str] = scenarios) -> list[Any]:
        return [partial(plot, results, scenario) for scenario in chosen]

    stored = [name for name in scenarios if f"/paths/{name}" in results.groups]
    yield Picture(
        "paths",
        "Sample paths",
        "The first series of each scenario.",
        each(_plots.plot_paths, stored),
    )
    pairs = zip(root.swept.values, solved.values, strict=True)
    most = max(_plots.compared(swept[shown]).sum() for swept, shown in pairs)
    yield Picture(
        "differences",
        "Paired differences",
        "Means over the same series, with 95% intervals. Left of the line is better.",
        each(_plots.plot_differences),
        (6.2, 1.2 + 0.27 * max(most, 4)),
    )
    yield Picture(
        "error_against_time",
        "Error against time",
        "Warm solves on one thread. Lower left is better.",
        each(_plots.plot_error_against_time),
        (6.2, max(3.6, 0.8 + 0.24 * most)),
    )
    numeric = solved & np.isfinite(root.swept_value)
    sweeps = [
        partial(_plots.plot_sweep, results, scenario, setting)
        for scenario in scenarios
        for setting in dict.fromkeys(
            root.swept.sel(scenario=scenario).values[numeric.sel(scenario=scenario).values]
        )
    ]
    yield Picture("sweeps", "Sweeps", "Means with their standard errors.", sweeps)
