"""Lay a channel's rows out in time, by all that its file says: rate, stamps and counter."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from workbench.readers._recordings.clock import ClockFit, fit_clock, places_by_counter
from workbench.readers._recordings.time_columns import FEWEST_ROWS, Stamps
from workbench.readers._tables.table import MAX_VALUES

_AGREEMENT = 0.01  # a headset's clock and a computer's differ by less
_MOST_UNSEEN = 0.1  # the share of samples that may be lost under jitter
_SURELY_HZ = 49
_MOST_MISSING = 10_000_000  # beyond ten for each sample that is there
_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


@dataclass(frozen=True)
class Timeline:
    """(M,) samples at `fs` Hz, with their rising `places` if any are lost between them."""

    source: str
    samples: np.ndarray
    fs: float
    places: np.ndarray | None = None

    def between(self, start: float | None, stop: float | None) -> tuple[np.ndarray, float]:
        """The samples from `start` to `stop` seconds with NaN in gaps, and the first one's time."""
        places = self.places
        length = len(self.samples) if places is None else places[-1] + 1
        first, last = sample_range(self.source, length, self.fs, start, stop)
        if places is None:
            return self.samples[first:last], first / self.fs
        rows = slice(*np.searchsorted(places, [first, last]))
        present = rows.stop - rows.start
        if not present:
            raise ValueError(
                f"{self.source} has a gap from {first / self.fs:g} to {last / self.fs:g} s; "
                "choose another part (--start, --stop)."
            )
        if last - first > min(11 * present + _MOST_MISSING, MAX_VALUES):
            edges = np.concatenate([[first - 1], places[rows], [last]])
            at = np.argmax(np.diff(edges))
            raise ValueError(
                f"{self.source} has a gap from {(edges[at] + 1) / self.fs:.2f} to "
                f"{edges[at + 1] / self.fs:.2f} s, too long to keep in place; "
                "take the part before or after it (--stop, --start)."
            )
        samples = np.full(last - first, np.nan)
        samples[(places[rows] - first).astype(int)] = self.samples[rows]
        return samples, first / self.fs


def sample_range(
    source: str, length: float, fs: float, start: float | None, stop: float | None, zero: float = 0
) -> tuple[int, int]:
    """The range of samples from `start` to `stop` seconds, if the first is at `zero`."""
    if start is None and stop is None:
        return 0, int(length)
    end = zero + length / fs
    low = 0.0 if start is None else start
    high = math.inf if stop is None else stop
    if not (0 <= low < high and low < end and high > zero):
        raise ValueError(
            f"{source} runs from {zero:g} to {end:g} s; "
            "give a --start and a later --stop between those."
        )
    first, last = (min(max((t - zero) * fs, 0), length) for t in (low, high))
    return math.ceil(first - 1e-6), math.ceil(last - 1e-6)


def sampling_rate(source: str, stated: float | None, given: float | None) -> float:
    """The rate in the file's header or the caller's, which may not contradict it."""
    rate = _nominal_rate(source, stated, given)
    if rate is None:
        raise ValueError(f"{source} states no sampling rate; give it in Hz (--fs).")
    return rate


def lay_out(
    source: str,
    samples: np.ndarray,
    stated: float | None,
    given: float | None,
    stamps: Stamps | None,
    counter: tuple[str, np.ndarray] | None,
    notes: np.ndarray,
) -> Timeline:
    """Place the rows, leaving out those that are no samples: blank `notes`, and repeats."""
    nominal = _nominal_rate(source, stated, given)
    clocks = ([stamps.values] if stamps else []) + ([counter[1]] if counter else [])
    rows = np.flatnonzero(~(np.isnan(samples) & (notes | np.isnan(clocks).any(axis=0))))
    if not clocks or len(rows) < FEWEST_ROWS:
        return Timeline(source, samples, sampling_rate(source, stated, given))
    if stamps and _backwards(stamps.values[rows]):
        _warn(f"{source}: {stamps.name!r} runs backwards, so rows are read from the last.")
        rows = rows[::-1]
    rows = _without_repeats(source, rows, samples, clocks)
    places = plain = np.arange(len(rows), dtype=float)
    if counter and (found := places_by_counter(counter[1][rows])) is not None:
        places = found
    rate = nominal
    gap_columns = [counter[0]] if counter and places[-1] > plain[-1] else []
    times = _filled(stamps.values[rows]) if stamps else plain
    if stamps and (fit := fit_clock(times, places)):
        if gap_columns and (alone := fit_clock(times, plain)) and 2 * alone.jitter + 1 < fit.jitter:
            fit, places, gap_columns = alone, plain, []  # The counter jumps where time does not.
        if fit.places[-1] > places[-1]:
            gap_columns.append(stamps.name)
        places = fit.places
        rate = _rate(source, stamps, fit, nominal, "--fs" if given else "its header")
        if len(fit.restarts):
            _warn(
                f"{source}: {stamps.name!r} goes back {len(fit.restarts):,} time(s), first at "
                f"{places[fit.restarts[0]] / rate:g} s. The stretches are joined end to end; "
                "--start and --stop take one."
            )
    timeline = Timeline(source, samples[rows], sampling_rate(source, rate, None), places)
    report_gaps(timeline, " and ".join(repr(name or "its first column") for name in gap_columns))
    return timeline


