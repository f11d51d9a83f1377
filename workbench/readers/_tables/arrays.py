"""Named arrays as a table: a .npy file, the variables of a .mat file, or a data frame."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.readers._tables.cells import Column, tidy
from workbench.readers._tables.table import RATE_NAME, Table, check_size, parsing

_MAX_CHANNELS = 10_000


@dataclass(frozen=True)
class Variable:
    """An array whose shape is known before it is loaded."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> Variable:
        return cls(name, values.shape, lambda: values)

    @property
    def extent(self) -> list[int]:
        return [length for length in self.shape if length != 1]


class Arrays(Table):
    """A vector is a column, whether it lies or stands.

    A matrix "data" has time along its longer side, and the columns "data:1", "data:2", ...
    """

    def __init__(self, source: str, variables: Sequence[Variable], noun: str = "variable") -> None:
        self.noun = noun
        self._variables = variables
        self._columns: list[tuple[Variable, int | None]] = []
        names = []
        for variable in variables:
            if len(variable.extent) == 2 and 0 < min(variable.extent) <= _MAX_CHANNELS:
                for part in range(min(variable.extent)):
                    names.append(f"{variable.name}:{part + 1}".removeprefix(":"))
                    self._columns.append((variable, part))
            else:
                names.append(variable.name or "1")
                self._columns.append((variable, None))
        super().__init__(source, names)

    def columns(self, indices: Sequence[int], *, keep_blank_rows: bool = True) -> list[Column]:
        return [self._column(index) for index in indices]

    def _column(self, index: int) -> Column:
        variable, part = self._columns[index]
        where = f"{self.source}, {self.noun} {self.names[index]!r}"
        check_size(where, variable.shape)
        extent = variable.extent
        if len(extent) > 1 and (part is None or extent[0] == extent[1]):
            raise ValueError(
                f"{where} has shape {variable.shape}, so its time axis is unclear; "
                "save one series as a vector."
            )
        values = variable.load()
        if part is not None:
            values = values.squeeze()
            values = values[:, part] if extent[0] > extent[1] else values[part]
        return Column(where, np.asarray(values).ravel())

    def matrix(self) -> np.ndarray | None:
        matrices = [variable for variable in self._variables if len(variable.extent) == 2]
        if len(matrices) > 1:
            matrices = [v for v in matrices if v.name.lower().endswith("spikes")] or matrices
        if len(matrices) > 1:
            names = ", ".join(repr(variable.name) for variable in matrices)
            raise ValueError(
                f"{self.source} holds the matrices {names}; call one of them 'spikes'."
            )
        if not matrices:
            return None
        check_size(self.source, matrices[0].shape)
        return np.asarray(matrices[0].load()).squeeze()

    def signals(self) -> list[int]:
        sizes = [max(variable.shape, default=1) for variable, _ in self._columns]
        return [i for i in super().signals() if sizes[i] > max(1, max(sizes) // 100)]

    def rate(self, index: int) -> float | None:
        stated = {
            variable.name: variable.load().item()
            for variable in self._variables
            if math.prod(variable.shape) == 1
            and re.fullmatch(rf"(.*\.)?({RATE_NAME})(_?hz)?", variable.name, re.I)
        }
        stated = {name: rate for name, rate in stated.items() if isinstance(rate, int | float)}
        # A rate in the channel's own struct outranks those that describe something else.
        home = self._columns[index][0].name.rpartition(".")[0]
        beside = {rate for name, rate in stated.items() if name.rpartition(".")[0] == home}
        rates = beside or set(stated.values())
        if len(rates) > 1:
            raise ValueError(
                f"{self.source} states several sampling rates, {stated}; save it with only one."
            )
        return float(rates.pop()) if rates else None


def open_npy(path: Path) -> Arrays:
    """Mapped, not loaded: the shape costs no memory, and nothing can be unpickled."""
    with path.open("rb") as file:
        if re.search(rb"'\|O\d*'", file.readline(2**16) + file.readline(2**16)):
            raise ValueError(
                f"{path} holds pickled Python objects, which are never loaded; "
                "save plain numbers, as with np.save(name, array.astype(float))."
            )
    with parsing(path, "a .npy file"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    return Arrays(str(path), [Variable.of(*field) for field in fields.items()], "column")


def frame_table(source: str, frame: pd.DataFrame) -> Arrays:
    variables = [Variable.of(tidy(name), cells_of(series)) for name, series in frame.items()]
    return Arrays(source, variables, "column")


def cells_of(values: Any) -> np.ndarray:
    """Anything array-like as an array, with masked entries missing."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values)


def vector(name: str, values: Any) -> Column:
    """A caller's row or column vector."""
    cells = cells_of(values)
    if cells.ndim == 0 or cells.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {cells.shape}; give one series, as a vector.")
    return Column(name, cells.ravel())
