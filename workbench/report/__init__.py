"""Tables, figures and the page, made from the stored results alone.

Each `plot_` function draws on the axes that it is given, or on new ones, and returns them.
"""

from workbench.report._exhibits import Image, Panel, curves, images, table
from workbench.report._plots import (
    plot_curves,
    plot_differences,
    plot_error_against_time,
    plot_image,
    plot_paths,
    plot_sweep,
)
from workbench.report._statistics import interval, summarise
from workbench.report._storage import open_results
from workbench.report._write import write

__all__ = [
    "Image",
    "Panel",
    "curves",
    "images",
    "interval",
    "open_results",
    "plot_curves",
    "plot_differences",
    "plot_error_against_time",
    "plot_image",
    "plot_paths",
    "plot_sweep",
    "summarise",
    "table",
    "write",
]
