"""BrainVision and FIF files, and any `Raw` that MNE has opened."""

import re
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from workbench.readers._tables.channels import Annotation, Channels
from workbench.readers._tables.table import check_size, parsing

MICROVOLTS = "\N{MICRO SIGN}V"
# By FIF's code for a unit: its name here, and the factor from MNE's SI value.
_UNITS = {107: (MICROVOLTS, 1e6), 112: ("fT", 1e15), 201: ("fT/cm", 1e13)}
_JOIN = re.compile(r"new segment|(edge )?boundary", re.I)


class RawChannels(Channels):
    def __init__(self, source: str, raw: Any, stated: Sequence[str] = ()) -> None:
        """`stated` are the header's own units, which MNE forgets unless they are volts."""
        self._raw, self._stated = raw, stated
        super().__init__(source, raw.ch_names)

    def signals(self) -> list[int]:
        return [i for i, kind in enumerate(self._raw.get_channel_types()) if kind != "stim"]

    def rate(self, index: int) -> float:
        return float(self._raw.info["sfreq"])

    def unit(self, index: int) -> str:
        return self._unit(index)[0]

    def samples(self, index: int) -> np.ndarray:
        raw = self._raw
        where = self.where(index)
        check_size(where, (raw.n_times,))
        with parsing(where, "a recording"):
            (values,) = raw.get_data([index], verbose="error")
        if self.names[index] in raw.info["bads"]:
            warnings.warn(f"{where} is marked as bad.", stacklevel=2)
        notes = self.annotations()
        self.report_joins([n.onset for n in notes if n.onset > 0 and _JOIN.match(n.text)])
        return values * self._unit(index)[1]

    def annotations(self) -> list[Annotation]:
        notes = self._raw.annotations
        onsets = notes.onset - self._raw.first_time
        return list(map(Annotation, onsets, notes.duration, notes.description, notes.ch_names))

    def _unit(self, index: int) -> tuple[str, float]:
        channel = self._raw.info["chs"][index]
        own = (self._stated[index], 1 / channel["range"]) if self._stated else ("", 1.0)
        return _UNITS.get(int(channel["unit"]), own)


def is_raw(thing: Any) -> bool:
    """Without importing MNE, which whoever holds a `Raw` has done."""
    return "mne" in sys.modules and isinstance(thing, sys.modules["mne"].io.BaseRaw)


def import_mne(path: Path, kind: str) -> ModuleType:
    try:
        import mne
    except ImportError:
        raise ValueError(
            f'{path} is {kind}, which needs MNE; run pip install ".[eeg]" in the project\'s folder.'
        ) from None
    return mne


def companion(header: Path, name: str, suffix: str) -> Path | None:
    """The file that a header names, or its namesake, since people rename the two together."""
    named = header.parent / name.replace("\\", "/").rpartition("/")[2]
    return next((p.resolve() for p in (named, header.with_suffix(suffix)) if p.is_file()), None)


def samples_file(header: Path, name: str, suffix: str) -> Path:
    if not (found := companion(header, name, suffix)):
        raise ValueError(
            f"{header} keeps its samples in {name!r}, which is missing; put it in the same folder."
        )
    return found


def open_fif(path: Path) -> RawChannels:
    mne = import_mne(path, "a FIF file")
    with parsing(path, "a continuous FIF recording"):
        return RawChannels(str(path), mne.io.read_raw_fif(path, verbose="error"))


def open_brainvision(path: Path) -> RawChannels:
    """Through a copy of the header, because MNE insists on markers, which are optional."""
    kind = "a BrainVision recording"
    mne = import_mne(path, kind)
    content = path.read_bytes()
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    entry = re.compile(r"^(DataFile|MarkerFile|Codepage)\s*=(.*)\n?", re.I | re.M)
    named = {
        key.lower(): value.strip().replace("$b", path.stem) for key, value in entry.findall(text)
    }
    data = samples_file(path, named.get("datafile", f"{path.stem}.eeg"), ".eeg")
    with tempfile.TemporaryDirectory() as folder, parsing(path, kind):
        header, markers = Path(folder, "copy.vhdr"), Path(folder, "copy.vmrk")
        markers.write_text("[Marker Infos]\n")
        markers = companion(path, named.get("markerfile", ""), ".vmrk") or markers
        files = f"\nCodepage=UTF-8\nDataFile={data}\nMarkerFile={markers}"
        text = re.sub(r"(?im)^\[Common Infos\]", lambda head: head[0] + files, entry.sub("", text))
        header.write_bytes(text.encode())
        raw = mne.io.read_raw_brainvision(header, verbose="error")
    units = dict(re.findall(r"(?im)^Ch(\d+)=(?:[^,\n]*,){3}([^,\r\n]*)", text))
    stated = [units.get(str(n + 1), "").strip() for n in range(len(raw.ch_names))]
    return RawChannels(str(path), raw, stated)
