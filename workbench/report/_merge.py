"""Several runs as one set of results, with rows chosen and renamed."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from workbench.report._rows import ABSENT, ROW, Results, group_name, require_known, tidy
from workbench.report._statistics import main_score
from workbench.report._storage import group_of, open_results

Key = tuple[str, str]  # a scenario and a row


@dataclass(frozen=True)
class _Run:
    name: str
    results: Results
    root: xr.Dataset

    def keys(self) -> list[Key]:
        scenarios, rows = np.nonzero((self.root.reason.values != ABSENT).any(axis=-1))
        names = self.root.scenario.values[scenarios], self.root.method.values[rows]
        return [(str(scenario), str(row)) for scenario, row in zip(*names, strict=True)]

    def cell(self, key: Key) -> xr.Dataset:
        return self.root.sel(dict(zip(ROW, key, strict=True)))


def merge(
    runs: Sequence[Results | str | PathLike[str]] | Results | str | PathLike[str],
    methods: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> xr.DataTree:
    """The rows of one or more runs, given as results or as folders, in one set of results.

    A scenario must have the same series in every run that has it, and only the trials that all
    runs have are kept. A row that a later run repeats with the same settings and scores is taken
    once; if it differs, it is kept as "ROW (FOLDER)". An experiment's own exhibits describe the
    rows as they ran, so they are kept only if those are unchanged.

    Args:
        methods: the rows to keep, in order. A swept row's name stands for all its values.
        labels: old name -> new name.
    """
    single = isinstance(runs, str | PathLike | xr.Dataset | xr.DataTree)
    opened = _opened([runs] if single else list(runs))  # type: ignore[list-item, arg-type]
    for place, run in enumerate(opened):
        for earlier in opened[:place]:
            _require_same_series(earlier, run)
    sources = _chosen(_distinct(opened), methods, labels or {})
    names = list(dict.fromkeys(name for _, name in sources))
    groups = {"/": _root(opened, sources, names)}
    for scenario in groups["/"].scenario.values:
        own = {name: source for (s, name), source in sources.items() if s == scenario}
        groups |= _arrays(scenario, own, names, opened[0].root.sizes["trial"])
    first = opened[0].results
    unchanged = set(sources) == set(opened[0].keys()) and not labels
    if isinstance(first, xr.DataTree):
        for node in first.subtree:
            if node.path == "/tuning" or (unchanged and node.path.startswith("/extras/")):
                groups[node.path] = node.to_dataset(inherit=False).drop_encoding()
    if len(used := set(groups["/"].machine.values.flat) - {""}) > 1:
        warnings.warn(
            f"The times come from {len(used)} machines ({'; '.join(sorted(used))}); "
            "compare the errors only.",
            stacklevel=2,
        )
    return xr.DataTree.from_dict(groups)


def _opened(given: list[Any]) -> list[_Run]:
    if not given:
        raise ValueError("runs is empty; give at least one folder or set of results.")
    runs: list[_Run] = []
    for number, each in enumerate(given, 1):
        name = f"run {number}"
        if isinstance(each, str | PathLike):
            path = Path(each).resolve()
            folder = path.parent.name if path.name == "results.nc" else path.name
            name = name if folder in [run.name for run in runs] else folder
            each = open_results(each)
        runs.append(_Run(name, each, tidy(each)))
    counts = [run.root.sizes["trial"] for run in runs]
    if len(set(counts)) > 1:
        listed = " and ".join(map(str, counts))
        warnings.warn(
            f"The runs have {listed} series; the first {min(counts)} are used.", stacklevel=3
        )
    return [_Run(r.name, r.results, r.root.isel(trial=slice(min(counts)))) for r in runs]


def _require_same_series(first: _Run, second: _Run) -> None:
    seeds = [run.root.attrs.get("seed") for run in (first, second)]
    for scenario in {s for s, _ in first.keys()} & {s for s, _ in second.keys()}:  # noqa: SIM118
        marks = zip(_marks(first, scenario), _marks(second, scenario), strict=True)
        if seeds[0] != seeds[1]:
            cause = f"their seeds are {seeds[0]} and {seeds[1]}"
        elif not all(_agree(one, other) for one, other in marks):
            cause = "the scenario's simulator or its parameters differ"
        else:
            continue
        raise ValueError(
            f"{first.name} and {second.name} ran {scenario!r} on different series, as {cause}; "
            "rows can be compared only on the same ones."
        )


def _marks(run: _Run, scenario: str) -> list[np.ndarray]:
    """What tells series apart: the check of each, and the truths that are stored."""
    scene, paths = run.root.sel(scenario=scenario), group_of(run.results, f"paths/{scenario}")
    return [
        np.fmax.reduce(scene.series_check.values) if "series_check" in scene else np.empty(0),
        np.empty(0) if paths is None else paths.truth.values,
    ]


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """As far as both go, where both are known."""
    if not (count := min(len(first), len(second))):
        return True
    shared = tuple(map(slice, (count, *np.minimum(first.shape[1:], second.shape[1:]))))
    first, second = first[shared], second[shared]
    known = ~np.isnan(first + second)
    scale = np.abs(first[known]).max(initial=0)
    return np.allclose(first[known], second[known], rtol=0, atol=1e-9 * scale)


def _distinct(runs: list[_Run]) -> dict[Key, tuple[_Run, str]]:
    """(scenario, name) -> the run that has the row, and its name there."""
    sources: dict[Key, tuple[_Run, str]] = {}
    for run in runs:
        keys = run.keys()
        differing = {
            key[1] for key in keys if key in sources and not _same(sources[key][0], run, key)
        }
        for scenario, row in keys:
            name = f"{row} ({run.name})" if row in differing else row
            sources.setdefault((scenario, name), (run, row))
    return sources


def _same(first: _Run, second: _Run, key: Key) -> bool:
    one, other = first.cell(key), second.cell(key)
    settings = [json.loads(cell.settings.item()) for cell in (one, other)]
    # A later release may have added a setting.
    alike = all(settings[1].get(name, value) == value for name, value in settings[0].items())
    scores = [cell[main_score(cell)].values for cell in (one, other)]
    return alike and np.allclose(scores[0], scores[1], rtol=1e-6, atol=0, equal_nan=True)


def _chosen(
    sources: dict[Key, tuple[_Run, str]], methods: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[Key, tuple[_Run, str]]:
    families = {}
    for (scenario, name), (run, row) in sources.items():
        cell = run.cell((scenario, row))
        families[name] = cell.family.item() if cell.swept.item() else name
    names = renamed(families, methods, labels)
    return {
        (scenario, new): source
        for old, new in names.items()
        for (scenario, name), source in sources.items()
        if name == old
    }


def renamed(
    families: Mapping[str, str], methods: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[str, str]:
    """Old name -> new name of the chosen rows, in order, given each row's sweep or own name."""
    asked = [methods] if isinstance(methods, str) else methods
    if asked is not None and not len(asked):
        raise ValueError("methods is empty; name at least one, or leave it out.")
    known = dict.fromkeys(name for pair in families.items() for name in pair[::-1])
    require_known("method", [*(() if asked is None else asked), *labels], known)
    names = {}
    for wanted in families if asked is None else asked:
        for name, family in families.items():
            if wanted == name or (asked is not None and wanted == family):
                names[name] = labels.get(name, name.replace(family, labels.get(family, family), 1))
    new = list(names.values())
    for name in new:
        if new.count(name) > 1 or not name.strip():
            raise ValueError(
                f"labels would leave {new.count(name)} row(s) called {name!r}; "
                "give each a name of its own."
            )
    return names


