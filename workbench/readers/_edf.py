"""EDF and BDF recordings, through edfio. Each channel has its own rate and unit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import edfio

from workbench.readers._cells import Column, tidy
from workbench.readers._table import Table, check_size, parsing

# edfio maps an EDF file, but unpacks all of a BDF file, in about eight times its size.
MAX_BDF_BYTES = 4 * 10**9
_KIND = "an EDF or BDF recording"


class Channels(Table):
    noun = "channel"

    def __init__(self, path: Path, *, bdf: bool) -> None:
        if bdf and path.stat().st_size > MAX_BDF_BYTES:
            raise ValueError(
                f"{path} is over the limit of {MAX_BDF_BYTES:,} bytes for BDF; "
                "export fewer channels, or save it as EDF."
            )
        read = edfio.read_bdf if bdf else edfio.read_edf
        with parsing(path, _KIND), warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            self._file = read(path, header_encoding="latin-1")
            self._signals = self._file.signals
            continuous = self._file.is_continuous
        for remark in remarks:
            warnings.warn(f"{path}: {remark.message}", stacklevel=2)
        if not continuous:
            raise ValueError(
                f"{path} has gaps between its records, which would shift time; "
                "export one continuous stretch."
            )
        super().__init__(str(path), [tidy(signal.label) for signal in self._signals])

    def columns(self, indices: Sequence[int], *, keep_blank_rows: bool = True) -> list[Column]:
        return [self._column(index) for index in indices]

    def _column(self, index: int) -> Column:
        signal = self._signals[index]
        where = f"{self.source}, channel {self.names[index]!r}"
        check_size(where, (self._file.num_data_records, signal.samples_per_data_record))
        with parsing(where, _KIND), warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # Or uncalibrated counts pass for volts.
            return Column(where, signal.data)

    def rate(self, index: int) -> float:
        return self._signals[index].sampling_frequency

    def unit(self, index: int) -> str:
        return tidy(self._signals[index].physical_dimension)
