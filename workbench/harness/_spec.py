"""What an experiment is made of, and the registry of experiments."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from workbench._support.discovery import load_entry_points, precedence

if TYPE_CHECKING:
    import numpy as np

    from workbench import Estimate, Problem


@dataclass(frozen=True)
class Row:
    """One line of a table: a method, and how it is run.

    Attributes:
        name: its label, unique within a scenario.
        method: a registered method; by default the one called `name`.
        settings: the method's settings. Keys such as "prior" or "prior.beta" change the problem
            instead, which is how a method gets a stand-in for a prior that it cannot treat.
        tune: setting -> candidates. The combination with the least mean RMSE on the tuning
            series is used; those series are never scored.
        view: which of the simulator's other formulations of the same data to solve.
        prepare: problem -> problem, timed with the solve; for learning parameters. If it returns
            the result of `fit`, the method's estimates are averaged over those parameters.
        note: shown with the table.
        quoted: published figures to show beside the measured ones, as "rmse" and "runtime".
        budgets: on a leaderboard, how many of the method's budgets to run, from the cheapest.
            With 0 it is run once, at its defaults.
        absent: why it is not entered. It is then not run, and the report gives this reason.
        stand_in: marks it as solving another model than the true one. A changed "prior", a view
            or the words "stand-in" in its note or its method's do so too.
    """

    name: str
    method: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    tune: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    view: str = ""
    prepare: Callable[[Problem], Any] | None = None
    note: str = ""
    quoted: Mapping[str, float] = field(default_factory=dict)
    budgets: int | None = None
    absent: str = ""
    stand_in: bool = False
    _rung: int = field(default=0, repr=False)  # its place among its method's budgets
    _swept: tuple[str, str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", self.method or self.name)

    def sweep(self, setting: str, values: Iterable[Any]) -> list[Row]:
        """A row for each value of one setting. The report joins them into a curve."""
        return [
            replace(
                self,
                name=f"{self.name} [{setting}={brief(v)}]",
                settings={**self.settings, setting: v},
                tune={name: found for name, found in self.tune.items() if name != setting},
                quoted={},
                _swept=(self.name, setting, v),
            )
            for v in values
        ]


@dataclass(frozen=True)
class Outcome:
    """What a scenario scores: the problem as it was posed and as the method saw it.

    `reference` is the series' reference posterior, with quantiles and no draws; or None.
    """

    problem: Problem
    solved: Problem
    truth: np.ndarray
    estimate: Estimate
    reference: Estimate | None = None


@dataclass(frozen=True)
class Scenario:
    """A source of series, and the rows that are run on each.

    Attributes:
        name: letters, digits and hyphens. It seeds the series.
        simulate: rng -> (problem, (N, K) truth), optionally followed by {view: problem}.
        rows: registered methods that the experiment does not mention are added to these.
        reference: the row that others are compared with; by default the first.
        floor: the row that no method can beat on average, if there is one.
        score: outcome -> {name: number}, more scores. It may redefine "rmse".
        warm_up: a simulator of smaller series, for compiling on.
        posterior: (problem, rng) -> the reference `Estimate`, from which each row's distances are
            scored. It is not used on a series where it declines or has not converged.
        posterior_file: where `workbench references` keeps those, so that a run need not wait.
        trials, tuning_trials: its own default numbers of series, in place of the experiment's.
        newcomer: (a method's name, its settings' names) -> its row, for methods that are added.
        division, description: on a leaderboard, the heading that it is under, and what it is.
    """

    name: str
    simulate: Callable[[np.random.Generator], tuple[Any, ...]]
    rows: Sequence[Row] = ()
    _: KW_ONLY
    title: str = ""
    reference: str = ""
    floor: str = "grid"
    score: Callable[[Outcome], Mapping[str, float]] | None = None
    warm_up: Callable[[np.random.Generator], tuple[Any, ...]] | None = None
    posterior: Callable[[Problem, np.random.Generator], Estimate] | None = None
    newcomer: Callable[[str, Collection[str]], Row] | None = None
    division: str = ""
    description: str = ""
    posterior_file: str | PathLike[str] | None = None
    trials: int | None = None
    tuning_trials: int | None = None
    _swept: tuple[str, str, Any] | None = field(default=None, repr=False)
    _origin: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        _check_name("scenario", self.name)
        _check_unique(f"scenario {self.name!r} has two rows", [row.name for row in self.rows])

    def sweep(self, parameter: str, values: Iterable[Any]) -> list[Scenario]:
        """A scenario for each value of one of the simulator's keyword arguments.

        They draw the same random numbers. The report plots each score against the value.
        """
        arguments = list(inspect.signature(self.simulate).parameters.values())[1:]
        known = [each.name for each in arguments if each.kind is not each.VAR_POSITIONAL]
        if parameter not in known and all(each.kind is not each.VAR_KEYWORD for each in arguments):
            remedy = f"choose from {', '.join(known)}" if known else "its simulator takes none"
            raise ValueError(f"scenario {self.name!r} has no parameter {parameter!r}; {remedy}.")
        if isinstance(values, str) or not (values := list(values)):
            raise ValueError(f"{self.name}.{parameter} needs a list of values; give at least one.")
        return [
            replace(
                self,
                name=f"{self.name}-{parameter}-" + re.sub(r"[^\w-]", "_", brief(value)),
                simulate=partial(self.simulate, **{parameter: value}),
                rows=[replace(row, quoted={}) for row in self.rows],
                title=f"{self.title or self.name}, {parameter} = {brief(value)}",
                _swept=(self.name, parameter, value),
                _origin=self._origin or self.name,
            )
            for value in values
        ]


@dataclass(frozen=True)
class Experiment:
    """Scenarios that are reported together.

    Attributes:
        title, description: the heading of the report, and the paragraph below it.
        trials, tuning_trials: the default numbers of scored and of tuning series.
        omit: registered methods that are left out unless they are asked for.
        columns: score -> heading, for the scores to show in the tables.
        featured: the rows to draw in the sample-path figure, besides plug-ins.
        kept: how many trials have their paths and histories stored.
        unit: the unit of the states, and so of the RMSE.
        extras: functions of the results that return `report.table`, `report.curves` or
            `report.images`, or None. Their keyword-only parameters are the experiment's options.
        waits: seconds for a series. They make it a leaderboard, which runs each method at each of
            its budgets, and reports who leads within each wait.
        patience: seconds for a series. A row that takes well over this is stopped, and its larger
            budgets are not run, unless the run names its `methods`.
        labels: row -> the name that a leaderboard prints for it.
        stored: results of a whole run. A run of some `methods` is placed among them.
    """

    name: str
    scenarios: Sequence[Scenario]
    _: KW_ONLY
    title: str = ""
    description: str = ""
    trials: int = 50
    tuning_trials: int = 200
    omit: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    featured: Sequence[str] = ()
    kept: int = 3
    unit: str = "state units"
    extras: Sequence[Callable[..., Any]] = ()
    waits: Sequence[float] = ()
    patience: float | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    stored: str | PathLike[str] | None = None
    _home: str = field(default="", repr=False, compare=False)  # the module that registered it

    def __post_init__(self) -> None:
        _check_name("experiment", self.name)
        if not self.scenarios:
            raise ValueError(f"experiment {self.name!r} has no scenarios; give at least one.")
        names = [scenario.name for scenario in self.scenarios]
        _check_unique(f"experiment {self.name!r} has two scenarios", names)


def brief(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _check_name(kind: str, name: str) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w-]*", name)):
        raise ValueError(f"{kind} name is {name!r}; use letters, digits and hyphens.")


def _check_unique(fault: str, names: list[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"{fault} called {max(names, key=names.count)!r}; rename one.")


_EXPERIMENTS: dict[str, Experiment] = {}


def register(experiment: Experiment) -> Experiment:
    """Offer an experiment to `workbench run`, in place of any earlier one of its name.

    A built-in experiment never takes the place of a user's.
    """
    name = experiment.name
    home = sys._getframe(1).f_globals.get("__name__", "")
    object.__setattr__(experiment, "_home", home)
    old = _EXPERIMENTS.get(name)
    if old is None or precedence(name, home) >= precedence(name, old._home):
        _EXPERIMENTS[name] = experiment
    return experiment


def all_experiments() -> dict[str, Experiment]:
    load_entry_points("workbench.experiments")
    return dict(_EXPERIMENTS)


def find_experiment(given: str | Experiment) -> Experiment:
    if not isinstance(given, str):
        return given
    known = all_experiments()
    if given not in known:
        choices = ", ".join(sorted(known))
        raise ValueError(f"experiment {given!r} is unknown; choose from {choices}.")
    return known[given]
