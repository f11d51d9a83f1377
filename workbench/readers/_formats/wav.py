"""WAV files, through SciPy. The samples are as stored, since the format has no calibration."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from workbench.readers._tables.channels import Channels
from workbench.readers._tables.table import check_size, parsing


class Wav(Channels):
    def __init__(self, path: Path) -> None:
        with parsing(path, "an uncompressed WAV file"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Chunk .* not understood")  # Titles and the like.
            self._rate, frames = wavfile.read(path)
        self._frames = frames[:, None] if frames.ndim == 1 else frames
        super().__init__(str(path), [str(n + 1) for n in range(self._frames.shape[1])])

    def rate(self, index: int) -> float:
        return float(self._rate)

    def unit(self, index: int) -> str:
        return "" if self._frames.dtype.kind == "f" else "counts"

    def samples(self, index: int) -> np.ndarray:
        check_size(self.where(index), self._frames.shape[:1])
        return self._frames[:, index]