def _root(runs: list[_Run], sources: dict[Key, tuple[_Run, str]], names: list[str]) -> xr.Dataset:
    entered = {scenario for scenario, _ in sources}
    homes = {s: run for run in reversed(runs) for s in run.root.scenario.values}
    scenarios = list(
        dict.fromkeys(str(s) for r in runs for s in r.root.scenario.values if s in entered)
    )
    root = xr.Dataset(coords={"scenario": scenarios, "method": names, "trial": runs[0].root.trial})
    models = {name: v for run in reversed(runs) for name, v in run.root.data_vars.items()}
    for name, model in models.items():
        if model.dims == ("scenario",):
            root[name] = "scenario", [homes[s].root[name].sel(scenario=s).item() for s in scenarios]
        elif model.dims[:2] == ROW:
            kind = float if model.dtype.kind in "iuf" else object
            values = np.full((len(scenarios), len(names), *model.shape[2:]), np.nan, kind)
            for (scenario, new), (run, row) in sources.items():
                if name in run.root:
                    at = (
                        run.root.get_index("scenario").get_loc(scenario),
                        run.root.get_index("method").get_loc(row),
                    )
                    values[scenarios.index(scenario), names.index(new)] = run.root[name].values[at]
            root[name] = model.dims, values, model.attrs
            root = root.assign_coords({axis: model[axis] for axis in model.dims[3:]})
    for (scenario, new), (run, _) in sources.items():
        # The first run's rows keep their precedence as the reference.
        root["place"].values[scenarios.index(scenario), names.index(new)] += 10_000 * [
            r is run for r in runs
        ].index(True)
    root.attrs = _attributes(runs)
    root = tidy(root).drop_encoding()
    root.attrs["settings"] = json.dumps(
        {
            scenario: {
                n: json.loads(s)
                for n, s in zip(names, row, strict=True)
                if (scenario, n) in sources
            }
            for scenario, row in zip(scenarios, root.settings.values, strict=True)
        }
    )
    return root


def _attributes(runs: list[_Run]) -> dict[str, Any]:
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


def _arrays(
    scenario: str, sources: dict[str, tuple[_Run, str]], names: list[str], trials: int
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
            joined = xr.concat(rows, "method", data_vars="all", join="outer").reindex(
                {"method": names}
            )
            if "truth" in joined:
                joined["truth"] = joined.truth.reduce(np.fmax.reduce, "method")
            groups[f"{kind}/{scenario}"] = joined.drop_vars(list(joined.coords)).drop_encoding()
    for name, (run, row) in sources.items():
        if (draws := group_of(run.results, f"draws/{scenario}/{group_name(row)}")) is not None:
            own = draws.drop_vars(list(draws.coords)).isel(example=slice(trials))
            groups[f"draws/{scenario}/{group_name(name)}"] = own.drop_encoding()
    return groups
