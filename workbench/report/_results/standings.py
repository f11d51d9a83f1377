"""A leaderboard's results as points of a score against time, and who leads at each wait."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from workbench._support import checks
from workbench.report._results.rows import (
    SOLVE,
    STORED,
    UNLISTED,
    Results,
    renamed,
    require_known,
    scene_of,
    tidy,
)
from workbench.report._results.statistics import interval, lines_of, main_score, mean_and_error


class Score(NamedTuple):
    """`margin` is the gap within which methods tie. A tenth of it is too small to resolve."""

    subject: str
    meaning: str
    margin: float
    unit: str = "%"


# The scores that are zero for the reference. Any other has a margin of 1% of the best row's.
SCORES = {
    "excess": Score("mean", "excess error (%)", 1.0),
    "marginal_distance": Score("marginals", "excess CRPS of the states (%)", 1.0),
    "joint_distance": Score("dependence", "excess CRPS of steps and sums (%)", 1.0),
    "parameter_distance": Score("parameters", "excess CRPS of the parameters (%)", 1.0),
    "evidence_error": Score("evidence", "error of the log evidence (nats)", 0.1, " nat"),
}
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
_RANGES = dict.fromkeys([*SCORES, "mean_distance", "sd_distance", "crps"], (0, np.inf)) | {
    "coverage": (0, 1),
    "excess_rmse": (-np.inf, np.inf),
}
# Numbers of which the least is not the best.
_NO_SCORES = ("coverage", "width", "log_likelihood", "series_check", "sitting", "repeats")


def waits_of(root: xr.Dataset) -> list[float]:
    """The seconds at which a leaderboard ranks its methods; none for another experiment."""
    return json.loads(root.attrs.get("waits", "[]"))


def shown_scores(root: xr.Dataset, score: str | None) -> list[str]:
    """The score that was asked for; by default the mean's, and the marginals' if any row has it."""
    if score is not None:
        return [score]
    has_marginals = "marginal_distance" in root and bool(root.marginal_distance.notnull().any())
    return ["excess", "marginal_distance"] if has_marginals else ["excess"]


def described(score: str) -> Score:
    return SCORES.get(score, Score(f"score {score}", f"mean of {score}", np.nan, ""))


def standings(
    results: Results,
    *,
    methods: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    score: str = "excess",
    set_up_over: int | None = None,
) -> pd.DataFrame:
    """One line for each scenario, method and budget, as in standings.csv.

    `curve` is the name that a method's budgets share, and `label` the one to print. `effort` rises
    with the budget; those that it does not part are in order. Each score has a 95% interval, and
    is NaN where it is not scored. `excess` is in per cent, from the `yardstick`; on held-out data
    it is in hundredths of a nat. A column NAME_floor has about what an exact method would score by
    chance.

    `score` chooses what ranks, least first: `excess`, `marginal_distance`, `joint_distance`,
    `parameter_distance`, `evidence_error`, or a score of your own. `value` repeats it, and
    `by_series` has it on each series. A row is `ranked` if it has it on every series. It is on the
    `frontier` if it is ranked and every quicker ranked row scores worse.

    `set_up`, also called `compile`, is how much longer the row's first solve took than its median
    one. `total_1` and `total_1000` are that plus so many series at the `mean_time`. `time` is what
    ranks: the median `runtime`, or if `set_up_over` is given, the total for so many, per series.
    `elsewhere` marks times from another machine than most in the scenario were taken on.
    """
    root = tidy(results)
    numbers = [str(k) for k, v in root.data_vars.items() if v.dims == SOLVE and v.dtype.kind == "f"]
    own = [name for name in numbers if name not in _NO_SCORES and not name.endswith("_floor")]
    require_known("score", [score], dict.fromkeys([*SCORES, "sd_distance", *own]))
    curves = {str(name): curve_of(str(name)) for name in root.method.values}
    chosen = renamed(curves, methods, labels or {})
    names = json.loads(root.attrs.get("labels", "{}")) | dict(labels or {})
    frame = pd.DataFrame(
        line | {"curve": curve, "label": _label(curve, names)}
        for scenario in root.scenario.values
        for line in _lines(scene_of(root, scenario), score)
        if line["method"] in chosen and (curve := curves[line["method"]])
    )
    frame = frame.assign(time=frame.runtime, frontier=False)
    if set_up_over is not None:
        frame["time"] = frame.mean_time + frame.set_up / checks.whole("set_up_over", set_up_over)
    for _, own_lines in frame[frame.ranked].sort_values("time").groupby("scenario"):
        values = _as_ranked(own_lines)
        frame.loc[own_lines.index, "frontier"] = values < values.cummin().shift(fill_value=np.inf)
    return frame


def contenders(lines: pd.DataFrame, wait: float) -> pd.DataFrame:
    """Of one scenario's lines, each method at its largest ranked budget that fits the wait.

    The budget is not chosen by its score, which would favour a noisy method with many. They come
    best first. Of those that cannot be told apart, the first is the one that got there soonest, so
    that a method loses nothing by having a further budget that adds draws.

    The first that converged on every series `leads`, unless one that did not is ahead by more than
    the margin. Another that converged is `tied` if the whole paired 95% interval of its gap to the
    leader is below the margin. So a wide interval earns nothing.
    """
    fitting = lines[lines.ranked & (lines.time <= wait)]
    fitting = fitting.assign(key=_as_ranked(fitting))
    alike = fitting.groupby(["curve", "key", "unconverged"])
    fitting = fitting.assign(soonest=alike.time.transform("min"))
    rising = fitting.sort_values("effort", kind="stable", na_position="first")
    largest = rising.groupby("curve").tail(1).sort_index()
    order = largest.sort_values(["key", "soonest"]).drop(columns=["key", "soonest"])
    order = order.assign(leads=False, tied=False)
    sound = order[order.unconverged == 0]
    if len(sound) and sound.value.iloc[0] <= order.value.min() + sound.margin.iloc[0]:
        order.loc[sound.index[0], "leads"] = True
        for index, line in sound.iloc[1:].iterrows():
            gaps = line.by_series - sound.by_series.iloc[0]
            order.loc[index, "tied"] = interval(gaps)[2] <= line.margin  # type: ignore[index]
    return order


def _as_ranked(lines: pd.DataFrame) -> pd.Series:
    """Ranks, in which a hundredth of the margin does not part methods that have one answer."""
    margins = (lines.above / lines.margin).clip(lower=0.1).sort_values()
    return (margins.diff() > 0.01).astype(float).cumsum().reindex(lines.index)


def curve_of(name: str) -> str:
    """A row's name without its budget."""
    return re.sub(r" \[[^][]*\]$", "", name)


