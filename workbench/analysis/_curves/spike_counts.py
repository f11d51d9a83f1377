"""Spikes, as a matrix or as rows, matched to the rows of a table of trials."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers import _cells
from workbench.readers._arrays import cells_of, frame_table
from workbench.readers._trials import spikes_in


def count_spikes(spikes: Any, trials: pd.DataFrame, by: Sequence[str]) -> np.ndarray:
    """(N, 2): each trial's count, NaN if none was recorded, and the share of it that was."""
    if isinstance(spikes, pd.DataFrame):
        spikes = spikes_in(frame_table("spikes", spikes))
    if isinstance(spikes, pd.DataFrame):
        return np.c_[_count_rows(spikes, trials, by), np.ones(len(trials))]
    matrix = cells_of(spikes)
    if matrix.ndim not in (1, 2) or len(matrix) != len(trials):
        raise ValueError(
            f"spikes has shape {matrix.shape} for {len(trials)} trials; give one row for each "
            "trial, or (trial, time) rows."
        )
    matrix = _cells.counts(_cells.Column("spikes", matrix.ravel())).reshape(len(matrix), -1)
    share = np.mean(~np.isnan(matrix), axis=1)
    return np.c_[np.where(share > 0, np.nansum(matrix, axis=1), np.nan), share]


def _count_rows(spikes: pd.DataFrame, trials: pd.DataFrame, by: Sequence[str]) -> np.ndarray:
    headings = {str(name).casefold(): name for name in spikes}
    shared = [name for name in by if _cells.tidy(name).casefold() in headings]
    named = [spikes[headings[_cells.tidy(name).casefold()]] for name in shared]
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
    if (rows < 0).any():
        raise ValueError(
            f"spikes name trial {', '.join(fired[rows < 0][0])}, which is not among the "
            f"{len(trials)} trials; number both alike."
        )
    return np.bincount(rows[spikes["time"].notna()], minlength=len(trials))


def _numbers(trials: pd.DataFrame, shared: list[str], used: set[str]) -> np.ndarray:
    """The table's own trial numbers, or else its rows counted as the spikes seem to count them."""
    if trials.index.name == "trial":
        return trials.index.to_numpy()
    places = trials.groupby(shared).cumcount().to_numpy() if shared else np.arange(len(trials))
    if not {"0", str(places.max() + 1)} & used:
        warnings.warn("The spikes' trials are taken to be counted from 1.", stacklevel=5)
    return (places + ("0" not in used)).astype(str)
