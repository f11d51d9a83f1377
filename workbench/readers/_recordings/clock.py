"""From time stamps and sample counters to a sampling rate, and to each row's place in time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_CATCH_UP = 2048  # rows within which a stalled link may still catch up
_BURST = 64  # rows that hold at least one whole packet
_PACKETS = 48  # rows that hold a whole number of the usual packets


@dataclass(frozen=True)
class ClockFit:
    """What time stamps say about their rows.

    Attributes:
        places: (M,) each row's number among all samples, the lost ones included.
        period: from one sample to the next, in the stamps' unit.
        jitter: how late a stamp may be, in samples. Smaller gaps cannot be seen.
        period_error: the relative error that this leaves in `period`.
        restarts: the rows at which the clock is set back.
    """

    places: np.ndarray
    period: float
    jitter: float
    period_error: float
    restarts: np.ndarray


def places_by_counter(counter: np.ndarray) -> np.ndarray | None:
    """(M,) places by a counter of samples or of packets, which may wrap; None if it is neither.

    A row whose count is NaN follows the row before it.
    """
    known = np.flatnonzero(~(unknown := np.isnan(counter)))
    if not len(known) or np.any(counter[known] != np.round(counter[known])):
        return None
    counter = counter[np.maximum.accumulate(np.where(unknown, known[0], np.arange(len(counter))))]
    firsts = np.flatnonzero(np.diff(counter, prepend=np.nan))
    steps, lengths = np.diff(counter[firsts]), np.diff(firsts, append=len(counter))
    if len(steps) < 4:
        return None
    step, packet = _commonest(steps), _commonest(lengths)
    if step <= 0 or np.mean(steps == step) < 0.6 or np.mean(lengths == packet) < 0.6:
        return None
    if (back := steps < 0).any():
        cycle = np.ptp(counter) + step
        # Lost samples may hide the counter's extremes, unless it is seen to pass between them.
        power = 2 ** math.ceil(math.log2(cycle))
        if np.sum(steps == step - cycle) < 2 and power < 1.1 * cycle:
            cycle = power
        # A long count that begins again has been reset, and says nothing of the time between.
        reset = (cycle > 1024) & (steps + cycle > 1024)
        steps = np.where(back, np.where(reset, step, steps + cycle), steps)
    lost = np.zeros(len(counter))
    # The counts that rows of NaN stand for are not lost.
    unseen = np.add.reduceat(unknown, firsts, dtype=int)[:-1] // packet
    lost[firsts[1:]] = np.maximum(np.round(steps / step) - 1 - unseen, 0) * packet
    return np.arange(len(counter)) + np.cumsum(lost)


def fit_clock(stamps: np.ndarray, places: np.ndarray) -> ClockFit | None:
    """Add the gaps that (M,) rising `stamps` show to the known `places`; None if time stands still.

    A wireless link stamps samples when they arrive: late, in bursts, and many alike. So a long
    step is no gap in itself. A gap is a delay that the rows after it never make up.
    """
    steps = np.diff(_without_outliers(stamps))
    pauses = np.maximum.reduceat(steps, np.arange(0, len(steps), min(_BURST, len(steps) // 8 + 1)))
    if not (pauses > 0).any():
        return None
    pause = float(np.median(pauses[pauses > 0]))
    restarts = np.flatnonzero(steps < -max(4 * pause, 32 * np.median(steps)))
    steps[restarts] = np.median(steps)
    times = np.append(0, np.cumsum(steps))
    fit = _refined(times, places, _first_guess(steps / np.diff(places), pause), restarts + 1)
    if fit and _in_bursts(fit.places - places):
        ends = np.flatnonzero(np.diff(fit.places - places))
        period = float(np.median(np.diff(times[ends]) / np.diff(places[ends])))
        fit = _refined(times, places, period, restarts + 1)
    if fit and fit.jitter > 1 and len(times) > 4 * _PACKETS:
        # Frequent losses pass for a slower rate with more jitter, but most short runs have none.
        runs = (times[_PACKETS:] - times[:-_PACKETS]) / (places[_PACKETS:] - places[:-_PACKETS])
        other = _refined(times, places, float(np.median(runs)), restarts + 1)
        if other and other.jitter < 0.6 * fit.jitter and other.period > 0.8 * fit.period:
            return other
    return fit


def _refined(
    times: np.ndarray, places: np.ndarray, period: float, restarts: np.ndarray
) -> ClockFit | None:
    """Find the gaps at this period, then the period between the gaps, in turn."""
    for _ in range(4):
        if not period > 0:
            return None
        lost, jitter, on_time = _losses(times / period - places)
        period, reach = _slope(places[on_time], times[on_time], np.cumsum(lost > 0)[on_time])
    if not period > 0:
        return None
    return ClockFit(places + np.cumsum(lost), period, jitter, jitter / reach, restarts)


def _in_bursts(lost: np.ndarray) -> bool:
    """Whether these running totals of lost samples are too many to be anything but waiting."""
    gaps = np.diff(lost)[np.diff(lost) > 0]
    if len(gaps) < 4:
        return False
    rows = len(lost) / len(gaps)
    return bool(np.median(gaps) > rows * (0.5 if rows <= _BURST else 10) and rows <= 8 * _BURST)


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)])


def _without_outliers(stamps: np.ndarray) -> np.ndarray:
    """Hold each stamp between its neighbours, if those are in order."""
    before, own, after = stamps[:-2], stamps[1:-1], stamps[2:]
    held = np.where(before <= after, np.clip(own, before, after), own)
    return np.concatenate([stamps[:1], held, stamps[-1:]])


def _first_guess(steps: np.ndarray, pause: float) -> float:
    """The mean of the steps that are no gaps."""
    usual = float(np.median(steps))
    even = usual > 0 and np.mean(steps < 0.45 * usual) < 0.002
    # At 800 Hz, stamps in whole milliseconds step by 1, 1, 1 and 2.
    if even and abs(math.log10(usual) - round(math.log10(usual))) < 1e-3:
        even = np.mean(np.abs(steps / usual - 2) < 0.01) < 0.1
    return float(steps[steps <= (1.75 * usual if even else 4 * pause)].mean())


def _losses(delay: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """From (M,) delays in samples: those lost before each row, the jitter, and which rows came
    without a stall."""
    floor = ndimage.minimum_filter1d(delay, _CATCH_UP, mode="nearest", origin=-_CATCH_UP // 2)
    lag = delay - floor
    on_time = lag <= 3 * np.median(lag) + 1
    jitter = float(np.quantile(lag[on_time], 0.95))
    least = max(jitter, 0.5)
    rises = np.flatnonzero(np.diff(floor) > least) + 1
    # The floor also rises after one early stamp, so compare the rows on either side.
    runs = np.split(delay, rises)
    before = [_lowest_decile(run[-_CATCH_UP:]) for run in runs[:-1]]
    jumps = np.subtract([_lowest_decile(run[:_CATCH_UP]) for run in runs[1:]], before)
    lost = np.zeros(len(delay))
    lost[rises] = np.where(jumps > least, np.round(jumps), 0)
    return lost, jitter, on_time


def _lowest_decile(delays: np.ndarray) -> float:
    return float(np.sort(delays)[len(delays) // 10])


def _slope(places: np.ndarray, times: np.ndarray, stretch: np.ndarray) -> tuple[float, float]:
    """Time a place, by least squares within the numbered stretches, and their typical length."""
    sizes = np.maximum(np.bincount(stretch), 1)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (places, times))
    spread = max(float(x @ x), 1e-300)
    return float(x @ y) / spread, math.sqrt(12 * spread / len(x))
