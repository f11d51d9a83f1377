"""Which rows a run has: the experiment's, other registered methods, and what the user asks for."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

from workbench._model.methods import DISPLACED, LATECOMERS, all_methods, find_method
from workbench._support.discovery import precedence
from workbench._support.errors import Declined
from workbench.harness._job import WARM_UP, generator
from workbench.harness._planning.scenarios import Sweeps, check_scenario, labels, origin
from workbench.harness._spec import Experiment, Row, Scenario, brief


def choose_rows(
    experiment: Experiment,
    methods: Sequence[str] | None,
    settings: Mapping[str, Mapping[str, Any]],
    sweeps: Sweeps,
    tune: Sweeps | None = None,
) -> list[Scenario]:
    """The scenarios, each with its final rows. A mapping's keys are ROW or SCENARIO:ROW."""
    own = [row for scenario in experiment.scenarios for row in scenario.rows]
    names = {name for row in own for name in (row.name, family(row))}
    mentioned = {row.method for row in own} | names | set(experiment.omit)
    others = [name for name in sorted(all_methods()) if name not in names]
    wishes = _Wishes(settings, sweeps, tune or {})
    asked = list(methods or ())
    for key in (*settings, *sweeps, *(tune or ())):
        if ":" in key and key not in (*names, *others):
            scenario_name, _, key = key.partition(":")
            check_scenario(scenario_name, experiment.scenarios)
        asked.append(key)
    for name in asked:
        if name not in names and name not in others:
            known = ", ".join(dict.fromkeys([*map(family, own), *others]))
            raise ValueError(f"method {name!r} is unknown; choose from {known}.")
    if methods is not None and not methods:
        raise ValueError("methods is empty; name at least one, or leave it out.")
    added = [name for name in others if name in asked or (name not in mentioned and _joins(name))]

    scenarios = []
    for scenario in experiment.scenarios:
        rows = []
        for row in [*scenario.rows, *(_newcomer(scenario, name) for name in added)]:
            if methods is None or {row.name, family(row)} & set(methods):
                rows += wishes.apply(scenario, row)
        if experiment.waits:
            series = wishes.example(scenario)
            size = math.prod(series[0].shape) if series else 0
            if reason := wishes.unavailable.get(scenario.name):
                warnings.warn(f"{scenario.name} is left out: {reason}", stacklevel=4)
                rows = [replace(row, absent=reason) for row in rows]
            rows = [each for row in rows for each in _at_each_budget(row, size)]
        for row in rows:
            split_settings(row.method, {**row.settings, **row.tune})
        scenarios.append(replace(scenario, rows=list({row.name: row for row in rows}.values())))
    wishes.account()
    return scenarios


def _newcomer(scenario: Scenario, name: str) -> Row:
    return scenario.newcomer(name, find_method(name).defaults) if scenario.newcomer else Row(name)


def _at_each_budget(row: Row, size: int) -> list[Row]:
    """A row for each of the method's budgets, on problems of `size` unknowns.

    What the row sets or tunes itself is left as it is.
    """
    method = find_method(row.method)
    first = next(iter(method.budget), None)
    own = {**row.settings, **row.tune}
    if first is not None and (row.budgets == 0 or first in own):
        return [row]
    rows: list[Row] = []
    for rung, each in enumerate(row.sweep(first, method.budget[first]) if first else [row]):
        settings = {key: values[rung] for key, values in method.budget.items()}
        if first and settings[first] is None:  # as "fis", before "fis [draws=2000]"
            each = replace(each, name=row.name)
        if any(each.name == earlier.name for earlier in rows):
            named = ", ".join(f"{key}={brief(value)}" for key, value in settings.items())
            each = replace(each, name=f"{row.name} [{named}]")
        if len(method.sizes) and size > method.sizes[rung] and not row.absent:
            limit = f"it is run on up to {method.sizes[rung]:,.0f} unknowns, not {size:,}"
            each = replace(each, absent=limit)
        rows.append(replace(each, settings=settings | dict(each.settings), _rung=rung))
    return rows[: row.budgets or None]


def effort(row: Row) -> float:
    """The row's swept value, signed to rise with its budget; NaN if the order listed must tell.

    The method's own budgets give the direction. Without them, a larger count is the more work.
    """
    _, setting, value = row._swept or ("", "", None)
    if not isinstance(value, Real):
        return math.nan
    ladder = [v for v in find_method(row.method).budget.get(setting, ()) if isinstance(v, Real)]
    signs = {1 if low < high else -1 for low, high in pairwise(ladder) if low != high}
    if not signs and isinstance(value, Integral):
        signs = {1}
    return signs.pop() * float(value) if len(signs) == 1 else math.nan


def _joins(name: str) -> bool:
    """Whether a method enters an experiment that does not mention it."""
    if name in LATECOMERS:  # only if it is a user's
        return precedence(name, find_method(name).function.__module__) > 0
    return not name.endswith(DISPLACED)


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


