"""Each figure's axes, as a function of the stored results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from workbench._support import drawing
from workbench._support.drawing import PALETTE, labelled, legend, plain
from workbench.report._exhibits import count
from workbench.report._statistics import summarise
from workbench.report._storage import root_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results = xr.DataTree | xr.Dataset
_VISIBLE = 0.01  # of the RMSE: the least range of an axis, so that rounding does not look large
_MARKERS = "osD^vP<X>ph*d"
# These keep their colours from one experiment to the next.
_USUAL = ("admm", "fis", "smc", "admm-converged", "fis-matched", "pymc", "smc-guided", "laplace")


def styles(names: Iterable[str], floors: Iterable[str] = ()) -> dict[str, dict[str, str]]:
    """A colour and a marker for each name. A floor is black."""
    black, unique = set(floors), list(dict.fromkeys(names))
    places = {name: _USUAL.index(name) for name in unique if name in _USUAL}
    spare = (place for place in range(len(unique) + len(_USUAL)) if place not in places.values())
    for name in unique:
        if name not in places and name not in black:
            places[name] = next(spare)
    return {name: {"color": "black", "marker": "x"} for name in black} | {
        name: {"color": PALETTE[place % len(PALETTE)], "marker": _MARKERS[place % len(_MARKERS)]}
        for name, place in places.items()
        if name not in black
    }


def _scene(results: Results, scenario: str) -> tuple[xr.Dataset, Any]:
    """One scenario, and the summary of its rows that solved something, with family and style."""
    root = root_of(results)
    solved = (root.status == "ok").any("trial").values
    looks = styles(root.family.values[solved], root.floor.values)
    scene = root.sel(scenario=scenario)
    lines = summarise(root.sel(scenario=[scenario]))
    lines = lines[lines.ok > 0]
    own = scene.sel({"method": lines.method.to_numpy()})
    lines = lines.assign(**{key: own[key].values for key in ("family", "swept", "swept_value")})
    marked = lines.method.where(lines.ok == lines.series, lines.method + "\N{DAGGER}")
    return scene, lines.assign(style=[looks[name] for name in lines.family], label=marked)


def _error_label(scene: xr.Dataset, name: str = "mean RMSE") -> str:
    return f"{name} ({scene.rmse.attrs['units']})"


def _label_short_range(axis: Any, values: Any) -> None:
    """On a short logarithmic axis, matplotlib's own labels would overlap."""
    from matplotlib.ticker import LogLocator

    if axis.get_scale() == "log" and values.max() < 100 * values.min():
        close = values.max() < 10 * values.min()
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if close else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.minorticks_off()


def compared(swept: np.ndarray) -> np.ndarray:
    """Which rows a plot of differences shows: those of sweeps only if it has few others."""
    return (swept == "") | ((swept == "").sum() < 3)


