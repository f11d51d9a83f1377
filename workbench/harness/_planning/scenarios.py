"""Which scenarios a run has: those that are asked for, each swept if that is asked for too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from workbench._support import checks
from workbench.harness._job import SCORED
from workbench.harness._plugins import listed
from workbench.harness._spec import Experiment, Scenario

EVERY = "*"
Sweeps = Mapping[str, Mapping[str, Sequence[Any]]]


def with_counts(experiment: Experiment, trials: int | None, tuning: int | None) -> Experiment:
    """Each scenario with its numbers of series: those given, its own, or the experiment's."""

    def count(name: str, *choices: int | None) -> int:
        return checks.whole(name, next(each for each in choices if each is not None))

    scenarios = [
        replace(
            s,
            trials=count("trials", trials, s.trials, experiment.trials),
            tuning_trials=count("tuning_trials", tuning, s.tuning_trials, experiment.tuning_trials),
        )
        for s in experiment.scenarios
    ]
    return replace(experiment, scenarios=scenarios)


def choose_scenarios(
    experiment: Experiment, names: Sequence[str] | None, sweeps: Sweeps
) -> list[Scenario]:
    """`sweeps` maps a scenario, or `EVERY`, to {parameter of its simulator: values}."""
    names = None if names is None else listed(names)
    if names is not None and not names:
        raise ValueError("scenarios is empty; name at least one, or leave it out.")
    for name in [*(names or ()), *sweeps.keys() - {EVERY}]:
        check_scenario(name, experiment.scenarios)
    chosen = [s for s in experiment.scenarios if names is None or labels(s) & set(names)]
    for name in sweeps.keys() - {EVERY}:
        check_scenario(name, chosen)
    found = []
    for scenario in chosen:
        swept = [scenario]
        for label in (EVERY, *sorted(labels(scenario))):
            for parameter, values in sweeps.get(label, {}).items():
                swept = [each for start in swept for each in start.sweep(parameter, values)]
        found += swept
    return found


def check_scenario(name: str, scenarios: Sequence[Scenario]) -> None:
    if not any(name in labels(scenario) for scenario in scenarios):
        known = ", ".join(scenario.name for scenario in scenarios)
        raise ValueError(f"scenario {name!r} is not in this run; choose from {known}.")


def origin(scenario: Scenario) -> str:
    """The name that seeds the series. A sweep keeps it, so that its points differ in one thing."""
    return scenario._origin or scenario.name


def labels(scenario: Scenario) -> set[str]:
    return {scenario.name, origin(scenario)}


def drawn(scenario: Scenario, seed: int, trial: int, stream: str = SCORED) -> tuple[Any, ...]:
    """The series that a run gives its rows as this trial."""
    from workbench.harness._scoring.held_out import draw_series

    return draw_series(scenario.simulate, seed, stream, origin(scenario), trial)