def _label(curve: str, names: Mapping[str, str]) -> str:
    own = curve.removesuffix(STORED)
    return names.get(curve, names.get(own, own) + curve.removeprefix(own))


def _lines(scene: xr.Dataset, score: str) -> list[dict[str, Any]]:
    # Rows that were placed among stored ones may have more series than those.
    scene = scene.isel(trial=(scene.left_out.values != UNLISTED).all(axis=0))
    if not scene.sizes["method"] or not scene.sizes["trial"]:
        return []
    yardstick, excess = _excess(scene)
    blank = np.full(excess.shape, np.nan)
    values = {k: scene[k].values if k in scene else blank for k in (*_RANGES, score)}
    values["excess"] = excess
    floors = {k: scene[f"{k}_floor"].values if f"{k}_floor" in scene else blank for k in SCORES}
    if yardstick == "mean_distance":
        floors["excess"] = _as_excess(scene.reference_error.values) + 0 * excess
    scored = ~np.isnan(values[score]).all(axis=0)  # a series with no reference counts for no row
    machines = Counter(scene.machine.values[scene.status.values == "ok"]).most_common(1)
    lines: list[dict[str, Any]] = []
    for at, line in enumerate(lines_of(scene)):
        ok = scene.status.values[at] == "ok"
        settings = json.loads(scene.settings.values[at])
        setting, own = scene.swept.values[at], values[score][at]
        mean_time = mean_and_error(scene.runtime.values[at])[0]
        set_up = np.fmax(line["warm_up"] - line["runtime"], 0)
        found = {key: line.get(key, np.nan) for key in _COPIED} | {
            "division": scene.division.item(),
            "setting": setting,
            "budget": settings.get(setting, ""),
            "effort": scene.effort.values[at],
            "yardstick": yardstick,
            "scored": int(scored.sum()),
            "ranked": bool(ok.all() and scored.any() and np.isfinite(own[scored]).all()),
            "unconverged": line["ok"] - line["converged"],
            "stand_in": scene.stand_in.values[at],
            "left_out": next(filter(None, scene.left_out.values[at]), ""),
            "reason": next(filter(None, scene.reason.values[at]), ""),
            "set_up": set_up,
            "compile": set_up,
            "mean_time": mean_time,
            "total_1": set_up + mean_time,
            "total_1000": set_up + 1000 * mean_time,
            "elsewhere": bool(ok.any() and (scene.machine.values[at, ok] != machines[0][0]).any()),
            "by_series": own,
        }
        for name, each in values.items():
            ends = np.clip(interval(each[at]), *_RANGES.get(name, (-np.inf, np.inf)))
            if (np.isnan(each[at]) & ok & ~np.isnan(each).all(axis=0)).any():
                ends[:] = np.nan  # it chose the series on which to be scored
            found |= zip([name, f"{name}_low", f"{name}_high"], ends, strict=True)
        found |= {f"{name}_floor": mean_and_error(each[at])[0] for name, each in floors.items()}
        lines.append(found | {"score": score, "value": found[score]})
    # A score that has no zero of its own is measured from the best row's.
    best = min((line["value"] for line in lines if line["ranked"]), default=np.nan)
    zero, margin = (0, SCORES[score].margin) if score in SCORES else (best, abs(best) / 100 or 1e-9)
    return [line | {"above": line["value"] - zero, "margin": margin} for line in lines]


def _excess(scene: xr.Dataset) -> tuple[str, np.ndarray]:
    """The yardstick, and each row's excess on each series."""
    if "reference_error" in scene and not np.isnan(scene.reference_error.values).all():
        return "mean_distance", _as_excess(scene.mean_distance.values)
    score = main_score(scene)
    errors = scene[score].values
    best = min(errors, key=lambda row: (np.isnan(row).sum(), mean_and_error(row)[0]))
    return score, 100 * (errors - best) / (mean_and_error(best)[0] if score == "rmse" else 1)


def _as_excess(sds: np.ndarray) -> np.ndarray:
    """Given the data, an estimate's expected squared error is the posterior variance plus its
    squared distance from the posterior mean. So a distance of d posterior sds raises the RMSE by a
    factor of sqrt(1 + d^2), and the luck of where the truth fell drops out.
    """
    return 100 * (np.hypot(1, sds) - 1)
