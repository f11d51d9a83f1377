"""The picture of learning curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._support.drawing import PALETTE, labelled, panels, plain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 60
_MOST_LINES = 4
_UNUSED = {"rt": "times disagree with outcomes", "spikes": "spikes disagree with outcomes"}


def learning_figure(result: xr.Dataset) -> Figure:
    """A panel for each curve; with several `by` columns, a colour for each value of the last."""
    by = list(result["by"].values) if "by" in result.coords else []
    curves: list[tuple[str, ...]] = [*map(tuple, result["label"].values)] if by else [()]
    conditions = list(dict.fromkeys(labels[-1:] for labels in curves))
    overlaid = len(by) > 1 and len(conditions) <= _MOST_LINES
    groups: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for labels in curves:
        groups.setdefault(labels[:-1] if overlaid else labels, []).append(labels)
    count = min(len(groups), _MOST_PANELS)
    columns = 1 if count == 1 else 2 if count <= 4 else 4
    figure, axes = panels(count, columns, (7.5, 4.0) if count == 1 else (3.9, 2.6))
    lines = {}
    for ax, (key, members) in zip(axes, groups.items(), strict=False):
        labelled(ax, "", "trial", "probability correct")
        title = ", ".join(map(" ".join, zip(by, key, strict=False))) or "All trials"
        ax.set_title(plain(title, 36), loc="left", fontsize=10.5)
        ax.set_ylim(-0.06, 1.06)
        ax.axhline(result.chance, color="0.4", linewidth=0.8, linestyle=":")
        unused: set[str] = set()
        for labels in members:
            colour = PALETTE[conditions.index(labels[-1:]) if overlaid else 0]
            curve = result.isel(curve=curves.index(labels))
            lines[labels[-1:]] = _draw_curve(ax, curve, colour, outcomes=not overlaid)
            unused |= {text for name, text in _UNUSED.items() if _disagrees(curve, name)}
        note = "\n".join(sorted(unused))
        ax.text(0.98, 0.09, note, transform=ax.transAxes, ha="right", fontsize=8, color="0.3")
    if overlaid:
        names = [plain(f"{by[-1]} {value}", 30) for (value,) in lines]
        figure.legend(
            list(lines.values()),
            names,
            loc="outside upper right" if figure.get_layout_engine() else "upper right",
            ncols=4,
            frameon=False,
        )
    key_text = f"Band: {100 * result.level:g}% interval. Dotted: chance. Dashed: learning trial."
    if count < len(groups):
        key_text += f" The first {count} of {len(groups)} panels; curve.csv has them all."
    figure.supxlabel(key_text, fontsize=9, color="0.3")
    return figure


def _disagrees(curve: xr.Dataset, name: str) -> bool:
    return f"{name}_verdict" in curve and curve[f"{name}_verdict"].item() == "disagree"


def _draw_curve(ax: Axes, curve: xr.Dataset, colour: str, *, outcomes: bool) -> Any:
    curve = curve.isel(trial=slice(int(curve["trials"])))
    trials = curve["trial"].values
    ax.fill_between(trials, curve["p_low"], curve["p_high"], color=colour, alpha=0.2, linewidth=0)
    if outcomes:
        ax.plot(trials, curve["correct"], "|", color="0.25", markersize=6)
    if not np.isnan(learnt := float(curve["learning_trial"])):
        ax.axvline(learnt, color=colour, linewidth=1, linestyle="--")
    return ax.plot(
        trials, curve["p_correct"], color=colour, marker="o" if len(trials) == 1 else ""
    )[0]
