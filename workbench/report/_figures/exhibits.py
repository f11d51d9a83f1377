"""The axes of an experiment's own figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._support.drawing import decibel_label, decibels, labelled, spectrum_image
from workbench.report._figures.looks import styles
from workbench.report._figures.scenes import Labels, Methods, finished
from workbench.report._results.exhibits import count
from workbench.report._results.rows import Results, renamed, root_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curves(
    exhibit: Results,
    panel: int = 0,
    *,
    methods: Methods = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """One panel of a group made by `curves`, such as results["extras/residuals"]."""
    data = root_of(exhibit)
    points = data[f"panel_{panel}"]
    every = range(count(data, "panel"))
    names = renamed(
        {str(n): str(n) for p in every for n in data[f"label_{p}"].values}, methods, labels or {}
    )
    ax = labelled(ax, *(points.attrs[key] for key in ("title", "x_label", "y_label", "log")))
    if "x" not in points.attrs["log"] and not np.nansum(points.values[:, 0] % 1):
        ax.locator_params(axis="x", integer=True)
    solid = [data[f"label_{p}"].values[~data[f"dashed_{p}"].values] for p in every]
    looks = styles(np.concatenate(solid))
    entries = []
    look: dict[str, Any] = {"color": "black"}
    lines = points.values, data[f"label_{panel}"].values, data[f"dashed_{panel}"].values
    for (x, y), label, dashed in zip(*lines, strict=True):
        look = {**look, "linestyle": "--", "marker": ""} if dashed else looks[label]
        size = 4 if np.isfinite(x).sum() <= 15 else 0
        if label in names and np.isfinite(x + y).any():
            entries.append((ax.plot(x, y, **look, markersize=size, linewidth=1.3)[0], names[label]))
    return finished(ax, entries)


def plot_image(exhibit: Results, panel: int = 0, *, ax: Axes | None = None) -> Axes:
    """One panel of a group made by `images`, on the colour scale of its row."""
    data = root_of(exhibit)
    amplitude = data[f"panel_{panel}"]
    ax = labelled(ax, amplitude.attrs["title"], "time (s)", "frequency (Hz)")
    pair = [data[name].max() for p in (panel, panel ^ 1) if (name := f"panel_{p}") in data]
    axes = data[f"time_{panel}"].values, data[f"frequency_{panel}"].values
    top = float(decibels(max(pair)))
    image = spectrum_image(ax, *axes, amplitude.values, top)
    ax.figure.colorbar(image, ax=ax, label=decibel_label(amplitude.attrs["units"]))
    return ax
