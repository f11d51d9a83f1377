"""Tell the mains, and other lines, from the background of a spectrum."""

import numpy as np
from scipy import ndimage

_PROMINENT = 3  # times the amplitude around it
_FAINT = 1e-3  # of a line, as its own leakage and rounding are
_LOWEST = 45.0  # Hz; a harmonic folded below this cannot be told from the brain's rhythms


def prominent(level: np.ndarray) -> np.ndarray:
    """(F,) whether each frequency's `level` stands well above those around it."""
    return level > _PROMINENT * ndimage.median_filter(level, 25, mode="mirror")


def peaks(level: np.ndarray) -> np.ndarray:
    return level == ndimage.maximum_filter1d(level, 3)


def near_mains(frequency: float) -> bool:
    return any(abs(frequency - line) < 0.5 for line in (50, 60, 100, 120, 150, 180))


def mains(frequency: np.ndarray, typical: np.ndarray, fs: float) -> np.ndarray:
    """(F,) the frequencies taken by a line at 50 or 60 Hz and its harmonics, if there is one.

    A line that is all there is, is the signal.
    """
    taken = np.zeros(len(frequency), bool)
    lines = prominent(typical)
    step = frequency[1] - frequency[0] if len(frequency) > 1 else np.inf
    for base in (50, 60) if step <= 5 else ():
        harmonics = base * np.arange(1, 21)
        for n, line in enumerate(np.abs(harmonics - fs * np.round(harmonics / fs))):
            distance = np.abs(frequency - line)
            if line >= _LOWEST and lines[distance <= 0.6 * step].any():
                taken |= distance <= max(3 * step, 2)
            elif n == 0:
                break
    others = typical[1:][peaks(typical)[1:] & ~taken[1:]]
    return taken & (others.max(initial=0) > _FAINT * typical.max())
