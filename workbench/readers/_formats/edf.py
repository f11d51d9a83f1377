"""EDF and BDF recordings, through edfio. Each channel has its own rate, unit and calibration.

The header is text, which writers spell in ways that edfio refuses or passes over, so edfio is
given a tidied copy of it, with a run of records at a time.
"""

import math
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from workbench.readers._tables.cells import tidy
from workbench.readers._tables.channels import Annotation, Channels
from workbench.readers._tables.table import check_size, parsing

_KIND = "an EDF or BDF recording"
_BYTES_AT_ONCE = 2**24
_ONSET = re.compile(rb"[+-]\d+(\.\d*)?(?=[\x14\x15])")
# An onset, a duration, and the texts that share them.
_LASTING = re.compile(rb"([+-]\d+\.?\d*)\x15(\d*\.?\d+)\.?\x14([^\0]*)")
_NOTES = re.compile(rb"(?<=[EB]DF )Annotations")
_NOTES_AS_SIGNAL = "DF annotations"  # Under this label edfio hands over their bytes.
_ROUNDING = 1e-3  # seconds, in an onset


class Edf(Channels):
    def __init__(self, path: Path, *, bdf: bool) -> None:
        self._path = path
        self._width = 3 if bdf else 2
        with parsing(path, _KIND), path.open("rb") as file:
            header = file.read(256)
            count = int(header[252:].strip(b"\0 "))
            self._header = _tidied(header + file.read(256 * max(count, 0)), count)
        if len(_NOTES.findall(self._header[256 : 256 + 16 * count])) == count:
            raise ValueError(
                f"{path} holds annotations but no signal; give the recording that they describe."
            )
        self._header = _NOTES.sub(b"annotations", self._header)
        with parsing(path, _KIND):
            stated = int(self._header[236:244].strip() or -1)
            self._all = self._parse(b"").signals
            self._duration = float(self._header[244:252])
            self._record = self._width * sum(s.samples_per_data_record for s in self._all)
            self._records, rest = divmod(path.stat().st_size - len(self._header), self._record)
        if self._records < 1:
            raise ValueError(f"{path} ends before its first record; save or copy it again.")
        if stated > self._records or (rest and stated != self._records):
            warnings.warn(
                f"{path} is cut short, so its {self._records:,} whole records are read.",
                stacklevel=2,
            )
        elif 0 < stated < self._records:
            warnings.warn(
                f"{path} states {stated:,} records but holds {self._records:,}, and all are read.",
                stacklevel=2,
            )
        self._notes = [i for i, s in enumerate(self._all) if s.label[1:] == _NOTES_AS_SIGNAL]
        self._own = [i for i in range(count) if i not in self._notes]
        super().__init__(str(path), [_text(self._all[i].label) for i in self._own])

    def signals(self) -> list[int]:
        return [i for i, name in enumerate(self.names) if name != "Status"]

    def rate(self, index: int) -> float:
        return float(f"{self._signal(index).sampling_frequency:.12g}")

    def unit(self, index: int) -> str:
        signal = self._signal(index)
        return _text(signal.physical_dimension) if _calibration(signal) else "counts"

    def samples(self, index: int) -> np.ndarray:
        signal = self._signal(index)
        check_size(self.where(index), (self._records, signal.samples_per_data_record))
        with parsing(self.where(index), _KIND):
            counts = np.concatenate(list(self._counts(self._own[index])), dtype=float)
        if not (calibration := _calibration(signal)):
            warnings.warn(
                f"{self.where(index)} is not calibrated, since its physical or digital range is "
                "blank or empty; amplitudes are in counts.",
                stacklevel=2,
            )
            return counts
        counts *= calibration[0]
        counts += calibration[1]
        return counts

    def places(self, index: int) -> np.ndarray | None:
        """By the onset that opens each record's annotations, in EDF+ and BDF+."""
        interrupted = self._header[193:197] == b"DF+D"
        onsets = self._onsets()
        fs = self.rate(index)
        width = self._signal(index).samples_per_data_record
        # A file that calls itself continuous is believed, unless a record is plainly elsewhere.
        slack = max(0.5 / fs, _ROUNDING) if interrupted else self._duration / 2
        delays = np.diff(onsets) - self._duration
        if not np.all(delays >= -slack * 1.001):
            if interrupted:
                raise ValueError(
                    f"{self.source} has gaps, but its records' onsets are missing or overlap; "
                    "export one continuous stretch."
                )
            return None
        if not (gaps := delays > slack * 1.001).any():
            return None
        late = np.round((onsets - onsets[0]) * fs) - width * np.arange(self._records)
        lost = np.maximum.accumulate(np.where(np.append(False, gaps), late, 0))
        return np.arange(self._records * width) + np.repeat(lost, width)

    def annotations(self) -> Iterator[Annotation]:
        """The annotations that last. MNE writes "text@@channel" for one about a single channel."""
        first = np.nan_to_num(self._onsets()[0])
        for records in self._annotation_bytes:
            for onset, duration, texts in _LASTING.findall(records.tobytes()):
                for whole in _text(texts.decode("latin-1")).split("\x14"):
                    text, *channels = whole.split("@@")
                    yield Annotation(float(onset) - first, float(duration), text, channels)

    def _signal(self, index: int) -> Any:
        return self._all[self._own[index]]

    def _parse(self, records: bytes) -> Any:
        read = edfio.read_bdf if self._width == 3 else edfio.read_edf
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The header counts more records than these.
            return read(self._header + records, header_encoding="latin-1")

    def _counts(self, position: int) -> Iterator[np.ndarray]:
        run = max(_BYTES_AT_ONCE // self._record, 1)
        with self._path.open("rb") as file:
            file.seek(len(self._header))
            for first in range(0, self._records, run):
                records = file.read(min(run, self._records - first) * self._record)
                yield self._parse(records).signals[position].digital

    @cached_property
    def _annotation_bytes(self) -> list[np.ndarray]:
        """(records, bytes) for each signal of annotations."""
        with parsing(self.source, _KIND):
            signals = [np.concatenate(list(self._counts(i)), dtype="<i4") for i in self._notes]
        return [
            words.view(np.uint8).reshape(-1, 4)[:, : self._width].reshape(self._records, -1)
            for words in signals
        ]

    def _onsets(self) -> np.ndarray:
        """Of each record; NaN where it states none."""
        if not self._notes:
            return np.full(self._records, np.nan)
        found = (_ONSET.match(record.tobytes()) for record in self._annotation_bytes[0])
        return np.array([float(match[0]) if match else np.nan for match in found])


def _tidied(header: bytes, count: int) -> bytes:
    """With spaces for padding, and points for decimal commas in the duration and the ranges."""
    text = bytearray(header.replace(b"\0", b" "))
    for field in (slice(244, 252), slice(256 + 104 * count, 256 + 136 * count)):
        text[field] = text[field].replace(b",", b".")
    for start in range(256 + 120 * count, 256 + 136 * count, 8):  # A digital limit of "2047.0".
        text[start : start + 8] = re.sub(rb"\.0* *$", b"", text[start : start + 8]).ljust(8)
    return bytes(text)


def _calibration(signal: Any) -> tuple[float, float] | None:
    """The gain and offset from counts to the physical unit, if the header gives them."""
    try:
        (low, high), (least, most) = signal.physical_range, signal.digital_range
        gain = (high - low) / (most - least)
    except (ValueError, ZeroDivisionError):
        return None
    return (gain, low - gain * least) if gain and math.isfinite(gain) else None


def _text(field: str) -> str:
    """The specification asks for ASCII, and writers use UTF-8 or Latin-1."""
    try:
        return tidy(field.encode("latin-1").decode())
    except UnicodeDecodeError:
        return tidy(field)
