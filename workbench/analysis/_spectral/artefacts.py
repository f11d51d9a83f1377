"""Find the stretches of a recording that are no signal: railed, flat or huge."""

import re

import numpy as np
from scipy import fft, ndimage

from workbench.readers._recordings.recording import runs

# From its first sample to past its last, and why it is left out.
Stretch = tuple[int, int, str]

_FLAT_SECONDS = 0.2
_HUGE = 10  # times the usual swing
_RAISED = 3  # the same, for the flanks of a huge stretch
_BRAIN_MICROVOLTS = 500  # A swing below this may be the brain's, however quiet the rest.
_MICROVOLTS = {"n": 1e-3, "u": 1, "\N{GREEK SMALL LETTER MU}": 1, "m": 1e3, "": 1e6}


def leave_out(samples: np.ndarray, fs: float, unit: str) -> tuple[np.ndarray, list[Stretch]]:
    """A copy with NaN in place of the artefacts, and their stretches."""
    clean = samples.copy()
    found = []
    for start, stop, reason in _stuck(samples, fs):
        clean[start:stop] = np.nan
        found.append((start, stop, reason))
    if not np.isnan(clean).all():
        huge = _huge(clean, fs, unit)
        clean[huge] = np.nan
        found += [(int(start), int(stop), "huge") for start, stop in runs(huge)]
    return clean, found


def _stuck(samples: np.ndarray, fs: float) -> list[Stretch]:
    """Runs of one value: railed if it is an extreme, and otherwise flat."""
    steps = np.abs(np.diff(samples))
    starts, stops = (runs(steps == 0) + np.array([0, 1])).T
    moves = steps[steps > 0]
    if not len(starts) or not len(moves):
        return []
    # Coarse or repeated samples hold their value as a matter of course.
    usual = np.median(stops - starts) if len(starts) > max(len(moves) / 20, 10) else 1
    lengths = stops - starts
    values = samples[starts]
    long = lengths >= max(_FLAT_SECONDS * fs, 10 * usual)
    extreme = (values == np.nanmax(samples)) | (values == np.nanmin(samples))
    # The rounded crest of a slow wave is level too, but is reached by the smallest of steps.
    abrupt = steps[np.maximum(starts - 1, 0)] > 5 * moves.min()
    railed = extreme & (long | (abrupt & (lengths >= 3 * max(usual - 1, 1))))
    return [
        (int(starts[n]), int(stops[n]), "railed" if railed[n] else "flat")
        for n in np.flatnonzero(long | railed)
    ]


def _huge(samples: np.ndarray, fs: float, unit: str) -> np.ndarray:
    """(M,) whether a sample lies in half a second that swings far more than two seconds usually
    do. Swings ignore an offset, and catch a jump in it."""
    block = max(round(fs / 4), 8)
    swing, usual = _swings(samples, block)
    # Strong mains would hide a jump that dwarfs the brain's signal.
    beneath, quiet = _swings(_without_mains(samples, fs, block), block)
    if quiet < usual / 2:
        swing = beneath
        usual = max(quiet, usual / _HUGE)
    volts = re.fullmatch(f"({'|'.join(_MICROVOLTS)})v", unit.casefold())
    limit = max(_HUGE * usual, _BRAIN_MICROVOLTS / _MICROVOLTS[volts[1]] if volts else 0)
    huge = np.zeros(len(samples), bool)
    if not (swing > limit).any():
        return huge
    for start, stop in runs(
        ndimage.binary_propagation(swing > limit, mask=swing > _RAISED * usual)
    ):
        stretch = slice(start * block, (stop + 1) * block)
        # With no unit to go by, a rhythm in a quiet signal is given the benefit of the doubt.
        huge[stretch] |= bool(volts) or not _is_rhythm(samples[stretch])
    return huge & ~np.isnan(samples)


def _swings(samples: np.ndarray, block: int) -> tuple[np.ndarray, float]:
    """The range of each pair of neighbouring blocks, and the median range of eight."""
    edges = np.arange(0, len(samples), block)
    high, low = np.fmax.reduceat(samples, edges), np.fmin.reduceat(samples, edges)
    eights = np.arange(0, len(edges), min(8, len(edges) // 8 + 1))
    usual = np.nanmedian(np.fmax.reduceat(high, eights) - np.fmin.reduceat(low, eights))
    return np.fmax(high[1:], high[:-1]) - np.fmin(low[1:], low[:-1]), float(usual)


def _without_mains(samples: np.ndarray, fs: float, block: int) -> np.ndarray:
    """Less the sinusoids at 50 and 60 Hz that fit each block best."""
    if fs <= 125:
        return samples
    turns = np.exp(2j * np.pi * np.outer(np.arange(block) / fs, [50, 60]))
    waves = np.hstack([turns.real, turns.imag])
    fit = np.linalg.pinv(waves - waves.mean(axis=0))
    blocks = np.append(samples, np.full(-len(samples) % block, np.nan)).reshape(-1, block)
    for part in np.array_split(blocks, blocks.size // 2**20 + 1):
        seen = np.maximum(np.sum(~np.isnan(part), axis=1), 1)
        # A block with missing samples gives up only part of its mains in each pass.
        for _ in range(1 if (seen == block).all() else 5):
            centred = np.nan_to_num(part - (np.nansum(part, axis=1) / seen)[:, None])
            part -= centred @ fit.T @ waves.T
    return blocks.ravel()[: len(samples)]


def _is_rhythm(samples: np.ndarray) -> bool:
    """Whether it makes several cycles, and most of its power is in a quarter of the frequencies
    at most, none of them the slowest."""
    power = np.abs(fft.rfft(np.nan_to_num(samples - np.nanmean(samples)))) ** 2
    strongest = np.sort(power[3:])[::-1][: len(power) // 4]
    return bool(np.argmax(power) >= 3 and strongest.sum() > 0.9 * power.sum())
