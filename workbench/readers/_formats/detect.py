"""Tell a file's format from its first bytes, since names mislead."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from workbench.readers._formats.edf import Edf
from workbench.readers._formats.excel import open_workbook
from workbench.readers._formats.foreign import refuse_foreign
from workbench.readers._formats.matlab import open_mat
from workbench.readers._formats.mne import open_brainvision, open_fif
from workbench.readers._formats.text import open_text
from workbench.readers._formats.wav import Wav
from workbench.readers._tables.arrays import open_npy
from workbench.readers._tables.table import MAX_FILE_BYTES, Table

File = str | PathLike[str]
_EDF = re.compile(rb"0 {7}[^\n]{160}\d\d\D\d\d\D")
_BRAINVISION = re.compile(rb".{0,3}Brain ?Vision .*Header File")
_FIF = b"\0\0\0\x64\0\0\0\x1f"


def open_table(
    file: File, wanted: Sequence[str] = (), sheet: str | None = None, encoding: str | None = None
) -> Table:
    """The file's table; `wanted` names columns, which helps to find the header and sheet."""
    path = Path(file)
    if path.is_dir():
        refuse_foreign(path)
    if not path.is_file():
        cause = "is not a plain file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {cause}; check the name and the folder.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} has {size:,} bytes, over the limit of {MAX_FILE_BYTES:,}; "
            "save a shorter stretch or fewer channels."
        )
    with path.open("rb") as stream:
        start = stream.read(256)
    suffix = path.suffix.lower()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path} is an old or password-protected workbook; save it as plain xlsx or CSV."
        )
    if start.startswith(b"PK\x03\x04") and suffix not in (".npz", ".zip", ".ods"):
        return open_workbook(path, sheet, wanted)
    if sheet is not None:
        raise ValueError(f"{path} is not a workbook, so it has no sheets; leave out --sheet.")
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path)
    if start.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or (
        suffix in (".mat", ".set") and b"\0" in start
    ):
        return open_mat(path)
    if (bdf := start.startswith(b"\xffBIOSEMI")) or _EDF.match(start) or suffix in (".edf", ".bdf"):
        return Edf(path, bdf=bdf)
    if _BRAINVISION.match(start) or suffix == ".vhdr":
        return open_brainvision(path)
    if start.startswith(_FIF) or path.name.lower().endswith((".fif", ".fif.gz")):
        return open_fif(path)
    if start[8:12] == b"WAVE" or suffix == ".wav":
        return Wav(path)
    refuse_foreign(path, start)
    return open_text(path, encoding, wanted)
