"""EEGLAB datasets: a MATLAB file that holds its samples, or names the .fdt file that does."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from workbench.readers._formats.mne import MICROVOLTS, RawChannels, import_mne, samples_file
from workbench.readers._tables.arrays import Variable
from workbench.readers._tables.cells import is_value, tidy
from workbench.readers._tables.channels import Annotation, Channels
from workbench.readers._tables.table import check_size, parsing

_KIND = "an EEGLAB dataset"


def is_eeglab(path: Path, variables: Sequence[Variable]) -> bool:
    names = {variable.name.removeprefix("EEG.") for variable in variables}
    marked = path.suffix.lower() == ".set" or {"nbchan", "pnts"} <= names
    return marked and {"data", "srate"} <= names


class Eeglab(Channels):
    """Channels go by their labels, or as "data:2"."""

    def __init__(self, path: Path, variables: Sequence[Variable]) -> None:
        self._path = path
        self._fields = {variable.name.removeprefix("EEG."): variable for variable in variables}
        data = self._fields["data"]
        if len(data.extent) > 2 or self._number("trials", 1) > 1:
            raise ValueError(
                f"{path} is cut into epochs, which do not follow one another in time; "
                "give the continuous dataset."
            )
        named = len(data.extent) < 2 and data.load().dtype.kind == "U"
        self._file = samples_file(path, "".join(self._cells("data")), ".fdt") if named else None
        labels = self._cells("chanlocs.labels")
        if self._file:
            count = int(self._number("nbchan", len(labels) or 1))
        else:
            count = data.shape[0] if len(data.extent) == 2 else 1
        if len(labels) != count:
            check_size(str(path), (count, 10_000))
            labels = [f"{data.name}:{n + 1}" for n in range(count)]
        super().__init__(str(path), labels)

    def matches(self, name: str) -> list[int]:
        numbered = re.fullmatch(r"(?:EEG\.)?data(?::(\d+))?", name, re.I)
        if not numbered:
            return super().matches(name)
        return [i for i in range(len(self.names)) if numbered[1] in (None, str(i + 1))]

    def signals(self) -> list[int]:
        return list(range(len(self.names)))

    def rate(self, index: int) -> float:
        return self._number("srate", np.nan)

    def unit(self, index: int) -> str:
        return MICROVOLTS

    def samples(self, index: int) -> np.ndarray:
        if self._file:
            values = RawChannels(self.source, self._raw(self._file)).samples(index)
        else:
            check_size(self.where(index), self._fields["data"].shape)
            values = self._fields["data"].load().reshape(len(self.names), -1)[index]
        events = zip(self._cells("event.type"), self._cells("event.latency"), strict=False)
        cuts = [float(at) - 0.5 for kind, at in events if kind == "boundary" and at]
        self.report_joins([at / self.rate(index) for at in cuts if 1 < at < len(values) - 1])
        return values

    def annotations(self) -> list[Annotation]:
        """The events that last. EEGLAB counts their latencies in samples, from 1."""
        fields = (self._cells(f"event.{name}") for name in ("latency", "duration", "type"))
        fs = self.rate(0)
        return [
            Annotation((float(latency) - 1) / fs, float(duration) / fs, kind)
            for latency, duration, kind in zip(*fields, strict=False)
            if is_value(latency) and is_value(duration)
        ]

    def _cells(self, field: str) -> list[str]:
        found = self._fields.get(field)
        return [tidy(cell) for cell in found.load().ravel().tolist()] if found else []

    def _number(self, field: str, default: float) -> float:
        with parsing(self._path, _KIND):
            return float(next(iter(self._cells(field)), default))

    def _raw(self, file: Path) -> Any:
        """Through a plain header, because MNE refuses version 7.3 and any missing field."""
        mne = import_mne(self._path, _KIND)
        count = len(self.names)
        held = file.stat().st_size // (4 * count)
        if (length := int(self._number("pnts", held))) > held:
            raise ValueError(
                f"{file} holds {held:,} of the {length:,} samples that {self._path} states; "
                "copy it again."
            )
        header = {"data": str(file), "srate": self.rate(0), "nbchan": count, "pnts": length}
        with tempfile.TemporaryDirectory() as folder, parsing(self._path, _KIND):
            copy = Path(folder, "copy.set")
            scipy.io.savemat(copy, {"EEG": header | {"chanlocs": [], "event": []}}, appendmat=False)
            return mne.io.read_raw_eeglab(copy, verbose="error")
