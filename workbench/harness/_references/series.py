"""`series`, which gives one as a run sees it; and the making of a scenario's file of references."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._support import checks
from workbench._support.errors import Declined
from workbench.harness._export import content_digest
from workbench.harness._planning.scenarios import choose_scenarios, drawn, origin, with_counts
from workbench.harness._plugins import plugged_in
from workbench.harness._spec import Experiment, Scenario, find_experiment

if TYPE_CHECKING:
    from workbench import Estimate, Problem


@dataclass(frozen=True)
class Series:
    """One scored series.

    Attributes:
        problem: what a method is given. A real series has its held-out times missing.
        truth: the (N, K) states, or None for a real series.
        reference: the posterior that it is scored against, or None if it has none. One that was
            stored has quantiles, and no draws.
        unknown: address -> prior of the parameters that the problem holds only a guess of.
    """

    problem: Problem
    truth: np.ndarray | None
    reference: Estimate | None
    unknown: Mapping[str, Any]


def series(
    experiment: str | Experiment,
    scenario: str,
    trial: int = 0,
    seed: int = 0,
    *,
    plugins: Sequence[str | PathLike[str]] = (),
) -> Series:
    """The series that `run` scores as this trial of the scenario, to debug a method on.

    It has `problem`; `truth`, the (N, K) states; `reference`, an `Estimate`; and `unknown`, the
    priors that a method with that setting is given. The second and third may be None.
    """
    trial = checks.whole("trial", trial, least=0)
    seed = checks.whole("seed", seed, least=0)
    with plugged_in(plugins):
        chosen = choose_scenarios(find_experiment(experiment), [scenario], {})[0]
        problem, truth = drawn(chosen, seed, trial)[:2]
        told = chosen.newcomer("any", ["unknown"]).settings if chosen.newcomer else {}
        return Series(
            problem,
            None if np.isnan(truth).all() else np.reshape(truth, problem.shape),
            _reference(chosen, problem, seed, trial),
            told.get("unknown", {}),
        )


def _reference(scenario: Scenario, problem: Problem, seed: int, trial: int) -> Estimate | None:
    from workbench.harness._references.pooling import computed_reference
    from workbench.harness._references.storage import stored_reference
    from workbench.harness._scoring.distances import estimate_of

    if scenario.posterior is None:
        return None
    try:
        if stored := stored_reference(scenario.posterior_file, problem):
            return estimate_of(stored)
        return computed_reference(scenario.posterior, problem, seed, origin(scenario), trial)
    except Declined as reason:
        warnings.warn(f"This series has no reference: {reason}", stacklevel=3)
        return None


def remade_references(experiment: str, scenarios: Sequence[str] | None, jobs: int) -> Iterator[str]:
    """Compute and write each scenario's `posterior_file` at seed 0, and say what it holds."""
    from workbench.harness._references.storage import opened, store_references
    from workbench.harness._session import open_session

    whole = with_counts(find_experiment(experiment), None, None)
    chosen = [s for s in choose_scenarios(whole, scenarios, {}) if s.posterior and s.posterior_file]
    if not chosen:
        raise ValueError("none of these scenarios stores its references; give one posterior_file.")
    for file in (str(scenario.posterior_file) for scenario in chosen):
        if Path(file).exists():  # a file of something else must not be written over
            opened(file).close()
    with open_session(None, checks.whole("jobs", jobs), 0, (3600, 3600), fresh=True) as session:
        for scenario in chosen:
            every = range(scenario.trials or whole.trials)
            found = session.references([(replace(scenario, posterior_file=None), every)])
            kept = {content_digest(drawn(scenario, 0, n)[0]): own for (_, n), own in found.items()}
            if not (count := sum(map(bool, found.values()))):
                raise ValueError(f"no series of {scenario.name} has a reference; mend that.")
            store_references(str(scenario.posterior_file), kept)
            yield f"Wrote {scenario.posterior_file}: {count} of {len(every)} series."
