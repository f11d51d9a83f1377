"""Which rows a run has: the experiment's, other registered methods, and what the user asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from workbench._model.methods import all_methods, find_method
from workbench.harness._spec import Experiment, Row, Scenario


def choose_rows(
    experiment: Experiment,
    methods: Sequence[str] | None,
    settings: Mapping[str, Mapping[str, Any]],
    sweeps: Mapping[str, Mapping[str, Sequence[Any]]],
) -> list[Scenario]:
    """The scenarios, each with its final rows."""
    own = [row for scenario in experiment.scenarios for row in scenario.rows]
    labels = {name for row in own for name in (row.name, family(row))}
    mentioned = {row.method for row in own} | labels | set(experiment.omit)
    others = [name for name in sorted(all_methods()) if name not in labels]
    for name in [*(methods or ()), *settings, *sweeps]:
        if name not in labels and name not in others:
            known = ", ".join(dict.fromkeys([*map(family, own), *others]))
            raise ValueError(f"method {name!r} is unknown; choose from {known}.")
    if methods is not None and not methods:
        raise ValueError("methods is empty; name at least one, or leave it out.")
    asked = {*(methods or ()), *settings, *sweeps}
    added = [Row(name) for name in others if name not in mentioned or name in asked]

    scenarios = []
    for scenario in experiment.scenarios:
        rows = []
        for row in [*scenario.rows, *added]:
            if methods is None or {row.name, family(row)} & set(methods):
                rows += _adjusted(row, settings, sweeps)
        for row in rows:
            split_settings(row.method, {**row.settings, **row.tune})
        scenarios.append(replace(scenario, rows=list({row.name: row for row in rows}.values())))
    return scenarios


def family(row: Row) -> str:
    """The name of the row that a sweep began from."""
    return row._swept[0] if row._swept else row.name


def split_settings(method: str, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The method's own settings, and the changes to the problem."""
    from workbench._model.addresses import is_address

    chosen = find_method(method)
    ordered = dict(sorted(given.items()))
    changes = {k: v for k, v in ordered.items() if is_address(k) and k not in chosen.defaults}
    settings = {k: v for k, v in ordered.items() if k not in changes}
    chosen.check_settings(settings)
    return settings, changes


def _adjusted(
    row: Row,
    settings: Mapping[str, Mapping[str, Any]],
    sweeps: Mapping[str, Mapping[str, Sequence[Any]]],
) -> list[Row]:
    if given := {**settings.get(family(row), {}), **settings.get(row.name, {})}:
        tune = {name: values for name, values in row.tune.items() if name not in given}
        # The row's note and quoted figures describe its own settings.
        note = "with " + ", ".join(f"{name}={value!r}" for name, value in given.items())
        row = replace(row, settings={**row.settings, **given}, tune=tune, note=note, quoted={})
    swept = {**sweeps.get(family(row), {}), **sweeps.get(row.name, {})}
    if not swept:
        return [row]
    if row._swept and row._swept[1] in swept:
        row = replace(row, name=family(row), _swept=None)
    rows = [row]
    for name, values in swept.items():
        rows = [each for start in rows for each in start.sweep(name, values)]
    return rows