def plot_paths(
    results: xr.DataTree,
    scenario: str,
    methods: Sequence[str] | None = None,
    *,
    example: int = 0,
    component: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series' true states, by default of its liveliest component, with some estimates."""
    scene, lines = _scene(results, scenario)
    stored = results[f"paths/{scenario}"].to_dataset().isel(example=example)
    if component is None:
        component = int(np.nanvar(stored.truth.values, axis=0).argmax())
    paths = stored.isel(component=component)
    shown = scene.method.values[scene.featured.values] if methods is None else methods
    state = "state" if stored.sizes["component"] == 1 else f"state {component + 1}"
    ax = labelled(ax, scene.title.item(), "time (steps)", _error_label(scene, state))
    times = np.arange(1, paths.sizes["time"] + 1)
    entries = [(ax.plot(times, paths.truth, ".-", color="0.72", linewidth=2.5)[0], "truth")]
    lines = lines[lines.method.isin(shown)]
    # The rows of one sweep share a colour, so they differ in their dashes.
    for line in lines.assign(rank=lines.groupby("family").cumcount()).itertuples():
        dashes = "--" if line.method == line.floor else ("-", ":", "-.")[line.rank % 3]
        look = {"color": line.style["color"], "linestyle": dashes}
        entries.append(
            (ax.plot(times, paths.state.sel({"method": line.method}), **look)[0], line.method)
        )
    legend(ax, entries)
    return ax


def plot_differences(results: Results, scenario: str, *, ax: Axes | None = None) -> Axes:
    """Each method's paired difference in RMSE from the reference, with its 95% interval."""
    scene, lines = _scene(results, scenario)
    reference = lines.reference.iloc[0]
    lines = lines[compared(lines.swept.to_numpy())]
    ax = labelled(ax, scene.title.item(), _error_label(scene, f"RMSE minus {reference}"), "")
    ax.axvline(0, color="0.5", linewidth=0.8)
    for place, line in enumerate(lines.itertuples()):
        ax.plot([line.difference_low, line.difference_high], [place] * 2, color=line.style["color"])
        ax.plot(np.nan_to_num(line.difference), place, **line.style, markersize=5)
    ax.set_yticks(range(len(lines)), [plain(name, 30) for name in lines.label])
    ax.set_ylim(len(lines) - 0.5, -0.5)
    if np.ptp(ax.get_xlim()) < (least := _VISIBLE * lines.rmse.mean()):
        ax.set_xlim(-least, least)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_error_against_time(results: Results, scenario: str, *, ax: Axes | None = None) -> Axes:
    """Mean RMSE against median run time. The rows of a sweep are joined."""
    scene, lines = _scene(results, scenario)
    wide = lines.rmse.min() > 0 and lines.rmse.max() > 4 * lines.rmse.min()
    log = "xy" if wide else "x"
    ax = labelled(ax, scene.title.item(), "median run time (s)", _error_label(scene), log)
    _label_short_range(ax.xaxis, lines.runtime)
    _label_short_range(ax.yaxis, lines.rmse)
    if np.ptp(lines.rmse) < (least := _VISIBLE * lines.rmse.mean()):
        ax.set_ylim(lines.rmse.mean() - least, lines.rmse.mean() + least)
    entries = []
    for (family, swept), own in lines.groupby(["family", "swept"], sort=False):
        drawn = ax.plot(
            own.runtime,
            own.rmse,
            **own["style"].iloc[0],
            markersize=4 if swept else 7,
            linewidth=1 if swept else 0,
        )
        partial = "\N{DAGGER}" * bool((own.ok < own.series).any())
        entries.append((drawn[0], f"{family}{partial}" + f" by {swept}" * bool(swept)))
    legend(ax, entries)
    return ax


def plot_sweep(results: Results, scenario: str, setting: str, *, ax: Axes | None = None) -> Axes:
    """Mean RMSE, with its standard error, against the values of one setting."""
    scene, lines = _scene(results, scenario)
    swept = lines[lines.swept == setting].sort_values("swept_value", kind="stable")
    values = swept.swept_value
    log = "x" if values.min() > 0 and values.max() > 8 * values.min() else ""
    ax = labelled(ax, scene.title.item(), f"{setting} (setting)", _error_label(scene), log)
    _label_short_range(ax.xaxis, values)
    entries: list[tuple[Any, str]] = []
    for family, own in swept.groupby("family", sort=False):
        look = own["style"].iloc[0]
        entries.append(
            (ax.errorbar(own.swept_value, own.rmse, own.rmse_se, **look, markersize=4), family)
        )
    for line in lines[lines.method == lines.floor].itertuples():
        entries.append(
            (
                ax.axhline(line.rmse, color="black", linestyle="--", linewidth=1),
                f"{line.method} (floor)",
            )
        )
    legend(ax, entries)
    return ax


def plot_curves(exhibit: Results, panel: int = 0, *, ax: Axes | None = None) -> Axes:
    """One panel of a group made by `curves`, such as results["extras/residuals"]."""
    data = root_of(exhibit)
    points = data[f"panel_{panel}"]
    ax = labelled(ax, *(points.attrs[key] for key in ("title", "x_label", "y_label", "log")))
    if "x" not in points.attrs["log"] and not np.nansum(points.values[:, 0] % 1):
        ax.locator_params(axis="x", integer=True)
    every = range(count(data, "panel"))
    solid = [data[f"label_{p}"].values[~data[f"dashed_{p}"].values] for p in every]
    looks, entries = styles(np.concatenate(solid)), []
    look: dict[str, Any] = {"color": "black"}
    for (x, y), label, dashed in zip(
        points.values, data[f"label_{panel}"].values, data[f"dashed_{panel}"].values, strict=True
    ):
        look = {**look, "linestyle": "--", "marker": ""} if dashed else looks[label]
        size = 4 if np.isfinite(x).sum() <= 15 else 0
        entries.append((ax.plot(x, y, **look, markersize=size, linewidth=1.3)[0], label))
    legend(ax, entries)
    return ax


def plot_image(exhibit: Results, panel: int = 0, *, ax: Axes | None = None) -> Axes:
    """One panel of a group made by `images`, on the colour scale of its row."""
    data = root_of(exhibit)
    amplitude = data[f"panel_{panel}"]
    ax = labelled(ax, amplitude.attrs["title"], "time (s)", "frequency (Hz)")
    pair = [data[name].max() for p in (panel, panel ^ 1) if (name := f"panel_{p}") in data]
    axes = data[f"time_{panel}"].values, data[f"frequency_{panel}"].values
    top = float(drawing.decibels(max(pair)))
    image = drawing.spectrum_image(ax, *axes, amplitude.values, top)
    ax.figure.colorbar(image, ax=ax, label=drawing.decibel_label(amplitude.attrs["units"]))
    return ax
