"""Methods by scenarios at a glance: the rows that quote published figures, and the further ones."""

from typing import Any

import pandas as pd
import xarray as xr

from workbench.report._results.rows import marked
from workbench.report._text.numbers import SCORE_NAMES, duration, number, series_counts
from workbench.report._text.tables import (
    Table,
    cautions,
    dagger,
    error_cells,
    shown_lines,
    units_of,
)

_QUOTED = " (quoted)"


def published(root: xr.Dataset, summary: pd.DataFrame) -> list[Table]:
    """The paper's own table, beside its figures. There is none if no row quotes any."""
    counts = series_counts(summary)
    title = f"The paper's rows: mean error ± s.e. and median time, over {counts} series"
    return _overview(title, root, summary[_quotes(summary)], quoted=True)


def further(root: xr.Dataset, summary: pd.DataFrame) -> list[Table]:
    return _overview("Further rows", root, summary[~_quotes(summary)], quoted=False)


def timed_alike(root: xr.Dataset, summary: pd.DataFrame) -> list[Table]:
    """Every row, once the paper's figures have been shown."""
    return _overview("All rows, timed in turn", root, summary, quoted=False)


def _quotes(summary: pd.DataFrame) -> Any:
    return summary.quoted_rmse.notna() | summary.quoted_runtime.notna()


def _overview(title: str, root: xr.Dataset, summary: pd.DataFrame, *, quoted: bool) -> list[Table]:
    """A line for each row, and if it is `quoted`, the paper's figures on the line below."""
    scenarios = shown_lines(summary)
    every = [line for lines in scenarios.values() for line in lines]
    names = [str(name) for name in root.method.values if name in {r["method"] for r in every}]
    if quoted:
        names = [each for name in names for each in (name, name + _QUOTED)]
    columns = {"Method": names}
    for scenario, lines in scenarios.items():
        errors = error_cells(lines)
        times = {}
        for line in lines:
            name, seconds = line["method"], line["quoted_runtime"]
            errors[name] = marked(errors[name] + dagger(line), line["filter"])
            times[name] = duration(line["runtime"])
            errors[name + _QUOTED] = number(line["quoted_rmse"])
            times[name + _QUOTED] = f"{seconds:g} s" if seconds > 0 else ""
        heading = root.title.sel(scenario=scenario).item()
        for score, cells in ((SCORE_NAMES[lines[0]["score"]], errors), ("time", times)):
            columns[f"{heading}: {score}"] = [cells.get(name, "") for name in names]
    return (
        [Table(title, columns, [*units_of(root, every), *cautions(root, every)])] if every else []
    )
