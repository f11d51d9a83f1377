"""Several runs as one set of results, with rows chosen and renamed."""

import json
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from workbench.report._results.joining import Key, Run, joined_arrays, joined_root
from workbench.report._results.rows import Results, renamed, tidy
from workbench.report._results.statistics import main_score
from workbench.report._results.storage import group_of, open_results
from workbench.report._text.tables import machines


def merge(
    runs: Sequence[Results | str | PathLike[str]] | Results | str | PathLike[str],
    methods: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
) -> xr.DataTree:
    """The rows of one or more runs, given as results or as folders, in one set of results.

    A scenario must have the same series in every run that has it, and only the trials that all
    runs have are kept. A row that a later run repeats with the same settings and scores is taken
    once; if it differs, it is kept as "ROW (FOLDER)". An experiment's own exhibits and its record
    of tuning describe the rows as they ran, so they are kept only if those are unchanged.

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
    groups = {"/": joined_root(opened, sources, names)}
    for scenario in groups["/"].scenario.values:
        own = {name: source for (s, name), source in sources.items() if s == scenario}
        groups |= joined_arrays(scenario, own, names, opened[0].root.sizes["trial"])
        for run in reversed(opened):
            if (sample := group_of(run.results, f"samples/{scenario}")) is not None:
                groups[f"samples/{scenario}"] = sample.drop_vars(sample.coords).drop_encoding()
    first = opened[0].results
    unchanged = set(sources) == set(opened[0].rows()) and not labels
    if unchanged and isinstance(first, xr.DataTree):
        for node in first.subtree:
            if node.path.startswith(("/tuning", "/extras/")):
                groups[node.path] = node.to_dataset(inherit=False).drop_encoding()
    elif any(group_of(run.results, "extras") is not None for run in opened):
        warnings.warn(
            "The experiment's own exhibits are left out, as they describe the rows as they ran.",
            stacklevel=2,
        )
    if len(used := machines(groups["/"])) > 1:
        warnings.warn(
            f"The times come from {len(used)} machines ({'; '.join(used)}); "
            "compare the errors only.",
            stacklevel=2,
        )
    return xr.DataTree.from_dict(groups)


def _opened(given: list[Any]) -> list[Run]:
    if not given:
        raise ValueError("runs is empty; give at least one folder or set of results.")
    runs: list[Run] = []
    for number, each in enumerate(given, 1):
        name = f"run {number}"
        if isinstance(each, str | PathLike):
            path = Path(each).resolve()
            folder = path.parent.name if path.name == "results.nc" else path.name
            name = name if folder in [run.name for run in runs] else folder
            each = open_results(each)
        runs.append(Run(name, each, tidy(each)))
    counts = [run.root.sizes["trial"] for run in runs]
    if len(set(counts)) > 1:
        listed = " and ".join(map(str, counts))
        warnings.warn(
            f"The runs have {listed} series; the first {min(counts)} are used.", stacklevel=3
        )
    return [Run(r.name, r.results, r.root.isel(trial=slice(min(counts)))) for r in runs]


def _require_same_series(first: Run, second: Run) -> None:
    seeds = [run.root.attrs.get("seed") for run in (first, second)]
    for scenario in {s for s, _ in first.rows()} & {s for s, _ in second.rows()}:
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


def _marks(run: Run, scenario: str) -> list[np.ndarray]:
    """What tells series apart: the check of each, and the truths that are stored."""
    scene = run.root.sel(scenario=scenario)
    paths = group_of(run.results, f"paths/{scenario}")
    return [
        np.fmax.reduce(scene.series_check.values) if "series_check" in scene else np.empty(0),
        np.empty(0) if paths is None else paths.truth.values,
    ]


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two arrays are equal as far as both go, where both are known."""
    if not (count := min(len(first), len(second))):
        return True
    shared = tuple(map(slice, (count, *np.minimum(first.shape[1:], second.shape[1:]))))
    first, second = first[shared], second[shared]
    known = ~np.isnan(first + second)
    scale = np.abs(first[known]).max(initial=0)
    return np.allclose(first[known], second[known], rtol=0, atol=1e-9 * scale)


def _distinct(runs: list[Run]) -> dict[Key, tuple[Run, str]]:
    """(scenario, name) -> the run that has the row, and its name there."""
    sources: dict[Key, tuple[Run, str]] = {}
    for run in runs:
        keys = run.rows()
        differing = {
            key[1] for key in keys if key in sources and not _same(sources[key][0], run, key)
        }
        for scenario, row in keys:
            name = f"{row} ({run.name})" if row in differing else row
            sources.setdefault((scenario, name), (run, row))
    return sources


def _same(first: Run, second: Run, key: Key) -> bool:
    one, other = first.cell(key), second.cell(key)
    settings = [json.loads(cell.settings.item()) for cell in (one, other)]
    # A later release may have added a setting.
    alike = all(settings[1].get(name, value) == value for name, value in settings[0].items())
    scores = [cell[main_score(cell)].values for cell in (one, other)]
    return alike and np.allclose(scores[0], scores[1], rtol=1e-6, atol=0, equal_nan=True)


def _chosen(
    sources: dict[Key, tuple[Run, str]], methods: Sequence[str] | None, labels: Mapping[str, str]
) -> dict[Key, tuple[Run, str]]:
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
