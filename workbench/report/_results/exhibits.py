"""An experiment's own tables and figures, as datasets, so that results.nc can rebuild them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Panel:
    """Lines on one pair of axes: label -> (x, y). `log` names the logarithmic axes, such as "xy".

    A label in `dashed` is drawn dashed, in the colour of the line before it.
    """

    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[Any, Any]]
    log: str = ""
    dashed: Sequence[str] = ()


@dataclass(frozen=True)
class Image:
    """(time, frequency) amplitudes in `unit`, over seconds and Hz."""

    title: str
    time: np.ndarray
    frequency: np.ndarray
    amplitude: np.ndarray
    unit: str = ""


def table(title: str, rows: Sequence[Mapping[str, Any]], caption: str = "") -> xr.Dataset | None:
    """A table of heading -> text or number; None if there are no rows."""
    columns = {
        f"column_{place}": ("row", [row[heading] for row in rows], {"long_name": heading})
        for place, heading in enumerate(rows[0] if rows else ())
    }
    return _exhibit("table", title, caption, columns)


def curves(title: str, panels: Sequence[Panel], caption: str = "") -> xr.Dataset | None:
    """A figure of line plots; None if there are no lines."""
    variables: dict[str, Any] = {}
    for place, panel in enumerate(each for each in panels if each.lines):
        longest = max(len(x) for x, _ in panel.lines.values())
        points = np.full((len(panel.lines), 2, longest), np.nan)
        for line, (x, y) in zip(points, panel.lines.values(), strict=True):
            line[:, : len(x)] = x, y
        words = {key: getattr(panel, key) for key in ("title", "x_label", "y_label", "log")}
        lines = f"line_{place}"
        variables[f"panel_{place}"] = (lines, "xy", f"point_{place}"), points, words
        variables[f"label_{place}"] = lines, list(panel.lines)
        variables[f"dashed_{place}"] = lines, [label in panel.dashed for label in panel.lines]
    return _exhibit("curves", title, caption, variables)


def images(
    title: str, panels: Sequence[Image], caption: str = "", credit: str = ""
) -> xr.Dataset | None:
    """A figure of spectra in dB, two to a row on one colour scale, with `credit` printed on it."""
    variables: dict[str, Any] = {}
    for place, panel in enumerate(panels):
        axes = f"time_{place}", f"frequency_{place}"
        words = {"title": panel.title, "units": panel.unit}
        variables[f"panel_{place}"] = axes, panel.amplitude.astype(np.float32), words
        variables |= {axes[0]: (axes[0], panel.time), axes[1]: (axes[1], panel.frequency)}
    return _exhibit("images", title, caption, variables, credit=credit)


def _exhibit(
    kind: str, title: str, caption: str, variables: dict[str, Any], **more: str
) -> xr.Dataset | None:
    attrs = {"kind": kind, "title": title, "caption": caption, **more}
    return xr.Dataset(variables, attrs=attrs) if variables else None


def count(exhibit: xr.Dataset, prefix: str) -> int:
    return sum(str(name).startswith(f"{prefix}_") for name in exhibit.data_vars)
