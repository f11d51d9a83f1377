"""Records as the tree of datasets that is stored in results.nc."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from workbench._model.methods import find_method
from workbench.harness._job import Answers, Record
from workbench.harness._plugins import is_plugin
from workbench.harness._rows import family
from workbench.harness._spec import Experiment, Row, Scenario
from workbench.harness._tuning import Candidate
from workbench.report._rows import ABSENT
from workbench.report._storage import FORMAT_VERSION

Records = Mapping[tuple[str, str], Sequence[Record]]
_SOLVES = ("scenario", "method", "trial")
_ALWAYS = ("rmse", "runtime", "iterations", "converged", "warm_up", "coverage", "width")


def assemble(
    experiment: Experiment,
    scenarios: Sequence[Scenario],
    records: Records,
    tried: Sequence[Candidate],
    trials: int,
    provenance: Mapping[str, Any],
) -> xr.DataTree:
    names = list(dict.fromkeys(row.name for scenario in scenarios for row in scenario.rows))
    absent = [Record("declined", ABSENT)] * trials
    grid = [[records.get((s.name, name), absent) for name in names] for s in scenarios]
    root = xr.Dataset(
        _solves(grid) | _rows(experiment, scenarios, names, records),
        coords={"scenario": [s.name for s in scenarios], "method": names, "trial": range(trials)},
    )
    root["title"] = "scenario", [s.title or s.name for s in scenarios]
    root["reference"] = "scenario", [s.reference for s in scenarios]
    root["floor"] = "scenario", [s.floor for s in scenarios]
    swept = [s._swept or (s.name, "", None) for s in scenarios]
    root["scenario_family"] = "scenario", [family for family, _, _ in swept]
    root["scenario_swept"] = "scenario", [parameter for _, parameter, _ in swept]
    root["scenario_value"] = "scenario", [_number(value) for _, _, value in swept]
    root["rmse"].attrs["units"] = experiment.unit
    root["runtime"].attrs["units"] = root["warm_up"].attrs["units"] = "s"
    settings = {s.name: {row.name: _settings(row) for row in s.rows} for s in scenarios}
    root.attrs = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "title": experiment.title or experiment.name,
        "description": experiment.description,
        "columns": json.dumps(dict(experiment.columns)),
        "settings": json.dumps(settings, default=_plain),
        **provenance,
    }
    groups = {"/": root}
    for scenario, row in zip(scenarios, grid, strict=True):
        kept = [each[: experiment.kept] for each in row]
        groups |= _arrays(scenario.name, kept)
    if tried:
        groups["tuning"] = xr.Dataset(
            {
                "of_scenario": ("candidate", [each.scenario for each in tried]),
                "of_method": ("candidate", [each.row for each in tried]),
                "settings": ("candidate", [json.dumps(e.settings, default=_plain) for e in tried]),
                "rmse": ("candidate", [each.rmse for each in tried]),
            }
        )
    return xr.DataTree.from_dict(groups)


def _solves(grid: list[list[Sequence[Record]]]) -> dict[str, Any]:
    flat = [record for row in grid for records in row for record in records]
    shape = (len(grid), len(grid[0]), -1)
    found = {name for record in flat for name in record.values} - {"limit"}
    names = dict.fromkeys([*_ALWAYS, *sorted(found)])
    variables: dict[str, Any] = {
        name: np.array([record.values.get(name, np.nan) for record in flat]) for name in names
    }
    variables["converged"] = variables["converged"] == 1
    for name in ("repeats", "sitting", "reused"):
        variables[name] = np.array([getattr(record, name) for record in flat])
    for name in ("status", "reason", "machine", "traceback", "warnings"):
        variables[name] = np.array([getattr(record, name) for record in flat], object)
    return {name: (_SOLVES, values.reshape(shape)) for name, values in variables.items()}


def _rows(
    experiment: Experiment, scenarios: Sequence[Scenario], names: list[str], records: Records
) -> dict[str, Any]:
    def describe(scenario: Scenario, name: str) -> dict[str, Any]:
        row = next((row for row in scenario.rows if row.name == name), None)
        function = row and find_method(row.method).function
        plugged = function and (is_plugin(function.__module__) or isinstance(function, Answers))
        row = row or Row(name)
        # What a method says of every series describes the row; the rest describes one solve.
        said = {r.note for r in records.get((scenario.name, name), ()) if r.values.get("converged")}
        value = row._swept[2] if row._swept else None
        return {
            "note": "; ".join(filter(None, [row.note, *(said if len(said) == 1 else ())])),
            "family": family(row),
            "swept": row._swept[1] if row._swept else "",
            "swept_value": _number(value),
            "featured": bool(plugged or name in experiment.featured or not experiment.featured),
            "quoted_rmse": row.quoted.get("rmse", np.nan),
            "quoted_runtime": row.quoted.get("runtime", np.nan),
        }

    cells = [[describe(scenario, name) for name in names] for scenario in scenarios]
    return {
        key: (_SOLVES[:2], [[cell[key] for cell in row] for row in cells]) for key in cells[0][0]
    }


def _arrays(scenario: str, kept: list[Sequence[Record]]) -> dict[str, xr.Dataset]:
    """The groups paths/SCENARIO and histories/SCENARIO. Short arrays are padded with NaN."""
    names = sorted({name for records in kept for record in records for name in record.arrays})
    groups: dict[str, xr.Dataset] = {}
    for group, axes in (("paths", ("time", "component")), ("histories", ("iteration",))):
        own = [name for name in names if name.startswith("history.") == (group == "histories")]
        shapes = [
            r.arrays[n].shape for n in own for records in kept for r in records if n in r.arrays
        ]
        if not shapes:
            continue
        dataset = groups[f"{group}/{scenario}"] = xr.Dataset()
        for name in own:
            values = np.full((len(kept), len(kept[0]), *np.max(shapes, axis=0)), np.nan)
            for place in np.ndindex(values.shape[:2]):
                if (array := kept[place[0]][place[1]].arrays.get(name)) is not None:
                    values[(*place, *map(slice, array.shape))] = array
            if name == "truth":
                dataset[name] = ("example", *axes), np.fmax.reduce(values)
            else:
                dataset[name.removeprefix("history.")] = ("method", "example", *axes), values
    return groups


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float | np.number) else np.nan


def _settings(row: Row) -> dict[str, Any]:
    described = {"method": row.method, **find_method(row.method).defaults, **row.settings}
    return described | {k: v for k, v in (("view", row.view), ("prepare", row.prepare)) if v}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return getattr(value, "__name__", None) or repr(value)
