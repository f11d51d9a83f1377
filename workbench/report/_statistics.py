"""Means, paired differences and their intervals."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from workbench.report._storage import root_of

STATUSES = ("ok", "declined", "failed", "timeout")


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


def summarise(results: xr.DataTree | xr.Dataset, reference: str | None = None) -> pd.DataFrame:
    """One line for each scenario and method, as in table.csv.

    Scores are over the series that the method solved; `ok` beside `series` says how many.
    `difference` is the paired one in RMSE from the reference, and `excess` that from the floor,
    each with its 95% interval. `best` marks a method that solved every series and beats every
    other one, the floor aside, by its interval.
    """
    root = root_of(results)
    if reference is not None and reference not in root.method:
        raise ValueError(f"reference {reference!r} is unknown; choose from {root.method.values}.")
    scenes = [root.sel(scenario=name) for name in root.scenario.values]
    return pd.DataFrame([line for scene in scenes for line in _lines(scene, reference)])


def _lines(scene: xr.Dataset, reference: str | None) -> list[dict[str, Any]]:
    names = [str(name) for name in scene.method.values]
    # The settings list the rows that are entered in the scenario, in its own order.
    entered = json.loads(scene.attrs["settings"])[scene.scenario.item()]
    rmse = dict(zip(names, scene.rmse.values, strict=True))
    solved = [name for name in names if not np.isnan(rmse[name]).all()]
    floor = scene.floor.item() if scene.floor.item() in solved else ""
    reference = next((n for n in (reference, scene.reference.item(), *entered) if n in solved), "")
    rivals = [name for name in solved if name != floor]
    leader = min(rivals, key=lambda name: np.nanmean(rmse[name]), default="")
    wins = len(rivals) > 1 and not np.isnan(rmse[leader]).any()
    wins = wins and all(interval(rmse[leader] - rmse[n])[2] < 0 for n in rivals if n != leader)
    scores = [name for name in json.loads(scene.attrs["columns"]) if name in scene]
    lines = []
    for name in [name for name in entered if name in names]:
        row = scene.isel(method=names.index(name))
        ok = row.status.values == "ok"
        line = {"scenario": scene.scenario.item(), "method": name, "series": len(ok)}
        line |= {status: int((row.status.values == status).sum()) for status in STATUSES}
        line["converged"] = int(row.converged.values[ok].sum())
        line["rmse"], line["rmse_se"] = mean_and_error(rmse[name])
        line |= {"best": wins and name == leader, "reference": reference, "floor": floor}
        for label, other in (("difference", reference), ("excess", floor)):
            found = interval(rmse[name] - rmse[other]) if other not in ("", name) else [np.nan] * 3
            line |= zip([label, f"{label}_low", f"{label}_high"], found, strict=True)
        for score in ("coverage", "width", *scores):
            line[score] = mean_and_error(row[score].values)[0]
        times = np.percentile(row.runtime.values[ok], [50, 25, 75]) if ok.any() else [np.nan] * 3
        line |= zip(["runtime", "runtime_q1", "runtime_q3"], times, strict=True)
        line["warm_up"] = np.fmax.reduce(row.warm_up.values)
        line["iterations"] = np.median(row.iterations.values[ok]) if ok.any() else np.nan
        lines.append(
            line | {key: row[key].item() for key in ("quoted_rmse", "quoted_runtime", "note")}
        )
    return lines
