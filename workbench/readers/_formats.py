"""Tell a file's format from its first bytes, since names mislead."""

from __future__ import annotations

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from workbench.readers._arrays import open_npy
from workbench.readers._edf import Channels
from workbench.readers._excel import open_workbook
from workbench.readers._matlab import open_mat
from workbench.readers._table import MAX_FILE_BYTES, Table
from workbench.readers._text import open_text

File = str | PathLike[str]
_EDF = re.compile(rb"0 {7}[^\n]{160}\d\d\D\d\d\D")


def open_table(
    file: File, wanted: Sequence[str] = (), sheet: str | None = None, encoding: str | None = None
) -> Table:
    """The file's table; `wanted` names columns, which helps to find the header and sheet."""
    path = Path(file)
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
    if start.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or (suffix == ".mat" and b"\0" in start):
        return open_mat(path)
    if (bdf := start.startswith(b"\xffBIOSEMI")) or _EDF.match(start) or suffix in (".edf", ".bdf"):
        return Channels(path, bdf=bdf)
    return open_text(path, encoding, wanted)
