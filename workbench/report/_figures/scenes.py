"""What the plots of one scenario share: its rows, their labels and their looks."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench._support.drawing import PALETTE, labelled, legend, uncover
from workbench.report._results.rows import Results, renamed, scene_of, tidy
from workbench.report._results.statistics import interval, lines_of, main_score
from workbench.report._text.numbers import SCORE_NAMES
from workbench.report._text.tables import label_of

Methods = Sequence[str] | None
Labels = Mapping[str, str] | None
_MARKERS = "osD^vP<X>ph*d"
# These keep their colours from one experiment to the next.
_USUAL = ("admm", "fis", "smc", "admm-converged", "fis-matched", "pymc", "smc-guided", "laplace")
# For users' methods alone.
_OUTSIDERS = ("#E8112D", "#6B3E0B", "#9B30FF", "#5CC400", "#00474F", "#FF5FB0")


def styles(
    names: Iterable[str],
    floors: Collection[str] = (),
    outsiders: Collection[str] = (),
    *,
    unknown: bool = False,
) -> dict[str, dict[str, str]]:
    """A colour and a marker for each name. A floor is black.

    If it is `unknown` which are outsiders, no name borrows the colour of a usual row, unless all
    are phrases, such as "dual residual", and so no methods.
    """
    unique = list(dict.fromkeys(names))
    if unknown and all(" " in name and "[" not in name for name in unique):
        pairs = zip(unique, cycle(PALETTE), cycle(_MARKERS))
        return {name: {"color": colour, "marker": marker} for name, colour, marker in pairs}
    idle = [PALETTE[place] for place, name in enumerate(_USUAL) if name not in unique]
    spare = cycle([*PALETTE[len(_USUAL) :], *(_OUTSIDERS if unknown else idle)])
    theirs = cycle(_OUTSIDERS)
    markers = cycle(_MARKERS[len(_USUAL) :] + _MARKERS[: len(_USUAL)])
    looks = {}
    for name in unique:
        if name in floors:
            colour, marker = "black", "x"
        elif name in _USUAL and name not in outsiders:
            colour, marker = PALETTE[_USUAL.index(name)], _MARKERS[_USUAL.index(name)]
        else:
            colour, marker = next(theirs if name in outsiders else spare), next(markers)
        looks[name] = {"color": colour, "marker": marker}
    return looks


def staged(
    results: Results, scenario: str, methods: Methods, labels: Labels, score: str | None = None
) -> tuple[xr.Dataset, Any]:
    """One scenario, and the summary of those of the chosen rows that solved something.

    It gains `label` and `style`; `curve`, the name that a sweep's rows share, and `rank`, a row's
    place among those; and `error`, the mean of the score, with `margin`, the half-width of its 95%
    interval.
    """
    root = tidy(results)
    scene = scene_of(root, scenario)
    if (score := score or main_score(scene)) not in scene or scene[score].ndim != 2:
        raise ValueError(f"score {score!r} is not in the results; give one such as 'rmse'.")
    curves, looks = _looks(root)
    names = renamed(curves, methods, labels or {})
    lines = {line["method"]: line for line in lines_of(scene)}
    reference = next((line for line in lines.values() if line["method"] == line["reference"]), None)
    rows = []
    for name in [name for name in names if name in lines and lines[name]["ok"]]:
        line = lines[name]
        at = list(lines).index(name)
        mean, _, high = interval(scene[score].values[at])
        curve = (labels or {}).get(curves[name], curves[name])
        rows.append(
            line
            | {key: scene[key].values[at] for key in ("swept", "swept_value", "featured")}
            | {"label": label_of(line | {"method": names[name]}), "style": looks[name], "at": at}
            | {"curve": curve, "error": mean, "margin": np.nan_to_num(high - mean)}
        )
    if not rows or reference is None:
        raise ValueError(f"none of these rows solved {scenario!r}; choose others.")
    shown = (labels or {}).get(reference["method"], reference["method"])
    scene = scene.assign_attrs(score=score, reference_label=label_of(reference | {"method": shown}))
    frame = pd.DataFrame(rows)
    return scene, frame.assign(rank=frame.groupby("curve").cumcount())


def _looks(root: xr.Dataset) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Each row's curve and style, which are the same in every scenario and under any name."""
    curves, keys = {}, {}
    holders: dict[str, str] = {}
    for at, name in enumerate(map(str, root.method.values)):
        family = max(root.family.values[:, at], key=len) or name
        swept = max(root.swept.values[:, at], key=len)
        curve = re.sub(rf" \[{re.escape(swept)}=[^]]*\]+", "", name) if swept else name
        curves[name] = family if swept and curve == name else curve
        # Two runs' rows of one name must still look different.
        first = holders.setdefault(family, curves[name]) == curves[name]
        keys[name] = family if first else f"{family}: {curves[name]}"
    solved = root.method.values[(root.status.values == "ok").any(axis=(0, 2))]
    outsiders = root.method.values[root.outsider.values.any(axis=0)]
    looks = styles([keys[n] for n in solved], list(root.floor.values), [keys[n] for n in outsiders])
    return curves, {name: looks[keys[name]] for name in solved}


def axis_label(scene: xr.Dataset, before: str = "mean ", after: str = "") -> str:
    score = scene.attrs["score"]
    known = {"predictive_loss": "nats", "crps": scene.rmse.attrs.get("units")}
    unit = known.get(score, scene[score].attrs.get("units"))
    return before + SCORE_NAMES.get(score, score) + after + (f" ({unit})" if unit else "")


def scaled_axes(ax: Any, title: str, x: tuple[str, Any, float], y: tuple[str, Any, float]) -> Any:
    """Each axis is given as its label, its values, and the ratio of the largest to the least
    beyond which it is logarithmic."""
    log = ""
    for axis, (_, values, ratio) in {"x": x, "y": y}.items():
        if values.min() > 0 and values.max() > ratio * values.min():
            log += axis
    ax = labelled(ax, title, x[0], y[0], log)
    _label_short_range(ax.xaxis, x[1])
    _label_short_range(ax.yaxis, y[1])
    return ax


def finished(ax: Any, entries: list[tuple[Any, str]]) -> Any:
    """With every line in sight, and their legend."""
    uncover(ax, [line for line, _ in entries])
    legend(ax, entries)
    return ax


def _label_short_range(axis: Any, values: Any) -> None:
    """On a short logarithmic axis, matplotlib's own labels would overlap."""
    from matplotlib.ticker import LogLocator

    if axis.get_scale() == "log" and values.max() < 100 * values.min():
        close = values.max() < 10 * values.min()
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if close else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.minorticks_off()
