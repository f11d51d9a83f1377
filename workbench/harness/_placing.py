"""A newcomer's rows, set among the stored results of the rows that were not run."""

import warnings
from os import PathLike

import xarray as xr

from workbench._model.methods import DISPLACED, all_methods
from workbench.report import merge, open_results
from workbench.report._results.rows import STORED, with_own_trials


def placed(results: xr.DataTree, file: str | PathLike[str]) -> xr.DataTree:
    """Both sets of rows, in the scenarios that were run. A stored row whose name was run as well
    becomes "NAME (stored)". If they cannot be compared, a warning says why, and `results` stand.
    """
    try:
        stored = open_results(file).to_dataset()
        if not (
            shared := [s for s in results.dataset["scenario"].values if s in stored.scenario.values]
        ):
            raise ValueError(f"{file} has none of these scenarios.")
        stored = with_own_trials(stored.sel(scenario=shared))
        stored["reused"] = xr.zeros_like(stored.reused)
        stored["stored"] = xr.ones_like(stored.featured)
        return merge([results, _renamed(stored, set(results.dataset["family"].values.flat))])
    except ValueError as error:
        warnings.warn(f"These rows are not placed among the stored ones: {error}", stacklevel=3)
        return results


def _renamed(stored: xr.Dataset, families: set[str]) -> xr.Dataset:
    def new(name: str) -> str:
        family, bracket, budget = name.partition(" [")
        family += DISPLACED if family + DISPLACED in all_methods() else ""
        return family + (STORED if family in families else "") + bracket + budget

    return stored.assign_coords(method=[new(str(name)) for name in stored.method.values])
