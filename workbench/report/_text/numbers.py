"""Numbers as a table prints them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

SCORE_NAMES = {
    "rmse": "RMSE",
    "predictive_loss": "predictive loss",
    "crps": "CRPS",
    "runtime": "run time",
}


def number(value: Any) -> str:
    """Three significant digits, or all those before the point; text as it is."""
    if isinstance(value, str):
        return str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def decimals(column: Any) -> Callable[..., str]:
    """A formatter that gives the least of a column three digits. With "+" it gives one more."""
    finest = min((abs(value) for value in column if abs(value) > 0), default=0)
    digits = 0 if finest >= 100 else 2 - math.floor(math.log10(finest)) if finest > 1e-6 else 8

    def fixed(value: float, sign: str = "") -> str:
        places = digits + 1 if sign else digits
        if sign and value and not round(value, places):  # which side of zero it is on matters
            return f"{value:+.0e}"
        return "" if np.isnan(value) else f"{value:{sign}.{places}f}"

    return fixed


def bracketed(mean: str, low: str, high: str) -> str:
    return f"{mean} [{low}, {high}]" if low else mean


def three_digits(value: float) -> str:
    """Three significant digits, with any zeros at the end."""
    return f"{value:#.3g}" if value < 99.9 else number(value)


def ratio(mean: float, low: float, high: float) -> str:
    return bracketed(*map(three_digits, (mean, low, high)))


def time_unit(seconds: float) -> tuple[float, str]:
    return (1.0, "s") if seconds >= 1 else (1e3, "ms")


def duration(seconds: Any) -> str:
    if isinstance(seconds, str):
        return seconds
    factor, unit = time_unit(seconds)
    return "" if np.isnan(seconds) else f"{number(seconds * factor)} {unit}"


def spread(median: float, low: float, high: float) -> str:
    factor, unit = time_unit(median)
    middle, first, third = (number(value * factor) for value in (median, low, high))
    return middle and f"{middle} {unit} ({first}\N{EN DASH}{third})"


def series_counts(summary: Any) -> str:
    """How many series the scenarios have, as in "8" or "8 or 16"."""
    return " or ".join(map(str, sorted(set(summary.series))))


def listed(names: Any, mark: str = ",") -> str:
    """The words as a sentence lists them: "a, b and c". `mark` parts them if any has a comma."""
    *others, last = names
    between = f"{mark} " if any("," in name for name in (*others, last)) else ", "
    return f"{between.join(others)} and {last}" if others else last
