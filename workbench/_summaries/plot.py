"""An estimate as a picture."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.dates import ConciseDateFormatter

from workbench._model.estimate import Estimate
from workbench._model.time_index import coordinates
from workbench._summaries.marginals import marginals_of
from workbench._support import drawing

_MOST_PANELS = 6
_MOST_TICKS = 6


def plot(estimate: Estimate, ax: Any) -> np.ndarray:
    """Draw each component with its 95% intervals, and return the axes."""
    length, size = estimate.state.shape
    if ax is None:
        count = min(size, _MOST_PANELS)
        inches = 7, 1.6 + 1.3 * count
        ax = pyplot.subplots(count, sharex=True, figsize=inches, layout="constrained")[1]
    axes = np.ravel(ax)[:size]
    index = estimate.index
    times = np.arange(length) if index is None else coordinates(index)["time"][1]
    marginals = marginals_of(estimate)
    title = estimate.metadata.get("method", "Estimate")
    title += "" if marginals is None else ", with 95% intervals"
    title += f" ({len(axes)} of {size} components)" if 1 < len(axes) < size else ""
    title += "" if estimate.converged else "; did not converge"
    time_name = "time" if index is None or index.name is None else index.name
    for k, panel in enumerate(axes):
        drawing.labelled(
            panel,
            title if k == 0 else "",
            time_name if k == len(axes) - 1 else "",
            "state" if size == 1 else f"component {k}",
        )
        # On axes that already hold an estimate, the next colour tells the two apart.
        colour = drawing.PALETTE[len(panel.lines) % len(drawing.PALETTE)]
        panel.plot(times, estimate.state[:, k], color=colour, label=estimate.metadata.get("method"))
        if marginals is not None:
            low, high = (marginals.quantile(level)[:, k] for level in (0.025, 0.975))
            panel.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        if times.dtype.kind == "U":  # else every label would be a tick
            panel.xaxis.set_major_locator(pyplot.MaxNLocator(_MOST_TICKS, integer=True))
        elif times.dtype.kind == "M":  # whole dates would overlap
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    return axes
