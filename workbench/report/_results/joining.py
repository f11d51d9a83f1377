"""The datasets of rows that come from several runs."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from workbench.report._results.rows import ROW, UNLISTED, Results, group_name, tidy
from workbench.report._results.storage import group_of

Key = tuple[str, str]  # a scenario and a row


@dataclass(frozen=True, eq=False)
class Run:
    """One set of results, with its tidy root."""

    name: str
    results: Results
    root: xr.Dataset

    def rows(self) -> list[Key]:
        scenarios, rows = np.nonzero((self.root.left_out.values != UNLISTED).any(axis=-1))
        names = self.root.scenario.values[scenarios], self.root.method.values[rows]
        return [(str(scenario), str(row)) for scenario, row in zip(*names, strict=True)]

    def cell(self, key: Key) -> xr.Dataset:
        return self.root.sel(dict(zip(ROW, key, strict=True)))


def joined_root(
    runs: list[Run], sources: dict[Key, tuple[Run, str]], names: list[str]
) -> xr.Dataset:
    """`sources` maps (scenario, name) to the run that has the row, and its name there."""
    entered = {scenario for scenario, _ in sources}
    homes: dict[str, Run] = {}
    for run in runs:
        homes |= {str(s): run for s in run.root.scenario.values if s in entered - homes.keys()}
    scenarios = list(homes)
    root = xr.Dataset(coords={"scenario": scenarios, "method": names, "trial": runs[0].root.trial})
    moves = [
        (run, _place(run.root, (key[0], row)), _place(root, key))
        for key, (run, row) in sources.items()
    ]
    models = {name: v for run in reversed(runs) for name, v in run.root.data_vars.items()}
    for name, model in models.items():
        if model.dims == ("scenario",):
            root[name] = "scenario", [homes[s].root[name].sel(scenario=s).item() for s in scenarios]
        elif model.dims[:2] == ROW:
            kind = float if model.dtype.kind in "iuf" else object
            values = np.full((len(scenarios), len(names), *model.shape[2:]), np.nan, kind)
            for run, there, here in moves:
                if name in run.root:
                    values[here] = run.root[name].values[there]
            root[name] = model.dims, values, model.attrs
            root = root.assign_coords({axis: model[axis] for axis in model.dims[3:]})
    for run, _, here in moves:
        # An earlier run's rows come first in the choice of a reference.
        root["place"].values[here] += sum(r.root.sizes["method"] for r in runs[: runs.index(run)])
    root = tidy(root).drop_encoding()
    settings: dict[str, dict[str, Any]] = {scenario: {} for scenario in scenarios}
    for key in sources:
        settings[key[0]][key[1]] = json.loads(root.settings.values[_place(root, key)])
    return root.assign_attrs(_attributes(runs), settings=json.dumps(settings))


def _place(root: xr.Dataset, key: Key) -> tuple[Any, ...]:
    return tuple(root.get_index(axis).get_loc(name) for axis, name in zip(ROW, key, strict=True))


def _attributes(runs: list[Run]) -> dict[str, Any]:
    attrs = dict(runs[0].root.attrs) | {"merged": ", ".join(run.name for run in runs)}
    for name in ("seed", "commit", "processor", "jobs", "timeout"):
        if len(found := dict.fromkeys(str(run.root.attrs.get(name, "")) for run in runs)) > 1:
            attrs[name] = "; ".join(found)
    for name in ("columns", "versions"):
        listed = [json.loads(run.root.attrs.get(name, "{}")) for run in runs]
        keys = dict.fromkeys(key for each in listed for key in each)
        joined = {k: "; ".join(dict.fromkeys(str(e[k]) for e in listed if k in e)) for k in keys}
        attrs[name] = json.dumps(joined)
    return attrs | {"debug": 1} if any(run.root.attrs.get("debug") for run in runs) else attrs


def joined_arrays(
    scenario: str, sources: dict[str, tuple[Run, str]], names: list[str], trials: int
) -> dict[str, xr.Dataset]:
    groups = {}
    for kind in ("paths", "histories"):
        rows = []
        for name, (run, row) in sources.items():
            if (stored := group_of(run.results, f"{kind}/{scenario}")) is not None:
                own = stored.sel({"method": [row]}).isel(example=slice(trials))
                counted = {axis: np.arange(size) for axis, size in own.sizes.items()}
                own = own.drop_vars(list(own.coords)).assign_coords(counted | {"method": [name]})
                rows.append(own)
        if rows:
            joined = xr.concat(rows, "method", data_vars="all", join="outer")
            joined = joined.reindex({"method": names})
            if "truth" in joined:
                joined["truth"] = joined.truth.reduce(np.fmax.reduce, "method")
            groups[f"{kind}/{scenario}"] = joined.drop_vars(list(joined.coords)).drop_encoding()
    for name, (run, row) in sources.items():
        if (draws := group_of(run.results, f"draws/{scenario}/{group_name(row)}")) is not None:
            own = draws.drop_vars(list(draws.coords)).isel(example=slice(trials))
            groups[f"draws/{scenario}/{group_name(name)}"] = own.drop_encoding()
    return groups
