"""Records as the tree of datasets that is stored in results.nc."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from workbench._model.methods import find_method
from workbench.harness._job import Answers, Record
from workbench.harness._planning.rows import effort, family
from workbench.harness._plugins import is_plugin
from workbench.harness._scoring.scores import LEVELS, RANK_KEYS
from workbench.harness._spec import Experiment, Row, Scenario
from workbench.harness._tuning import Candidate
from workbench.report._results.rows import ABSENT, FILTER_ONLY, UNLISTED, group_name, is_stand_in
from workbench.report._results.storage import FORMAT_VERSION

Records = Mapping[tuple[str, str], Sequence[Record]]
_SOLVES = ("scenario", "method", "trial")
_ELSEWHERE = "Estimates made outside this run, and read from a file."
_ALWAYS = ("rmse", "runtime", "iterations", "converged", "warm_up", "coverage", "width", "crps")


def assemble(
    experiment: Experiment,
    scenarios: Sequence[Scenario],
    records: Records,
    tried: Sequence[Candidate],
    provenance: Mapping[str, Any],
) -> xr.DataTree:
    names = _in_order(scenarios)
    trials = max(scenario.trials or 0 for scenario in scenarios)
    absent = [Record("declined", ABSENT, left_out=UNLISTED)] * trials
    grid = [
        [[*records.get((s.name, name), ()), *absent][:trials] for name in names] for s in scenarios
    ]
    root = xr.Dataset(
        _solves(grid) | _rows(experiment, scenarios, names, records),
        coords={"scenario": [s.name for s in scenarios], "method": names, "trial": range(trials)},
    )
    root["ess_per_second"] = root.get("ess_bulk", np.nan) / root["runtime"]
    if "level" in root.dims:
        root.coords["level"] = LEVELS
    root["title"] = "scenario", [s.title or s.name for s in scenarios]
    root["reference"] = "scenario", [s.reference for s in scenarios]
    root["floor"] = "scenario", [s.floor for s in scenarios]
    root["division"] = "scenario", [s.division for s in scenarios]
    root["scenario_description"] = "scenario", [s.description for s in scenarios]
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
        "waits": json.dumps([float(wait) for wait in experiment.waits]),
        "labels": json.dumps(dict(experiment.labels)),
        "settings": json.dumps(settings, default=_plain),
        **provenance,
    }
    groups = {"/": root}
    for scenario, row in zip(scenarios, grid, strict=True):
        kept = [each[: experiment.kept] for each in row]
        groups |= _arrays(scenario.name, kept)
        for name, own in zip(names, kept, strict=True):
            groups |= _draws(scenario.name, name, own)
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


def _solves(grid: list[list[list[Record]]]) -> dict[str, Any]:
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
    for name in ("status", "reason", "machine", "traceback", "warnings", "left_out"):
        variables[name] = np.array([getattr(record, name) for record in flat], object)
    variables["remark"] = np.array([record.note for record in flat], object)
    ranks = [variables.pop(key).reshape(shape) for key in RANK_KEYS if key in variables]
    solves = {name: (_SOLVES, values.reshape(shape)) for name, values in variables.items()}
    return solves | ({"rank_ecdf": ((*_SOLVES, "level"), np.stack(ranks, -1))} if ranks else {})


def _rows(
    experiment: Experiment, scenarios: Sequence[Scenario], names: list[str], records: Records
) -> dict[str, Any]:
    def describe(scenario: Scenario, name: str) -> dict[str, Any]:
        place = next((n for n, row in enumerate(scenario.rows) if row.name == name), None)
        row = Row(name) if place is None else scenario.rows[place]
        method = None if place is None else find_method(row.method)
        answers = method and isinstance(method.function, Answers)
        module = method.function.__module__ if method else "workbench"
        plugged = answers or is_plugin(module)
        own = records.get((scenario.name, name), ())
        settings = json.dumps(_settings(row) if method else {}, default=_plain)
        said = " ".join([row.note, *(record.note for record in own)])
        return {
            "row": name,
            "place": _number(place),
            "settings": settings,
            "stand_in": row.stand_in or is_stand_in(said, settings),
            "effort": effort(row),
            "description": _ELSEWHERE if answers else method.description if method else "",
            "outsider": bool(plugged or module.partition(".")[0] not in ("workbench", "baselines")),
            "cap": _number(row.settings.get("max_iter")),
            "note": _note(row, own),
            "family": family(row),
            "swept": row._swept[1] if row._swept else "",
            "swept_value": _number(row._swept[2] if row._swept else None),
            "featured": bool(plugged or name in experiment.featured or not experiment.featured),
            "quoted_rmse": row.quoted.get("rmse", np.nan),
            "quoted_runtime": row.quoted.get("runtime", np.nan),
        }

    cells = [[describe(scenario, name) for name in names] for scenario in scenarios]
    return {
        key: (_SOLVES[:2], [[cell[key] for cell in row] for row in cells]) for key in cells[0][0]
    }


def _note(row: Row, records: Sequence[Record]) -> str:
    # What a method says of every series describes the row; the rest describes one solve.
    said = {record.note for record in records if record.values.get("converged")}
    note = "; ".join(filter(None, [row.note, *(said if len(said) == 1 else ())]))
    if FILTER_ONLY not in note and any(FILTER_ONLY in record.note for record in records):
        return f"{note}; {FILTER_ONLY}".removeprefix("; ")
    return note


def _in_order(scenarios: Sequence[Scenario]) -> list[str]:
    """Every row's name. One that only a later scenario has stands by its neighbours there."""
    names: list[str] = []
    for scenario in scenarios:
        place = next((names.index(r.name) for r in scenario.rows if r.name in names), len(names))
        for row in scenario.rows:
            if row.name not in names:
                names.insert(place, row.name)
            place = names.index(row.name) + 1
    return names


def _draws(scenario: str, row: str, kept: Sequence[Record]) -> dict[str, xr.Dataset]:
    """The group draws/SCENARIO/ROW, since each row has its own numbers of chains and draws."""
    drawn = {n: r.arrays["draws.states"] for n, r in enumerate(kept) if "draws.states" in r.arrays}
    if not drawn:
        return {}
    shape = np.max([draws.shape for draws in drawn.values()], axis=0)
    states = np.full((len(kept), *shape), np.nan, np.result_type(*drawn.values()))
    for example, draws in drawn.items():
        states[(example, *map(slice, draws.shape))] = draws
    thinning = [int(record.arrays.get("draws.thinning", 1)) for record in kept]
    axes = "example", "chain", "draw", "time", "component"
    group = xr.Dataset({"states": (axes, states), "thinning": ("example", thinning)})
    return {f"draws/{scenario}/{group_name(row)}": group}


def _arrays(scenario: str, kept: list[list[Record]]) -> dict[str, xr.Dataset]:
    """The groups paths/SCENARIO and histories/SCENARIO. Short arrays are padded with NaN."""
    names = sorted({name for records in kept for record in records for name in record.arrays})
    groups: dict[str, xr.Dataset] = {}
    for group, kind, axes in (
        ("paths", "", ("time", "component")),
        ("histories", "history", ("iteration",)),
    ):
        own = [name for name in names if name.rpartition(".")[0] == kind]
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
