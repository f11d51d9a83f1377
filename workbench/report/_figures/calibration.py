"""Whether each method's posterior is as sure as it should be."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from workbench._support.drawing import labelled, legend
from workbench.report._figures.scenes import Labels, Methods, staged
from workbench.report._results.calibration import calibration
from workbench.report._results.rows import Results
from workbench.report._results.statistics import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_ranks(
    results: Results, scenario: str, method: str, *, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """The distribution function of the truth's ranks in one method's posterior, less the uniform
    one, in the band that holds the whole curve of a right posterior 95 times in 100."""
    scene, lines = _ranked(results, scenario, [method], labels)
    line = lines.iloc[0]
    levels = np.r_[0, scene.level.values, 1]
    found = calibration(scene.rank_ecdf.values[line["at"]], scene.level.values)
    title = line.label + (": fails" if found.departure > 1 else "")
    ax = labelled(ax, title, "rank of the truth", "ECDF minus uniform")
    band = np.pad(found.band, 1)
    ax.fill_between(levels, -band, band, color="0.87", linewidth=0)
    ax.plot(levels, np.pad(found.excess, 1), color=line["style"]["color"], linewidth=1.5)
    reach = max(np.abs(ax.get_ylim()))
    ax.set_ylim(-reach, reach)
    return ax


def plot_coverage(
    results: Results,
    scenario: str,
    *,
    methods: Methods = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """How often central intervals hold the truth, less their level, with 95% intervals."""
    scene, lines = _ranked(results, scenario, methods, labels)
    half = scene.sizes["level"] // 2
    ranks = scene.rank_ecdf.values
    levels = scene.level.values
    held = 100 * (ranks[..., -half:] - ranks[..., half - 1 :: -1])
    nominal = 100 * (levels[-half:] - levels[half - 1 :: -1])
    ax = labelled(ax, scene.title.item(), "level (%)", "coverage minus level (points)")
    ax.axhline(0, color="0.5", linewidth=0.8)
    entries = []
    # The levels are evenly spaced slots, in which the rows stand side by side.
    slots = np.arange(half)
    shifts = (np.arange(len(lines)) - (len(lines) - 1) / 2) * min(0.15, 0.75 / len(lines))
    ax.set_xticks(slots, [f"{level:.0f}" for level in nominal])
    ax.set_xticks(slots[1:] - 0.5, minor=True)
    ax.grid(False, axis="x")
    ax.grid(True, "minor", "x", alpha=0.25, linewidth=0.6)
    for line, shift in zip(lines.itertuples(), shifts, strict=True):
        # The rows of one sweep share a colour, so they differ in their markers.
        markers = list(dict.fromkeys([line.style["marker"], *"osD^v*"]))
        look = line.style | {"marker": markers[line.rank % len(markers)]}
        mean, low, high = np.transpose([interval(each) for each in held[line.at].T]) - nominal
        ax.vlines(slots + shift, low, high, line.style["color"], linewidth=0.7, alpha=0.5)
        drawn = ax.plot(slots + shift, mean, **look, markersize=3.5, linewidth=0)
        entries.append((drawn[0], line.label))
    legend(ax, entries)
    return ax


def _ranked(
    results: Results, scenario: str, methods: Methods, labels: Labels
) -> tuple[xr.Dataset, Any]:
    scene, lines = staged(results, scenario, methods, labels)
    if "rank_ecdf" not in scene or lines.crps.isna().all():
        raise ValueError(f"none of these rows has ranks stored for {scenario!r}; choose others.")
    return scene, lines[lines.crps.notna()]
