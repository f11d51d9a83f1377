"""The labels that pandas and xarray put on data, which arrays of floats would lose."""

from __future__ import annotations

import contextlib
import inspect
import re
import sys
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_DATES = ("datetime64", "datetime", "date", "period", "timedelta64")
_ISO_DATE = re.compile(r"\d{4}-(\d\d\b|Q\d)")
_CLOCK = re.compile(
    r"t|(date|time|datetime|timestamp|year|quarter|month|week|day|trial)s?([_ .].*)?"
    r"|index|rownames|unnamed: 0",
    re.IGNORECASE,
)


def index_of(given: Any) -> pd.Index | None:
    """The labels along the first axis of a Series, a DataFrame or a DataArray, if it has any."""
    if isinstance(given, np.ndarray | float | int) or "pandas" not in sys.modules:
        return None
    index = getattr(given, "index", None)
    if getattr(given, "dims", None) and hasattr(given, "indexes"):
        index = given.indexes.get(given.dims[0])
    return index if isinstance(index, sys.modules["pandas"].Index) else None


def shared_index(named: Iterable[tuple[str, pd.Index | None]]) -> pd.Index | None:
    """The index that all of these have, if they have one. Raises `ValueError` if two differ.

    Pandas' own 0, 1, 2, ... says nothing of time, so it gives way to any other, unless that is
    the same numbers in another order: then one of the two was sorted, and the other was not.
    """
    known = [(name, index) for name, index in named if index is not None]
    if not known:
        return None
    labelled = [(name, index) for name, index in known if not _is_default(index)]
    if not any(_is_default(index, in_any_order=True) for _, index in labelled):
        known = labelled or known[:1]
    for name, index in known[1:]:
        first_name, first = known[0]
        if (row := _first_difference(first, index)) is not None:
            raise ValueError(
                f"{first_name} and {name} have different indexes: row {row} is "
                f"{_label(first, row)} in one and {_label(index, row)} in the other. Align them, "
                "as pandas.concat([a, b], axis=1) does, or pair them by position with .to_numpy()."
            )
    return known[0][1]


def columns_of(frame: Any) -> list[tuple[Any, Any]]:
    """The label and values of each column of a data frame."""
    if hasattr(frame, "items"):
        return list(frame.items())
    return [(label, frame[label]) for label in getattr(frame, "column_names", frame.columns)]


def warn_if_misread(name: str, given: Any, values: np.ndarray) -> None:
    """Warn if the labels say that these observations are not what they will be taken for."""
    if hasattr(given, "columns") and values.shape[1] > 1 and len(values) > 2:
        for (label, _), column in zip(columns_of(given), values.T, strict=True):
            if (
                _CLOCK.fullmatch(str(label))
                and column[0] < column[-1]
                and min(np.diff(column)) >= 0
            ):
                warn(
                    f"column {label!r} of {name} looks like the time, but is read as a channel of "
                    f"data; make it the index with set_index({label!r}), or drop it."
                )
    if "time" in getattr(given, "dims", ())[1:]:
        warn(f'{name} has time on its second axis; put it first with .transpose("time", ...).')
    index = index_of(given)
    if index is not None and (times := _times_in(index)) is not None:
        with contextlib.suppress(TypeError):  # dates that cannot be compared
            if not times.dropna().is_monotonic_increasing:
                remedy = "sort it with sort_index()"
                if index.nlevels > 1:
                    remedy = "if it stacks several series, give each its own problem or column"
                warn(f"The index of {name} is not in order of time; {remedy}.")


def warn(message: str) -> None:
    """Warn at the line that called the library."""
    level, frame = 2, inspect.currentframe().f_back  # type: ignore[union-attr]
    while frame and frame.f_globals.get("__name__", "").startswith(("workbench.", "dataclasses")):
        level += 1
        frame = frame.f_back
    warnings.warn(message, stacklevel=level)


def _times_in(index: pd.Index) -> pd.Index | None:
    """The first level that holds times: dates, dates still in text, or numbers named as years."""
    for level in map(index.get_level_values, range(index.nlevels)):
        kind = level.inferred_type
        if (
            kind in _DATES
            or (kind == "string" and all(map(_ISO_DATE.match, level.dropna())))
            or (kind in ("integer", "floating") and str(level.name).lower() == "year")
        ):
            return level
    return None


def _is_default(index: pd.Index, in_any_order: bool = False) -> bool:
    if index.dtype.kind not in "iu" or index.hasnans:
        return False
    return np.array_equal(np.sort(index) if in_any_order else index, np.arange(len(index)))


def _first_difference(one: pd.Index, other: pd.Index) -> int | None:
    if one.equals(other):
        return None
    for row, (a, b) in enumerate(zip(one, other, strict=False)):
        if not (a is b or (a == b) is True or (a == b) is np.True_):
            return row
    return None if len(one) == len(other) else min(len(one), len(other))


def _label(index: pd.Index, row: int) -> str:
    return str(index[row]).removesuffix(" 00:00:00") if row < len(index) else "absent"
