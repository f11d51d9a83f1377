"""From an experiment and what the user asks of it, to the scenarios and rows that are run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from workbench._model.methods import DISPLACED, all_methods
from workbench._support.discovery import OUTSIDER, precedence
from workbench.harness._planning.answers import register_answers
from workbench.harness._planning.limits import check_solves
from workbench.harness._planning.rows import choose_rows, family
from workbench.harness._planning.scenarios import EVERY, Sweeps, choose_scenarios, labels
from workbench.harness._plugins import listed
from workbench.harness._spec import Experiment, Row, Scenario


def plan(
    experiment: Experiment,
    seed: int,
    scenarios: Sequence[str] | None,
    methods: Sequence[str] | None,
    settings: Mapping[str, Mapping[str, Any]],
    sweeps: Sweeps,
    tune: Sweeps,
    answers: Mapping[str, str | PathLike[str]],
) -> Experiment:
    """The experiment as it will be run. The arguments are those of `run`."""
    experiment = _with_our_methods(experiment)
    rows = {name for s in experiment.scenarios for r in s.rows for name in (r.name, family(r))}
    places = {EVERY}.union(*map(labels, experiment.scenarios)) - rows - all_methods().keys()
    of_scenarios = {key: values for key, values in sweeps.items() if key in places}
    of_rows = {key: values for key, values in sweeps.items() if key not in places}
    chosen = choose_scenarios(experiment, scenarios, of_scenarios)
    # A row of a scenario that is left out is not thereby a newcomer to the others.
    omit = [*experiment.omit, *rows, *(r.method for s in experiment.scenarios for r in s.rows)]
    experiment = replace(experiment, omit=omit)

    picked = None if methods is None else [m for m in listed(methods) if m not in answers]
    if methods and not picked:
        chosen = [replace(scenario, rows=[]) for scenario in chosen]
    else:
        chosen = choose_rows(replace(experiment, scenarios=chosen), picked, settings, of_rows, tune)
    for name, file in answers.items():
        known = [*experiment.scenarios, *chosen]
        answered = register_answers(name, file, known, seed)
        if not any(scenario.name in answered for scenario in chosen):
            raise ValueError(f"{file} answers only {', '.join(answered)}; run that scenario.")
        chosen = [
            replace(s, rows=[*s.rows, Row(name)]) if s.name in answered else s for s in chosen
        ]

    check_solves(sum(_solves(scenario, row) for scenario in chosen for row in scenario.rows))
    return replace(experiment, scenarios=chosen)


def _solves(scenario: Scenario, row: Row) -> int:
    candidates = math.prod(map(len, row.tune.values())) if row.tune else 0
    return (scenario.trials or 0) + candidates * (scenario.tuning_trials or 0)


def _with_our_methods(experiment: Experiment) -> Experiment:
    """A built-in experiment means the built-in method, where a user's has taken its name."""
    taken = [name.removesuffix(DISPLACED) for name in all_methods() if name.endswith(DISPLACED)]
    if not taken or precedence(experiment.name, experiment._home) == OUTSIDER:
        return experiment

    def ours(name: str) -> str:
        return name + (DISPLACED if name in taken else "")

    scenarios = [
        replace(s, rows=[replace(r, name=ours(r.name), method=ours(r.method)) for r in s.rows])
        for s in experiment.scenarios
    ]
    printed = {ours(name): text for name, text in experiment.labels.items()}
    omit = list(set(experiment.omit) - set(taken))
    return replace(experiment, scenarios=scenarios, omit=omit, labels=printed)
