"""An estimate as a picture, with its data and the truth if they are asked for."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.dates import ConciseDateFormatter

from workbench import measurements
from workbench._model.estimate import Estimate
from workbench._model.time_index import coordinates
from workbench._summaries.marginals import marginals_of
from workbench._support import drawing
from workbench._support.checks import as_path
from workbench.measurements._base import observations_of, parts_of

_MOST_PANELS = 6
_MOST_TICKS = 6
_ADDITIVE = measurements.Gaussian, measurements.StudentT, measurements.Huber, measurements.Laplace
_TRUTH, _DATA = "truth", "data"


def plot(estimate: Estimate, ax: Any, data: Any, truth: Any) -> np.ndarray:
    """Draw each component with its 95% intervals, and return the axes."""
    length, size = estimate.state.shape
    truth = None if truth is None else as_path("truth", truth, (length, size))
    dots, modalities = _data(estimate, data)
    if ax is None:
        count = min(size, _MOST_PANELS) + len(modalities)
        inches = 7, 1.6 + 1.3 * count
        ax = pyplot.subplots(count, sharex=True, figsize=inches, layout="constrained")[1]
    axes = np.ravel(ax)[: size + len(modalities)]
    if (shown := len(axes) - len(modalities)) < 1:
        raise ValueError(
            f"the data are not on the states' scale, so they need {len(modalities)} axes of their "
            "own, after those of the states; give more, or leave ax out."
        )
    index = estimate.index
    times = np.arange(length) if index is None else coordinates(index)["time"][1]
    marginals = marginals_of(estimate)
    title = estimate.metadata.get("method", "Estimate")
    title += "" if marginals is None else ", with 95% intervals"
    title += f" ({shown} of {size} components)" if 1 < shown < size else ""
    title += "" if estimate.converged else "; did not converge"
    for k, panel in enumerate(axes[:shown]):
        drawing.labelled(panel, "" if k else title, "", "state" if size == 1 else f"component {k}")
        # On axes that already hold an estimate, the next colour tells the two apart.
        earlier = sum(line.get_label() not in (_TRUTH, _DATA) for line in panel.lines)
        colour = drawing.PALETTE[earlier % len(drawing.PALETTE)]
        name = drawing.plain(estimate.metadata.get("method", "estimate"))
        panel.plot(times, estimate.state[:, k], color=colour, label=name)
        if marginals is not None:
            low, high = (marginals.quantile(level)[:, k] for level in (0.025, 0.975))
            panel.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        if truth is not None:
            panel.plot(times, truth[:, k], "k--", linewidth=1, label=_TRUTH)
        if dots is not None:
            panel.plot(times, dots[:, k], ".", color="0.45", markersize=3, zorder=1, label=_DATA)
    if truth is not None or dots is not None:
        drawing.legend(axes[0], zip(*axes[0].get_legend_handles_labels(), strict=True))
    for panel, (name, values) in zip(axes[shown:], modalities, strict=True):
        drawing.series(drawing.labelled(panel, "", "", f"{name} data"), times, values, dots=True)
    axes[-1].set_xlabel(drawing.plain("time" if index is None else index.name or "time"))
    for panel in axes:
        if times.dtype.kind == "U":  # else every label would be a tick
            panel.xaxis.set_major_locator(pyplot.MaxNLocator(_MOST_TICKS, integer=True))
        elif times.dtype.kind == "M":  # whole dates would overlap
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    return axes


def _data(estimate: Estimate, data: Any) -> tuple[np.ndarray | None, list[tuple[str, np.ndarray]]]:
    """The (N, K) data that are on the states' scale; or else each modality's name and values."""
    if data is None or data is False:
        return None, []
    if data is not True and not hasattr(data, "measurement"):
        return as_path("data", data, estimate.state.shape), []
    measurement = estimate._measurement if data is True else data.measurement
    if measurement is None:
        raise ValueError("this estimate does not hold its data; give its problem as data.")
    if not (modalities := observations_of(measurement)):
        raise ValueError("a measurement of your own has no data to draw; give an array as data.")
    if tuple(measurement.shape) != estimate.state.shape:
        raise ValueError("data is a problem of another shape than the estimate; give its own.")
    part, *others = parts_of(measurement)
    if others or not isinstance(part, _ADDITIVE) or modalities[0][1].shape != estimate.state.shape:
        return None, modalities
    is_direct = np.array_equal(np.squeeze(part.gain), 1) and not np.any(part.offset)
    return (modalities[0][1], []) if is_direct else (None, modalities)
