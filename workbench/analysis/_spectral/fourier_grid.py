"""Choose the times and frequencies of a spectrum, and refuse one that is too large."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from workbench._support import checks

# A night of 12 hours at 1 kHz gives 86 million cells by default.
MAX_CELLS = 300_000_000
MAX_BLOCK_STATES = 20_000_000
_BLOCK_PERIODS = 150
_MARGIN_PERIODS = 5
_MIN_SAMPLES = 16
ALWAYS_ANALYSED = 80  # steps of frequency: 40 Hz by default
NEIGHBOURS = 12  # steps on each side of a frequency, which set its background


@dataclass(frozen=True)
class FourierGrid:
    """`length` samples at `fs` Hz in windows of `window`, with frequencies fs / `bins` apart."""

    length: int
    fs: float
    window: int
    bins: int
    low: float
    high: float

    @property
    def resolution(self) -> float:
        return self.fs / self.bins

    @property
    def windows(self) -> int:
        """The number of those whose middle lies within the signal."""
        return (self.length + self.window // 2) // self.window

    @property
    def middles(self) -> np.ndarray:
        """(N,) the sample at the middle of each window."""
        return np.arange(self.windows) * self.window + (self.window - 1) / 2

    def widened(self) -> "FourierGrid":
        """The grid that is analysed, so that the band only crops the result."""
        high = max(self.high, ALWAYS_ANALYSED * self.resolution) + NEIGHBOURS * self.resolution
        return replace(self, low=self.resolution, high=min(high, self.fs / 2))

    @property
    def kept(self) -> np.ndarray:
        """The indices of the frequencies in the band."""
        first = math.ceil(self.low / self.resolution - 1e-9)
        last = min(math.floor(self.high / self.resolution + 1e-9), self.bins // 2 - 1)
        return np.arange(first, last + 1)

    @property
    def longest_stride(self) -> int:
        """Every so many samples hold the whole band."""
        return max(int(self.fs / 2 / (self.high + 4 * self.resolution)), 1)

    @property
    def stride(self) -> int:
        """The longest that also fills whole windows."""
        common = math.gcd(self.window, self.bins // 2)
        return max(step for step in range(1, self.longest_stride + 1) if common % step == 0)

    def thinned(self) -> "FourierGrid":
        """The same times and frequencies, counted in every `stride`th sample."""
        window, bins = self.window // self.stride, self.bins // self.stride
        fs = self.fs / self.stride
        return FourierGrid(self.windows * window, fs, window, bins, self.low, self.high)

    @property
    def margin(self) -> int:
        """The windows solved on each side of a block and then discarded."""
        return _MARGIN_PERIODS * -(-self.bins // self.window)

    def blocks(self) -> list[tuple[int, int]]:
        """Equal runs of windows, each of at most five minutes on the default grid."""
        count = -(-self.windows // (_BLOCK_PERIODS * -(-self.bins // self.window)))
        return list(pairwise(self.windows * n // count for n in range(count + 1)))


def choose_grid(
    length: int, fs: float, band: tuple[float, float] | None, window: int | None, bins: int | None
) -> FourierGrid:
    if length < _MIN_SAMPLES:
        raise ValueError(f"signal has {length} samples; give at least {_MIN_SAMPLES}.")
    if band is not None and np.shape(band) != (2,):
        raise ValueError(f"band is {band!r}; give (low, high) in Hz.")
    low, high = (0, fs / 2) if band is None else map(float, band)
    if not 0 <= low < high <= fs / 2:
        raise ValueError(
            f"band is {low:g} to {high:g} Hz; give a low and a higher frequency between 0 and "
            f"{fs / 2:g} Hz, half the sampling rate."
        )
    bins = _bins(length, fs, high - low) if bins is None else checks.whole("bins", bins)
    window = max(bins // 4, 1) if window is None else checks.whole("window", window)
    if bins % 2 or bins < 4:
        raise ValueError(
            f"bins is {bins}; cosines and sines pair up, so give an even number from 4."
        )
    for name, value in (("window", window), ("bins", bins)):
        if value > length:
            raise ValueError(f"{name} is {value} but the signal has {length} samples; give fewer.")
    grid = FourierGrid(length, fs, window, bins, max(low, fs / bins), high)
    if not len(grid.kept):
        raise ValueError(
            f"band {low:g} to {high:g} Hz holds none of the frequencies, which are "
            f"{grid.resolution:g} Hz apart; widen it, or give more bins."
        )
    _check_size(grid.widened())
    return grid


def _bins(length: int, fs: float, width: float) -> int:
    """Two seconds' worth, halved or doubled to give 16 to 2,048 frequencies.

    The band has a say only if it would hold under two of them, or too many.
    """
    seconds = 2.0
    while seconds * (width if width < 1 else fs / 2) < 16:
        seconds *= 2
    while seconds * width > 2048 or seconds * fs > length / 4:
        seconds /= 2
    return max(2 * round(seconds * fs / 2), 4)


def _check_size(grid: FourierGrid) -> None:
    cells = grid.windows * len(grid.kept)
    limit = MAX_CELLS
    if cells <= limit:
        start, stop = grid.blocks()[-1]
        longest = stop - start + 2 * min(grid.margin, grid.windows)
        cells = longest * grid.bins // grid.stride
        limit = MAX_BLOCK_STATES
    if cells > limit:
        raise ValueError(
            f"window {grid.window} and bins {grid.bins} need {cells:,} values at once, over the "
            f"limit of {limit:,}; give a longer window, fewer bins or a lower band."
        )
