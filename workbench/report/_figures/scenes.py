"""What the plots of one scenario share: its rows, their labels and their axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench._support.drawing import labelled, legend, uncover
from workbench.report._figures.looks import looks_of
from workbench.report._results.rows import Results, renamed, scene_of, tidy
from workbench.report._results.statistics import interval, lines_of, main_score
from workbench.report._text.numbers import SCORE_NAMES
from workbench.report._text.tables import label_of

Methods = Sequence[str] | None
Labels = Mapping[str, str] | None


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
    curves, looks = looks_of(root)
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
