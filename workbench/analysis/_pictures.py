"""The pictures of a learning curve and of a spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench import _drawing
from workbench._support.drawing import PALETTE, labelled, panels, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from workbench.analysis._learning import Labels, Learning
    from workbench.analysis._spectra import Spectrum

_MOST_PANELS = 60
_MOST_LINES = 4
_MOST_COLUMNS = 2000  # of an image; more than the picture has pixels
_ESTIMATES = {"group": "Spectrotemporal pursuit", "low-rank": "Low-rank decomposition"}


def learning_figure(result: Learning) -> Figure:
    """A panel for each curve; with several `by` columns, a colour for each value of the last."""
    conditions = list(dict.fromkeys(labels[-1:] for labels in result._curves))
    overlaid = len(result.by) > 1 and len(conditions) <= _MOST_LINES
    groups: dict[Labels, list[Labels]] = {}
    for labels in result._curves:
        groups.setdefault(labels[:-1] if overlaid else labels, []).append(labels)
    count = min(len(groups), _MOST_PANELS)
    columns = 1 if count == 1 else 2 if count <= 4 else 4
    figure, axes = panels(count, columns, (7.5, 4.0) if count == 1 else (3.9, 2.6))
    lines = {}
    for ax, (key, members) in zip(axes, groups.items(), strict=False):
        labelled(ax, "", "trial", "probability correct")
        ax.set_title(plain(result._title(key), 36), loc="left", fontsize=10.5)
        ax.set_ylim(-0.06, 1.06)
        ax.axhline(result.chance, color="0.4", linewidth=0.8, linestyle=":")
        for labels in members:
            colour = PALETTE[conditions.index(labels[-1:]) if overlaid else 0]
            lines[labels[-1:]] = _draw_curve(ax, result, labels, colour, outcomes=not overlaid)
    if overlaid:
        names = [plain(f"{result.by[-1]} {value}", 30) for (value,) in lines]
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


def _draw_curve(ax: Axes, result: Learning, labels: Labels, colour: str, *, outcomes: bool) -> Any:
    curve = result._curves[labels]
    p, trials = result._of(curve), np.arange(len(curve.state)) + 1
    ax.fill_between(trials, p["p_low"], p["p_high"], color=colour, alpha=0.2, linewidth=0)
    if outcomes:
        ax.plot(trials, result._outcomes[labels], "|", color="0.25", markersize=6)
    if not np.isnan(learnt := result._learning_trial(curve)):
        ax.axvline(learnt, color=colour, linewidth=1, linestyle="--")
    return ax.plot(trials, p["p_correct"], color=colour, marker="o" * (len(trials) == 1))[0]


def spectrum_figure(result: Spectrum) -> Figure:
    figure, axes = panels(2, 1, (9.0, 3.2))
    time, ordinary, estimate = (
        _pooled(values) for values in (result.time, result.spectrogram, result.amplitude)
    )
    # An artefact must not set the scale.
    top = float(_drawing.decibels(np.nanquantile([ordinary, estimate], 0.999)))
    shown = slice(None) if result.band else _visible(ordinary, top)
    source = f": {result.channel}" if result.channel else ""
    for ax, title, values in zip(
        axes, ("Hann spectrogram", _ESTIMATES[result.prior]), (ordinary, estimate), strict=True
    ):
        labelled(ax, title + source, "time (s)", "frequency (Hz)")
        image = _drawing.spectrum_image(ax, time, result.frequency[shown], values[:, shown], top)
    figure.colorbar(image, ax=axes, label=_drawing.decibel_label(result.unit), pad=0.02, aspect=35)
    return figure


def _visible(amplitude: np.ndarray, top: float) -> slice:
    """The frequencies up to just above the highest that often rises out of the darkest colour."""
    often = _drawing.decibels(np.nanquantile(amplitude, 0.9, axis=0))
    lit = np.flatnonzero(often > top - _drawing.DECIBEL_RANGE)
    return slice(int(1.2 * lit.max(initial=len(often) // 20)) + 8)


def _pooled(values: np.ndarray) -> np.ndarray:
    """Means over equal runs of windows."""
    run = -(-len(values) // _MOST_COLUMNS)
    return values[: len(values) // run * run].reshape(-1, run, *values.shape[1:]).mean(axis=1)
