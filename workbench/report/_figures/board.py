"""The pictures on a leaderboard's pages. One that would have nothing to show is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from workbench._support import drawing
from workbench.report._figures import frontiers, places
from workbench.report._figures.layout import PHONE, Picture
from workbench.report._figures.leaderboard import draw_standings
from workbench.report._results.ranking import Ranking
from workbench.report._text.leaderboard import ELSEWHERE, rules
from workbench.report._text.tables import machines, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def standings_picture(rankings: Sequence[Ranking]) -> Picture:
    main = rankings[0]
    caption = (
        "Each method stands at its largest budget whose median time fits the wait, and only if it "
        "solved every series. Darker blue is nearer the reference posterior, or where there is "
        "none the best row. In the darkest shade, the first to get there leads. CRPS is the "
        f"continuous ranked probability score. {rules(main)} A blank was not entered, and the "
        "task's page says why."
    )
    if len(machines(main.root)) > 1:
        caption += f" {ELSEWHERE} marks a method that was timed on another machine."
    draw = partial(draw_standings, rankings, main.waits)
    size = 12.4, 3.1 + 0.2 * len(main.tasks)
    return Picture("standings", "Who leads", caption, [draw], size, narrowest=7.16)


@dataclass(frozen=True)
class _Frontiers(Picture):
    """Panels over one legend: one above another, but side by side across a printed page."""

    panels: Sequence[tuple[Ranking, str, str]] = ()

    def figure(self, width: float, *, exact: bool = False) -> Figure:
        from matplotlib.figure import Figure

        columns = len(self.panels) if exact and width > PHONE else 1
        height = (2.1 if exact else 3.2) * len(self.panels) / columns
        figure = Figure((width, height), drawing.DPI)
        frontiers.draw_frontiers(figure, self.panels, columns)
        return figure


def frontier_picture(rankings: Sequence[Ranking], scenario: str) -> list[Picture]:
    caption = (
        "A point for each budget; lower left is better. Bars are 95% intervals over series, on "
        "each of which a method draws anew, so they include its own randomness."
    )
    panels = [
        (ranking, scenario, ranking.score)
        for ranking in rankings
        if len(frontiers.points(ranking.tasks[scenario], ranking.score))
    ]
    title = rankings[0].titles[scenario]
    return (
        [_Frontiers(f"frontier_of_{scenario}", title, caption, (), widest=PHONE, panels=panels)]
        if panels
        else []
    )


def method_picture(name: str, ranking: Ranking, curve: str) -> list[Picture]:
    caption = (
        "Its score on each task, with a 95% interval; grey strokes are its rivals. On the right "
        "are its place and time. * had a stand-in model, and ! did not converge."
    )
    if not ranking.lines.ranked[ranking.lines.curve == curve].any():
        return []
    draw = partial(places.draw_method, ranking, curve, max(ranking.waits))
    size = places.size_of(ranking)
    return [Picture(name, ranking.labels[curve], caption, [draw], size, narrowest=PHONE)]


def sample_picture(name: str, sample: xr.Dataset | None, root: xr.Dataset) -> list[Picture]:
    """From a group samples/SCENARIO."""
    if sample is None:
        return []
    shown, length = sample.sizes["time"], sample.attrs["length"]

    def draw(values: xr.DataArray, ax: Axes) -> None:
        is_data = values.name != "truth"
        title = f"{values.attrs['long_name']} data" if is_data else "True states"
        unit = "" if is_data else unit_of(root, "rmse")
        drawing.labelled(ax, title, "time (steps)", unit)
        drawing.series(ax, np.arange(1, shown + 1), values.values, dots=is_data)

    draws = [partial(draw, values) for values in sample.values() if values.notnull().any()]
    caption = "The first series" + (
        f": {shown} of its {length:,} times." if shown < length else "."
    )
    return (
        [Picture(name, "A sample series", caption, draws, (PHONE, 1.7), widest=PHONE)]
        if draws
        else []
    )
