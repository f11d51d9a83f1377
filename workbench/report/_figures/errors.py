"""The figures of error and time, each as a function of the stored results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench._support.drawing import is_narrow, labelled, plain
from workbench.report._figures.scenes import (
    Labels,
    Methods,
    axis_label,
    finished,
    scaled_axes,
    staged,
)
from workbench.report._results.rows import Results, marked, require_known, tidy
from workbench.report._text.tables import DAGGER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 0.01  # of the error: the least range of an axis, so that rounding does not look large


def compared(swept: np.ndarray) -> np.ndarray:
    """Which rows a plot of differences shows: those of sweeps only if it has few others."""
    return (swept == "") | ((swept == "").sum() < 3)


def plot_differences(
    results: Results,
    scenario: str,
    *,
    methods: Methods = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's paired difference in error from the reference, with its 95% interval."""
    scene, lines = staged(results, scenario, methods, labels)
    lines = lines[compared(lines.swept.to_numpy())] if methods is None else lines
    x_label = axis_label(scene, "", f" minus {scene.attrs['reference_label']}")
    ax = labelled(ax, scene.title.item(), x_label, "")
    if is_narrow(ax):  # the names beside the axes take up to half of the width
        ax.set_xlabel(plain(x_label, 28))
    ax.axvline(0, color="0.5", linewidth=0.8)
    for place, line in enumerate(lines.itertuples()):
        ax.plot([line.difference_low, line.difference_high], [place] * 2, color=line.style["color"])
        centre = 0 if line.method == line.reference else line.difference
        ax.plot(centre, place, **line.style, markersize=5)
    ax.set_yticks(range(len(lines)), [plain(name, 30) for name in lines.label])
    ax.set_ylim(len(lines) - 0.5, -0.5)
    if np.ptp(ax.get_xlim()) < (least := _VISIBLE * abs(lines.error.mean())):
        ax.set_xlim(-least, least)
    ax.locator_params(axis="x", nbins=4)
    return ax


def plot_error_against_time(
    results: Results,
    scenario: str,
    *,
    methods: Methods = None,
    labels: Labels = None,
    score: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mean error, or another `score`, with its 95% interval, against median run time with its
    quartiles. The rows of a sweep are joined."""
    scene, lines = staged(results, scenario, methods, labels, score)
    lines = lines[(lines.runtime > 0) & lines.error.notna()]
    if lines.empty:
        raise ValueError(f"no row of {scenario!r} has both a time and that score; choose others.")
    x, y = ("median run time (s)", lines.runtime, 0), (axis_label(scene), lines.error, 4)
    ax = scaled_axes(ax, scene.title.item(), x, y)
    entries = []
    for (_, swept), own in lines.groupby(["curve", "swept"], sort=False):
        quartiles = own.runtime - own.runtime_q1, own.runtime_q3 - own.runtime
        drawn = _with_bars(ax, own.runtime, own, quartiles, 4 if swept else 6)
        entries.append((drawn, _curve_label(own) + (f" by {swept}" if swept else "")))
        drawn.set_linewidth(1 if swept else 0)
    if np.ptp(ax.get_ylim()) < (least := _VISIBLE * abs(lines.error.mean())):
        ax.set_ylim(lines.error.mean() - least, lines.error.mean() + least)
    return finished(ax, entries)


def plot_sweep(
    results: Results,
    scenario: str,
    setting: str,
    *,
    methods: Methods = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Mean error, with its 95% interval, against the values of one setting."""
    scene, lines = staged(results, scenario, methods, labels)
    require_known("setting", [setting], lines.swept[lines.swept != ""].unique())
    swept = lines[lines.swept == setting].sort_values("swept_value", kind="stable")
    x, y = (f"{setting} (setting)", swept.swept_value, 8), (axis_label(scene), swept.error, np.inf)
    ax = scaled_axes(ax, scene.title.item(), x, y)
    entries = [
        (_with_bars(ax, own.swept_value, own), _curve_label(own))
        for _, own in swept.groupby("curve", sort=False)
    ]
    for line in lines[lines.method == lines.floor].itertuples():
        ends = swept.swept_value.min(), swept.swept_value.max()
        entries.append((ax.plot(ends, [line.error] * 2, "k--", lw=1)[0], f"{line.label} (floor)"))
    return finished(ax, entries)


def plot_scenario_sweep(
    results: Results,
    scenario: str,
    *,
    methods: Methods = None,
    labels: Labels = None,
    score: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mean error, or another `score` such as "runtime", with its 95% interval, against the
    parameter of a `scenario` that was swept. Give its name without the parameter's value."""
    root = tidy(results)
    swept = root.isel(scenario=root.scenario_swept.values != "")
    require_known("swept scenario", [scenario], dict.fromkeys(swept.scenario_family.values))
    swept = swept.isel(scenario=swept.scenario_family.values == scenario).sortby("scenario_value")
    numeric = np.isfinite(swept.scenario_value.values).all()
    found = []
    for place, name in enumerate(swept.scenario.values):
        if (swept.status.values[place] == "ok").any():
            scene, lines = staged(root, name, methods, labels, score)
            found.append(lines.assign(x=scene.scenario_value.item() if numeric else place))
    lines = pd.concat(found).dropna(subset="error")
    parameter = swept.scenario_swept.values[0]
    y = axis_label(scene), lines.error, 1 if score == "runtime" else 8
    ax = scaled_axes(ax, scenario, (f"{parameter} (of the scenario)", lines.x, 8), y)
    if not numeric:
        names = [name.removeprefix(scenario).strip(" -[]") for name in swept.scenario.values]
        ax.set_xticks(range(len(names)), [plain(name, 14) for name in names])
    entries = []
    for _, own in lines.groupby("method", sort=False):
        drawn = _with_bars(ax, own.x, own)
        # The rows of a sweep over a setting share a colour.
        drawn.set_linestyle(("-", ":", "-.", "--")[own["rank"].max() % 4])
        entries.append((drawn, max(own.label, key=len)))
    return finished(ax, entries)


def _with_bars(ax: Axes, x: Any, lines: Any, x_bars: Any = None, size: float = 4) -> Any:
    look = lines["style"].iloc[0]
    bars = {"fmt": "none", "ecolor": look["color"], "elinewidth": 0.8, "alpha": 0.6, "zorder": 1.5}
    ax.errorbar(x, lines.error, lines.margin, x_bars, **bars)  # type: ignore[arg-type]
    return ax.plot(x, lines.error, **look, markersize=size, linewidth=1.3)[0]


def _curve_label(lines: Any) -> str:
    if not lines.swept.iloc[0]:
        return lines.label.iloc[0]
    partial = DAGGER if (lines.ok < lines.series).any() else ""
    return marked(lines.curve.iloc[0], lines["filter"].all()) + partial
