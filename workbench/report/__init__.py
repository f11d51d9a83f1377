"""Tables, figures and the page, made from the stored results alone.

Each `plot_` function draws on the axes that it is given, or on new ones, and returns them;
`plot_frontiers` does so with a whole figure.
`methods` chooses its rows, in order, and `labels` maps their names to the ones to print.
"""

from workbench.report._figures.calibration import plot_coverage, plot_ranks
from workbench.report._figures.errors import (
    plot_differences,
    plot_error_against_time,
    plot_scenario_sweep,
    plot_sweep,
)
from workbench.report._figures.exhibits import plot_curves, plot_image
from workbench.report._figures.frontiers import plot_frontier, plot_frontiers
from workbench.report._figures.leaderboard import plot_standings
from workbench.report._figures.paths import plot_band, plot_paths
from workbench.report._figures.places import plot_method
from workbench.report._results.exhibits import Image, Panel, curves, images, table
from workbench.report._results.merge import merge
from workbench.report._results.standings import standings
from workbench.report._results.statistics import interval, summarise
from workbench.report._results.storage import open_results
from workbench.report._write import write

__all__ = [
    "Image",
    "Panel",
    "curves",
    "images",
    "interval",
    "merge",
    "open_results",
    "plot_band",
    "plot_coverage",
    "plot_curves",
    "plot_differences",
    "plot_error_against_time",
    "plot_frontier",
    "plot_frontiers",
    "plot_image",
    "plot_method",
    "plot_paths",
    "plot_ranks",
    "plot_scenario_sweep",
    "plot_standings",
    "plot_sweep",
    "standings",
    "summarise",
    "table",
    "write",
]
