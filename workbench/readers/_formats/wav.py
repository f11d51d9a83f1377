"""WAV files, through SciPy. The format has no calibration, so floats are as stored, and integers
are counts at the file's own depth: from -2^(bits - 1) to 2^(bits - 1) - 1, with silence at zero.
"""

import math
import struct
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from workbench.readers._tables.channels import Channels
from workbench.readers._tables.table import check_size, parsing

_EXTENSIBLE = 0xFFFE  # A format that states how many of a sample's bits are in use.


class Wav(Channels):
    def __init__(self, path: Path) -> None:
        with parsing(path, "an uncompressed WAV file"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # Titles and the like.
            self._rate, frames = wavfile.read(path)
            self._bits = _depth(path)
        self._frames = frames[:, None] if frames.ndim == 1 else frames
        super().__init__(str(path), [str(n + 1) for n in range(self._frames.shape[1])])

    def rate(self, index: int) -> float:
        return float(self._rate)

    def unit(self, index: int) -> str:
        return "" if self._frames.dtype.kind == "f" else "counts"

    def samples(self, index: int) -> np.ndarray:
        check_size(self.where(index), self._frames.shape[:1])
        stored = self._frames[:, index]
        if stored.dtype.kind == "f":
            return stored
        if stored.dtype.kind == "u":  # Up to 8 bits, silence is stored as 128.
            stored = (stored ^ 0x80).view(np.int8)
        # SciPy puts a sample in the top bits of its integer, as the format does.
        # Low bits that a writer has filled after all are kept.
        padding = 2 ** (8 * stored.itemsize - self._bits)
        return stored / math.gcd(padding, int(np.bitwise_or.reduce(stored)))


def _depth(path: Path) -> int:
    """The bits in a sample, from the format chunk, which SciPy reads but does not return."""
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while (chunk := struct.unpack(f"{order}4sI", file.read(8)))[0] != b"fmt ":
            file.seek(chunk[1] + chunk[1] % 2, 1)
        tag, bits, valid = struct.unpack(f"{order}H12xH2xH", file.read(20))
    return valid if tag == _EXTENSIBLE and valid else bits
