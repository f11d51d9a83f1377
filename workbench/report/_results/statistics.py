"""Means, paired differences and ratios, and their intervals."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from workbench.report._results.calibration import calibration
from workbench.report._results.rows import Results, is_filter, require_known, scene_of, tidy

STATUSES = ("ok", "declined", "failed", "timeout")
_MEANS = ("coverage", "width", "crps", "mean_distance", "sd_distance")
_ROUNDING = 1e-5  # of a score: two solvers of one problem differ by less, however steadily


def mean_and_error(values: Any) -> tuple[float, float]:
    """The mean of the values that are not NaN, and its standard error."""
    seen = np.asarray(values)[~np.isnan(np.asarray(values))]
    mean = seen.mean() if len(seen) else np.nan
    return float(mean), float(seen.std(ddof=1) / np.sqrt(len(seen)) if len(seen) > 1 else np.nan)


def interval(values: Any) -> tuple[float, float, float]:
    """The mean and Student's 95% interval for it. Given differences, that is the paired one."""
    mean, error = mean_and_error(values)
    half = error * stdtrit(max(np.count_nonzero(~np.isnan(values)) - 1, 1), 0.975)
    return mean, mean - half, mean + half


def beats(errors: np.ndarray, others: np.ndarray) -> bool:
    """Whether the paired interval puts the first errors below the others."""
    return interval(errors - others)[2] < -_ROUNDING * abs(mean_and_error(others)[0])


def time_ratio(scene: xr.Dataset, row: int, other: int) -> tuple[float, float, float]:
    """The geometric mean over series of one row's time over another's, and its 95% interval.

    Only solves that were interleaved in one run share the machine's drift. Unless most were,
    no interval would hold, and none is given.
    """
    times = scene.runtime.values[[row, other]]
    sittings = scene.sitting.values[[row, other]]
    both = ((scene.status.values[[row, other]] == "ok") & (times > 0)).all(axis=0)
    logs = np.log(times[0, both] / times[1, both])
    together = np.equal(*sittings[:, both])
    if 2 * together.sum() > len(logs):
        mean, low, high = np.exp(interval(logs[together]))
        return mean, low, high
    return np.exp(mean_and_error(logs)[0]), np.nan, np.nan


def main_score(scene: xr.Dataset) -> str:
    """What a scenario's rows are ranked by: the RMSE, or with no truth the predictive loss."""
    held_out = "predictive_loss" in scene and not np.isnan(scene.predictive_loss.values).all()
    return "predictive_loss" if held_out and np.isnan(scene.rmse.values).all() else "rmse"


def own_scores(root: xr.Dataset) -> dict[str, str]:
    """Score -> heading, for those that the experiment asks to have shown."""
    asked = json.loads(root.attrs.get("columns", "{}"))
    return {name: heading for name, heading in asked.items() if name in root}


def summarise(results: Results, reference: str | None = None) -> pd.DataFrame:
    """One line for each scenario and method, as in table.csv.

    Scores are over the series that the method solved; `ok` beside `series` says how many.
    `difference` is the paired one from the reference, and `excess` that from the floor, in the
    `score` named; `time_ratio` is to the reference. Each has its 95% interval. `best` marks a
    method that solved every series and beats every other one, the floor aside, by its interval.
    `capped` counts solves that stopped at a `max_iter` set for the row. `r_hat` and `ess_bulk`
    are the worst over the series. A `rank_departure` above 1 fails the calibration test.
    """
    root = tidy(results)
    require_known("reference", [] if reference is None else [reference], root.method.values)
    scenes = [scene_of(root, name) for name in root.scenario.values]
    return pd.DataFrame([line for scene in scenes for line in lines_of(scene, reference)])


