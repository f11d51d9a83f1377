"""A leaderboard's results as points of accuracy against time, and who leads at each wait."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from workbench.report._results.rows import Results, renamed, scene_of, tidy
from workbench.report._results.statistics import interval, lines_of, main_score, mean_and_error

NEGLIGIBLE = 0.1  # per cent of excess error, which a reference from a long run cannot resolve
_FEWEST_SIGNS = 6  # of one sign by chance less than 5 times in 100
_TIMING_NOISE = 1.5  # the factor by which two times may differ by chance
USUAL_WAITS = (0.001, 0.1, 10.0)
# What an excess is measured from, and the words for it.
YARDSTICKS = {
    "mean_distance": "expected RMSE above the reference's (%)",
    "rmse": "RMSE above the best row's (%)",
    "predictive_loss": "held-out loss above the best row's (0.01 nat)",
}
_COPIED = (
    *("scenario", "method", "runtime", "runtime_q1", "runtime_q3", "series", "ok", "declined"),
    *("failed", "timeout", "rmse", "predictive_loss", "note", "filter"),
)
SCORES = ("excess_rmse", "mean_distance", "sd_distance", "crps", "coverage")


def waits_of(root: xr.Dataset) -> list[float]:
    """The seconds at which a leaderboard ranks its methods; none for another experiment."""
    return json.loads(root.attrs.get("waits", "[]"))


def standings(
    results: Results,
    *,
    methods: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """One line for each scenario, method and budget, as in standings.csv.

    `curve` is the name that a method's budgets share, and `label` the one to print. `excess` is in
    per cent, from the `yardstick`; it and the other scores have 95% intervals, and `by_series` has
    its value on each series. A row is `ranked` if it solved every series. It is on the `frontier`
    if it is ranked and every quicker ranked row has more excess. `compile` is how much longer the
    row's first solve took than its median one. `elsewhere` marks times from another machine than
    most were taken on.
    """
    root = tidy(results)
    curves = {str(name): curve_of(str(name)) for name in root.method.values}
    chosen = renamed(curves, methods, labels or {})
    names = json.loads(root.attrs.get("labels", "{}")) | dict(labels or {})
    home = Counter(root.machine.values[root.status.values == "ok"]).most_common(1)
    lines = [
        line | {"curve": curve, "label": names.get(curve, curve)}
        for scenario in root.scenario.values
        for line in _lines(scene_of(root, scenario), home[0][0] if home else "")
        if line["method"] in chosen and (curve := curves[line["method"]])
    ]
    frame = pd.DataFrame(lines).assign(frontier=False)
    for _, own in frame[frame.ranked].sort_values("runtime").groupby("scenario"):
        excess = _as_ranked(own.excess)
        frame.loc[own.index, "frontier"] = excess < excess.cummin().shift(fill_value=np.inf)
    return frame


def contenders(lines: pd.DataFrame, wait: float) -> pd.DataFrame:
    """Of one scenario's lines, each method at its largest ranked budget that fits the wait.

    The budget is not chosen by its score, which would favour a noisy method with many. The leader
    is first: the one with least excess, or the quickest of those that cannot be told apart.
    `tied` marks the others that are not shown to be behind it by more than that.
    """
    fitting = lines[lines.ranked & (lines.runtime <= wait)]
    # The largest is the last one listed, unless the times show that the list was out of order.
    longest = fitting.groupby("curve").runtime.transform("max")
    largest = fitting[fitting.runtime >= longest / _TIMING_NOISE].groupby("curve").tail(1)
    order = largest.assign(key=_as_ranked(largest.excess)).sort_values(["key", "runtime"])
    tied = [
        place > 0 and not _is_behind(each - order.by_series.iloc[0])
        for place, each in enumerate(order.by_series)
    ]
    return order.drop(columns="key").assign(tied=np.array(tied, bool))


def _as_ranked(excess: pd.Series) -> pd.Series:
    """To the digits that are printed, so that rounding does not part methods with one answer."""
    return excess.clip(lower=NEGLIGIBLE).round(2)


def _is_behind(gaps: np.ndarray) -> bool:
    """By Student's interval; or by the sign test, as one very bad series widens that interval."""
    gaps = gaps[~np.isnan(gaps)] - NEGLIGIBLE
    return interval(gaps)[1] > 0 or bool(len(gaps) >= _FEWEST_SIGNS and (gaps > 0).all())


def curve_of(name: str) -> str:
    """A row's name without its budget."""
    return re.sub(r" \[[^][]*\]$", "", name)


def _lines(scene: xr.Dataset, home: str) -> list[dict[str, Any]]:
    if not scene.sizes["method"]:
        return []
    yardstick, excess = _excess(scene)
    scored = ~np.isnan(excess).all(axis=0)  # a series whose reference failed counts for no row
    lines = []
    for at, line in enumerate(lines_of(scene)):
        ok, settings = scene.status.values[at] == "ok", json.loads(scene.settings.values[at])
        setting = scene.swept.values[at]
        found = {key: line.get(key, np.nan) for key in _COPIED} | {
            "division": scene.division.item(),
            "setting": setting,
            "budget": settings.get(setting, ""),
            "yardstick": yardstick,
            "scored": int(scored.sum()),
            "ranked": bool(ok.all() and scored.any() and np.isfinite(excess[at, scored]).all()),
            "unconverged": line["ok"] - line["converged"] - line["capped"],
            "stand_in": "stand-in" in line["note"] or bool({"prior", "view"} & settings.keys()),
            "compile": np.maximum(line["warm_up"] - line["runtime"], 0),
            "elsewhere": bool((scene.machine.values[at, ok] != home).any()),
            "by_series": excess[at],
        }
        scores = {"excess": excess[at]} | {
            name: scene[name].values[at] if name in scene else np.array([np.nan]) for name in SCORES
        }
        for name, values in scores.items():
            found |= zip([name, f"{name}_low", f"{name}_high"], interval(values), strict=True)
        lines.append(found)
    return lines


def _excess(scene: xr.Dataset) -> tuple[str, np.ndarray]:
    """The yardstick, and each row's excess on each series.

    Given the data, an estimate's expected squared error is the posterior variance plus its squared
    distance from the posterior mean. So a distance of d posterior sds raises the RMSE by a factor
    of sqrt(1 + d^2), and the luck of where the truth fell drops out.
    """
    if "reference_error" in scene and not np.isnan(scene.reference_error.values).all():
        return "mean_distance", 100 * (np.hypot(1, scene.mean_distance.values) - 1)
    score = main_score(scene)
    errors = scene[score].values
    best = min(errors, key=lambda row: (np.isnan(row).sum(), mean_and_error(row)[0]))
    return score, 100 * (errors - best) / (mean_and_error(best)[0] if score == "rmse" else 1)