class _Wishes:
    """The user's settings, sweeps and candidates.

    A parameter of the problem is changed in those scenarios whose problem has it: "prior.beta"
    means the row's l1 prior, and nothing where its prior is Gaussian.
    """

    def __init__(self, *kinds: Mapping[str, Mapping[str, Any]]) -> None:
        self._kinds = kinds
        self._examples: dict[str, tuple[Any, ...] | None] = {}
        self.unavailable: dict[str, str] = {}  # scenario -> why its simulator declines
        self._used: set[str] = set()
        self._applied: set[str] = set()
        self._skipped: dict[str, dict[str, str]] = defaultdict(dict)

    def apply(self, scenario: Scenario, row: Row) -> list[Row]:
        # From the general to the particular, so that the particular wins.
        rows = list(dict.fromkeys([family(row), row.name]))
        keys = rows + [f"{label}:{name}" for label in sorted(labels(scenario)) for name in rows]
        given, swept, tuned = wishes = [
            {name: value for key in keys for name, value in kind.get(key, {}).items()}
            for kind in self._kinds
        ]
        self._used.update(keys)
        if not any(wishes):
            return [row]
        options = {name: [value] for name, value in given.items()}
        for name, values in (swept | tuned).items():
            if isinstance(values, str) or not len(values):
                raise ValueError(f"{row.name}.{name} needs a list of values; give at least one.")
            options[name] = list(values)
        if both := swept.keys() & tuned.keys():
            raise ValueError(f"{row.name}.{min(both)} is both swept and tuned; choose one.")
        lacking = self._lacking(scenario, row, options)
        for name in options:
            if name in lacking:
                self._skipped[f"{family(row)}.{name}"][scenario.name] = lacking[name]
            else:
                self._applied.add(f"{family(row)}.{name}")
        given, swept, tuned = (_without(kind, lacking) for kind in wishes)
        row = replace(
            row, settings=_without(row.settings, lacking), tune=_without(row.tune, lacking)
        )
        if given or tuned:
            # The row's note and quoted figures describe its own settings.
            note = ", ".join(f"{name}={value!r}" for name, value in given.items())
            row = replace(
                row,
                settings={**row.settings, **given},
                tune=_without(row.tune, given) | tuned,
                note=note and f"with {note}",
                quoted={},
            )
        if row._swept and row._swept[1] in swept:
            row = replace(row, name=family(row), _swept=None)
        found = [row]
        for name, values in swept.items():
            found = [each for start in found for each in start.sweep(name, values)]
        return found

    def account(self) -> None:
        """Refuse a wish that changed nothing, and tell of one that changed only some scenarios."""
        for wish, reasons in self._skipped.items():
            if wish not in self._applied:
                raise ValueError(f"{wish} fits no scenario: {next(iter(reasons.values()))}")
            places = ", ".join(reasons)
            warnings.warn(f"{wish} is left out of {places}, which lacks it.", stacklevel=4)
        for key in {key for kind in self._kinds for key in kind} - self._used:
            warnings.warn(f"{key} is not run, so its settings change nothing.", stacklevel=4)

    def _lacking(
        self, scenario: Scenario, row: Row, options: Mapping[str, list[Any]]
    ) -> dict[str, str]:
        """Why, for each parameter that the row's problem has not. A bad value is refused."""
        from workbench._model.addresses import FIELDS, changed, expand

        changes = split_settings(row.method, options)[1]
        if not changes or (series := self.example(scenario)) is None:
            return {}
        own = split_settings(row.method, {**row.settings, **row.tune})[1]
        fields = {name: row.settings[name] for name in FIELDS if name in own.keys() & row.settings}
        fields |= {name: values[0] for name, values in changes.items() if name in FIELDS}
        problem = series[2][row.view] if row.view else series[0]
        lacking = {}

        def tried(name: str, value: Any) -> Any:
            try:
                return changed(problem, {name: value})
            except (TypeError, ValueError) as error:
                raise ValueError(f"{row.name}.{name} in {scenario.name}: {error}") from error

        for name, value in fields.items():
            problem = tried(name, value)
        for name in {**own, **changes}:
            try:
                expand(problem, name)
            except ValueError as error:
                lacking[name] = str(error)
        for name, values in _without(changes, lacking).items():
            for value in values:
                tried(name, value)
        return lacking

    def example(self, scenario: Scenario) -> tuple[Any, ...] | None:
        """A series that shows the form of the scenario's problems, if one can be made."""
        if scenario.name not in self._examples:
            rng = generator(0, WARM_UP, origin(scenario))
            try:
                self._examples[scenario.name] = scenario.simulate(rng)
            except Exception as error:  # the trials will show it
                self._examples[scenario.name] = None
                if isinstance(error, Declined):
                    self.unavailable[scenario.name] = str(error)
        return self._examples[scenario.name]


def _without(values: Mapping[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}