def lines_of(scene: xr.Dataset, reference: str | None = None) -> list[dict[str, Any]]:
    names = [str(name) for name in scene.method.values]
    score = main_score(scene)
    errors = dict(zip(names, scene[score].values, strict=True))
    solved = [names[n] for n in np.flatnonzero((scene.status.values == "ok").any(axis=1))]
    # A scenario names its floor and its reference as they were called when it ran.
    order = [n for n in np.argsort(scene.place.values, kind="stable") if names[n] in solved]
    renamed = {scene.row.values[n]: names[n] for n in reversed(order)}
    floor = renamed.get(scene.floor.item(), "")
    choices = reference, renamed.get(scene.reference.item()), *(names[n] for n in order)
    reference = next((name for name in choices if name and name in solved), "")
    rivals = [name for name in solved if name != floor and not np.isnan(errors[name]).all()]
    leader = min(rivals, key=lambda name: np.nanmean(errors[name]), default="")
    wins = len(rivals) > 1 and not np.isnan(errors[leader]).any()
    wins = wins and all(beats(errors[leader], errors[name]) for name in rivals if name != leader)
    columns = {str(k): v.values for k, v in scene.variables.items() if v.dims[:1] == ("method",)}
    means, lines = [*_MEANS, *own_scores(scene)], []
    for place, name in enumerate(names):
        row = {key: values[place] for key, values in columns.items()}
        line = {"scenario": scene.scenario.item(), "method": name} | _counts(row)
        for key in [key for key in ("rmse", "predictive_loss") if key in row]:
            line[key], line[f"{key}_se"] = mean_and_error(row[key])
        line |= {"best": wins and name == leader, "reference": reference, "floor": floor}
        for label, other in (("difference", reference), ("excess", floor)):
            paired = other not in ("", name)
            line |= _ends(label, interval(errors[name] - errors[other]) if paired else None)
        line |= {key: mean_and_error(row[key])[0] for key in means if key in row}
        line |= _costs(row) | {key: row[key] for key in ("quoted_rmse", "quoted_runtime", "note")}
        paired = reference not in ("", name)
        ratio = time_ratio(scene, place, names.index(reference)) if paired else None
        line |= _ends("time_ratio", ratio) | _sampling(row)
        if "rank_ecdf" in row:
            line["rank_departure"] = calibration(row["rank_ecdf"], scene.level.values).departure
        lines.append(line | {"score": score, "filter": is_filter(row["note"], row["settings"])})
    return lines


def _ends(label: str, found: Sequence[float] | None) -> dict[str, float]:
    return dict(zip([label, f"{label}_low", f"{label}_high"], found or [np.nan] * 3, strict=True))


def _counts(row: dict[str, Any]) -> dict[str, Any]:
    ok = row["status"] == "ok"
    return {
        "series": len(ok),
        **{status: int((row["status"] == status).sum()) for status in STATUSES},
        "converged": int(row["converged"][ok].sum()),
        "capped": int((ok & ~row["converged"] & (row["iterations"] >= row["cap"])).sum()),
    }


def _costs(row: dict[str, Any]) -> dict[str, Any]:
    ok = row["status"] == "ok"
    times = [_quantile(row["runtime"][ok], level) for level in (0.5, 0.25, 0.75)]
    return dict(zip(["runtime", "runtime_q1", "runtime_q3"], times, strict=True)) | {
        "warm_up": np.fmax.reduce(row["warm_up"]),
        "iterations": _quantile(row["iterations"][ok], 0.5),
    }


def _sampling(row: dict[str, Any]) -> dict[str, Any]:
    ways: dict[str, Any] = {
        "r_hat": np.fmax.reduce,
        "ess_bulk": np.fmin.reduce,
        "divergences": lambda counts: np.nan if np.isnan(counts).all() else np.nansum(counts),
        "ess_per_second": lambda rates: _quantile(rates, 0.5),
    }
    return {name: way(row[name]) for name, way in ways.items() if name in row}


def _quantile(values: np.ndarray, level: float) -> float:
    seen = values[~np.isnan(values)]
    return float(np.quantile(seen, level)) if len(seen) else np.nan


def typical_example(scene: xr.Dataset, stored: int) -> int:
    """Of the first `stored` series, the one on which no row is far from its own median error.

    Each row ranks all its series, and the series whose most extreme rank is nearest the middle
    is chosen. So the rule favours no method.
    """
    errors = pd.DataFrame(scene[main_score(scene)].values.T).dropna(axis=1, how="all")
    away = ((errors.rank() - 0.5) / errors.count() - 0.5).abs().fillna(0.5)
    return int(away.max(axis=1).fillna(0).to_numpy()[:stored].argmin())
