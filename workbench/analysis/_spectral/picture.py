"""The picture of a spectrum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench._support import drawing
from workbench._support.drawing import labelled, panels

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_COLUMNS = 2000  # of an image; more than the picture has pixels
_ESTIMATES = {"group": "Spectrotemporal pursuit", "low-rank": "Low-rank decomposition"}


def spectrum_figure(result: xr.Dataset) -> Figure:
    """Draw the dataset that spectrum.nc stores."""
    figure, axes = panels(2, 1, (9.0, 3.2))
    time, ordinary, estimate = (
        _pooled(result[name].values) for name in ("time", "spectrogram", "amplitude")
    )
    # An artefact must not set the scale.
    top = float(drawing.decibels(np.nanquantile([ordinary, estimate], 0.999)))
    shown = slice(None) if "band" in result.attrs else _visible(ordinary, top)
    source = f": {result.channel}" if "channel" in result.attrs else ""
    for ax, title, values in zip(
        axes, ("Hann spectrogram", _ESTIMATES[result.prior]), (ordinary, estimate), strict=True
    ):
        labelled(ax, title + source, "time (s)", "frequency (Hz)")
        image = drawing.spectrum_image(
            ax, time, result.frequency.values[shown], values[:, shown], top
        )
    figure.colorbar(
        image,
        ax=axes,
        label=drawing.decibel_label(result.amplitude.attrs.get("units", "")),
        pad=0.02,
        aspect=35,
    )
    return figure


def _visible(amplitude: np.ndarray, top: float) -> slice:
    """The frequencies up to just above the highest that often rises out of the darkest colour."""
    often = drawing.decibels(np.nanquantile(amplitude, 0.9, axis=0))
    lit = np.flatnonzero(often > top - drawing.DECIBEL_RANGE)
    return slice(int(1.2 * lit.max(initial=len(often) // 20)) + 8)


def _pooled(values: np.ndarray) -> np.ndarray:
    """Means over equal runs of windows."""
    run = -(-len(values) // _MOST_COLUMNS)
    return values[: len(values) // run * run].reshape(-1, run, *values.shape[1:]).mean(axis=1)
