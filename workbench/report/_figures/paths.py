"""One stored series: its estimates, and a method's band around them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr
from scipy.special import ndtri

from workbench._support.drawing import labelled
from workbench.report._figures.scenes import Labels, Methods, finished, staged
from workbench.report._results.rows import Results
from workbench.report._results.statistics import typical_example
from workbench.report._results.storage import group_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Example = int | Literal["typical"]
_FEW = 4
_DASHES = ("-", ":", "-.", (0, (6, 2)), (0, (4, 1, 1, 1, 1, 1)))


def plot_paths(
    results: xr.DataTree,
    scenario: str,
    methods: Methods = None,
    *,
    labels: Labels = None,
    example: Example = 0,
    component: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series' true states, by default of its liveliest component, with some estimates.

    `example` counts the stored series from 0. "typical" is the one on which no method is far
    from its own median error.
    """
    scene, lines = staged(results, scenario, methods, labels)
    if methods is None:
        lines = lines[lines.featured] if lines.featured.any() else lines.head(_FEW)
    paths, y_label = _series(results, scene, example, component)
    ax = labelled(ax, scene.title.item(), "time (steps)", y_label)
    truth = _truth(ax, paths)
    entries = []
    # The rows of one sweep share a colour, so they differ in their dashes.
    for line in lines.itertuples():
        dashes = "--" if line.method == line.floor else _DASHES[line.rank % len(_DASHES)]
        look = {"color": line.style["color"], "linestyle": dashes, "linewidth": 1.2}
        if np.isfinite(state := paths.state.sel({"method": line.method}).values).any():
            entries.append((ax.plot(paths.time, state, **look)[0], line.label))
    return finished(ax, truth + entries)


def plot_band(
    results: xr.DataTree,
    scenario: str,
    method: str,
    *,
    labels: Labels = None,
    example: Example = 0,
    component: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One method's estimate and pointwise 95% band, with the truth in grey; see `plot_paths`."""
    scene, lines = staged(results, scenario, [method], labels)
    line = lines.iloc[0]
    paths, y_label = _series(results, scene, example, component)
    half = ndtri(0.975) * paths.get("sd", np.nan * paths.state)
    low, high = (
        paths.get(end, np.nan * half).fillna(paths.state + side * half)
        for end, side in (("low", -1), ("high", 1))
    )
    own = {"method": line.method}
    ax = labelled(ax, line.label, "time (steps)", y_label)
    colour = line["style"]["color"]
    ax.fill_between(paths.time, low.sel(own), high.sel(own), color=colour, alpha=0.25, linewidth=0)
    _truth(ax, paths, 1)
    ax.plot(paths.time, paths.state.sel(own), color=colour, linewidth=1.2)
    return ax


def _series(
    results: Results, scene: xr.Dataset, example: Example, component: int | None
) -> tuple[xr.Dataset, str]:
    """One component of one stored series, and the label of its axis."""
    stored = group_of(results, f"paths/{scene.scenario.item()}")
    if stored is None:
        raise ValueError("these results hold no paths; give the whole tree from open_results.")
    count = stored.sizes["example"]
    number = typical_example(scene, count) if example == "typical" else example
    if not -count <= number < count:
        raise ValueError(f"example is {example}, but {count} series are stored, counted from 0.")
    stored = stored.isel(example=number)
    if component is None:
        estimated = stored.state.to_series().groupby("component").var()
        spread = stored.truth.to_pandas().var().fillna(estimated)
        component = int(spread.fillna(0).to_numpy().argmax())
    state = "state" if stored.sizes["component"] == 1 else f"state {component + 1}"
    unit = scene.rmse.attrs.get("units")
    paths = stored.isel(component=component)
    times = np.arange(1, paths.sizes["time"] + 1)
    return paths.assign_coords(time=times), state + (f" ({unit})" if unit else "")


def _truth(ax: Axes, paths: xr.Dataset, width: float = 2.5) -> list[tuple[Any, str]]:
    if not np.isfinite(paths.truth.values).any():
        return []
    grey = "0.72" if width > 1 else "0.35"
    drawn = ax.plot(paths.time, paths.truth, ".-", color=grey, lw=width, markersize=2 * width + 1)
    return [(drawn[0], "truth")]
