"""Spikes, as a matrix or as rows, matched to the rows of a table of trials."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers._tables import cells
from workbench.readers._tables.arrays import cells_of, frame_table
from workbench.readers._trials.spikes import Raster, spikes_in
from workbench.readers._trials.trials import Trials


def spike_rates(spikes: Any, trials: Trials, by: Sequence[str]) -> np.ndarray:
    """(N,) each trial's count, scaled up for any bins that are missing; NaN if all are."""
    if isinstance(spikes, pd.DataFrame):
        spikes = spikes_in(frame_table("spikes", spikes))
    if isinstance(spikes, pd.DataFrame):
        return _count_rows(spikes, trials, by).astype(float)
    if isinstance(spikes, Raster):
        if (rows := _rows_by_number(spikes.numbers, trials.frame.index)) is not None:
            return _totals(spikes.counts[rows])
        spikes = spikes.counts
    matrix = cells_of(spikes)
    places = trials.places
    if matrix.ndim not in (1, 2) or len(matrix) not in (len(places), trials.rows):
        raise ValueError(
            f"spikes has shape {matrix.shape} for {len(places)} trials; give one row for each "
            "trial, or (trial, time) rows."
        )
    matrix = cells.counts(cells.Column("spikes", matrix.ravel())).reshape(len(matrix), -1)
    # Its rows stand in the table's own order, for all of the table's rows or for the trials alone.
    return _totals(matrix[places if len(matrix) == trials.rows else places.argsort().argsort()])


def _rows_by_number(numbers: np.ndarray | None, wanted: pd.Index) -> np.ndarray | None:
    """Each trial's row of a matrix, if both are numbered alike and no number repeats."""
    if numbers is None or wanted.name != "trial":
        return None
    own = pd.Index(numbers)
    alike = own.is_unique and wanted.is_unique and wanted.isin(own).all()
    return own.get_indexer(wanted) if alike else None


def _totals(matrix: np.ndarray) -> np.ndarray:
    share = np.mean(~np.isnan(matrix), axis=1)
    return np.nansum(matrix, axis=1) / np.where(share > 0, share, np.nan)


def _count_rows(spikes: pd.DataFrame, chosen: Trials, by: Sequence[str]) -> np.ndarray:
    trials = chosen.frame
    headings = {str(name).casefold(): name for name in spikes}
    for condition in chosen.where:
        if heading := headings.get(cells.tidy(condition.column).casefold()):
            spikes = spikes[spikes[heading].map(condition.holds).astype(bool)]
    if chosen.where and trials.index.name != "trial":
        raise ValueError(
            "the spikes name trials that the table does not number, so --where would shift them; "
            "name the table's column of trial numbers (--trial)."
        )
    shared = [name for name in by if cells.tidy(name).casefold() in headings]
    named = [spikes[headings[cells.tidy(name).casefold()]] for name in shared]
    fired = pd.MultiIndex.from_arrays([*named, spikes["trial"]])
    known = pd.MultiIndex.from_arrays(
        [*(trials[name] for name in shared), _numbers(trials, shared, set(spikes["trial"]))]
    )
    if not known.is_unique:
        raise ValueError(
            f"trial {known[known.duplicated()][0][-1]} occurs twice, so its spikes are ambiguous; "
            "give the spikes the same --by columns as the trials."
        )
    rows = known.get_indexer(fired)
    unknown = (rows < 0) & ~spikes["trial"].isin(chosen.other_numbers).to_numpy()
    if unknown.any():
        raise ValueError(
            f"spikes name trial {', '.join(fired[unknown][0])}, which is not among the "
            f"{len(trials)} trials; number both alike."
        )
    return np.bincount(rows[(rows >= 0) & spikes["time"].notna()], minlength=len(trials))


def _numbers(trials: pd.DataFrame, shared: list[str], used: set[str]) -> np.ndarray:
    """The table's own trial numbers, or else its rows counted as the spikes seem to count them."""
    if trials.index.name == "trial":
        return trials.index.to_numpy()
    places = trials.groupby(shared).cumcount().to_numpy() if shared else np.arange(len(trials))
    if not {"0", str(places.max() + 1)} & used:
        warnings.warn("The spikes' trials are taken to be counted from 1.", stacklevel=5)
    return (places if "0" in used else places + 1).astype(str)
