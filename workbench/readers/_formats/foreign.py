"""Formats that are not read, so that each is named and none is taken for a table."""

import re
from pathlib import Path

_THROUGH_MNE = "open it with MNE and pass the Raw to analysis.spectrum, or export it as EDF"
_EXPORT = "export it as CSV, .mat or EDF"
_UNPACK = "unpack it first"
# What it is, its first bytes, its suffixes, and the remedy.
_FORMATS = [
    ("BrainVision's markers", rb"Brain ?Vision.* Marker File", ".vmrk", "give the .vhdr file"),
    ("EEGLAB's bare samples", None, ".fdt", "give the .set file"),
    ("BrainVision or Nihon Kohden data", None, ".eeg", f"give the .vhdr file, or {_THROUGH_MNE}"),
    ("an XDF recording", rb"XDF:", ".xdf .xdfz", _EXPORT),
    ("a GDF recording", rb"GDF \d", ".gdf", _THROUGH_MNE),
    ("a Neuroscan or ANT recording", rb"Version 3\.0\0|RIFF....CNT ", ".cnt", _THROUGH_MNE),
    ("an EGI recording", None, ".mff", _THROUGH_MNE),
    ("a MEG recording", rb"MEG4\dCP", ".ds .meg4 .sqd .con", _THROUGH_MNE),
    ("a Curry recording", None, ".cdt .dap .rs3", _THROUGH_MNE),
    ("a Persyst recording", rb"\[FileInfo\]", ".lay", _THROUGH_MNE),
    ("a Blackrock recording", rb"NEURAL(CD|SG|EV)", ".nev .ns2 .ns3 .ns5 .ns6", _THROUGH_MNE),
    ("a Neuralynx recording", rb"#+ Neuralynx", ".ncs", _THROUGH_MNE),
    ("a Micromed recording", rb"\* MICROMED", ".trc", _EXPORT),
    ("an Axon recording", rb"ABF[ 2]", ".abf", _EXPORT),
    ("a Spike2, Plexon or Intan recording", None, ".smr .smrx .plx .pl2 .rhd .rhs", _EXPORT),
    ("an Open Ephys recording", rb"header\.format = ", ".continuous .oebin", _EXPORT),
    ("a WFDB header", None, ".hea", _EXPORT),
    ("a TDMS or AcqKnowledge recording", rb"TDSm", ".tdms .acq", _EXPORT),
    ("an HDF5 file, such as NWB or netCDF", rb"\x89HDF|CDF[\1\2]", ".nwb .snirf", _EXPORT),
    ("a Parquet or Feather file", rb"PAR1|ARROW1", ".parquet .feather", _EXPORT),
    ("an E-Prime, SPSS or R file", rb"\$FL2|RDX\d", ".edat2 .edat3 .sav .rds .rdata", _EXPORT),
    ("a pickle", None, ".pkl .pickle .psydat", _EXPORT),
    ("a NumPy archive", None, ".npz", "save the array with np.save"),
    ("an OpenDocument spreadsheet", None, ".ods", "save it as xlsx or CSV"),
    ("an archive", rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a", ".zip .tar", _UNPACK),
    ("audio or video", rb"ID3[\2-\4]|fLaC|OggS|FORM....AIF|....ftyp", ".mp3", "save it as WAV"),
    ("a picture or a PDF", rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-", "", "give the data behind it"),
    ("an XML or HTML page", rb"(?i)\s*<(\?xml|!doctype|html)", "", _EXPORT),
]
_TEXT_SUFFIXES = (".vmrk", ".hea", ".oebin", ".dap", ".rs3", ".lay")
_BINARY = re.compile(rb"[\0-\x08\x0e-\x19]")


def refuse_foreign(path: Path, start: bytes = b"") -> None:
    """Raise if the `start` of the file, or its suffix, is that of a format that is not read."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    suffix = path.suffix.lower()
    if start and not _BINARY.search(start) and suffix not in _TEXT_SUFFIXES:
        suffix = ""  # A table is a table under any name.
    for kind, magic, suffixes, remedy in _FORMATS:
        if suffix in suffixes.split() or (magic and re.match(magic, start, re.S)):
            raise ValueError(f"{path} is {kind}, a format that is not read; {remedy}.")