def report_gaps(timeline: Timeline, evidence: str) -> None:
    lost = np.diff(timeline.places) - 1 if timeline.places is not None else np.zeros(0)
    if lost.any():
        _warn(
            f"{timeline.source}: by {evidence}, {round(lost.sum() / timeline.fs, 3):,.9g} s of "
            f"{round((lost.sum() + len(lost) + 1) / timeline.fs, 3):,.9g} s are missing, in "
            f"{np.count_nonzero(lost):,} gap(s) that keep their place; "
            "--start and --stop take a part."
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def _nominal_rate(source: str, stated: float | None, given: float | None) -> float | None:
    if given is not None and not 0 < given < math.inf:
        raise ValueError(f"fs is {given:g}; give the sampling rate as a positive number of Hz.")
    if stated is None or not 0 < stated < math.inf:
        return None if given is None else float(given)
    if given is not None and not math.isclose(given, stated, rel_tol=1e-4):
        raise ValueError(
            f"{source} states a sampling rate of {stated:g} Hz, not {given:g}; leave out --fs."
        )
    return stated


def _backwards(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return bool(np.sum(steps < 0) > 4 * np.sum(steps > 0))


def _filled(times: np.ndarray) -> np.ndarray:
    """Some writers stamp only the first row of a packet. The last rows continue the line."""
    known = np.flatnonzero(~np.isnan(times))
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    latest = known[np.maximum(np.searchsorted(known, rows, "right") - 1, 0)]
    return times[latest] + step * (rows - latest)


def _without_repeats(
    source: str, rows: np.ndarray, samples: np.ndarray, clocks: list[np.ndarray]
) -> np.ndarray:
    """Drop rows that were written twice. Where times often repeat, equal samples are chance."""
    same_time = np.all([np.diff(clock[rows]) == 0 for clock in clocks], axis=0)
    repeated = same_time & (np.diff(samples[rows]) == 0)
    if repeated.sum() <= 0.9 * same_time.sum():
        return rows
    _warn(f"{source}: {repeated.sum():,} row(s) repeat the one before, and are left out.")
    return rows[np.append(True, ~repeated)]


def _rate(source: str, stamps: Stamps, fit: ClockFit, nominal: float | None, claim: str) -> float:
    """The rate by the stamps, or the `nominal` one that `claim` gives, if they bear it out."""
    tolerance = _AGREEMENT + fit.period_error
    seconds = stamps.seconds
    if seconds is None and math.isclose(fit.period, 1):  # It may only count the rows.
        return sampling_rate(source, nominal, None)
    if seconds is None:
        near = [u for u in _UNIT_NAMES if nominal and 0.2 < u * fit.period * nominal < 5]
        seconds = near[0] if near else next((u for u in _UNIT_NAMES if u * fit.period < 0.2), 1.0)
        # Tens of samples a second may as well be tens of thousands, stamped in milliseconds.
        if not near and (seconds != 1 or fit.period > 1 / _SURELY_HZ):
            _warn(
                f"{source}: {stamps.name!r} states no unit, and is read as "
                f"{_UNIT_NAMES[seconds]}; if that is wrong, give the rate (--fs)."
            )
    rate = 1 / (seconds * fit.period)
    if math.isclose(rate, round(rate), rel_tol=max(fit.period_error, 2e-4)):
        rate = float(round(rate))
    if nominal is None or math.isclose(rate, nominal, rel_tol=tolerance):
        return nominal or rate
    if fit.jitter > 1 and 0 < (short := 1 - rate / nominal) < _MOST_UNSEEN:
        _warn(
            f"{source}: by {stamps.name!r}, {short:.1%} of the samples at {nominal:g} Hz are lost, "
            "in gaps too short to place; times and frequencies may be off by as much."
        )
        return nominal
    _warn(
        f"{source}: {claim} says {nominal:g} Hz, which disagrees with the {rate:.6g} Hz of "
        f"{stamps.name!r}. {rate:.6g} Hz is used; if the times are wrong, delete that column."
    )
    return rate
