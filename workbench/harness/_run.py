"""`run`: from an experiment to its results on disk."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench._model.methods import keyword_defaults
from workbench._support import checks
from workbench.harness._fingerprint import versions
from workbench.harness._job import SCORED
from workbench.harness._machine import commit, processor
from workbench.harness._plugins import plugged_in
from workbench.harness._rows import choose_rows
from workbench.harness._spec import Experiment, find_experiment
from workbench.harness._tuning import tune

if TYPE_CHECKING:
    import xarray as xr

_COMPILING = 120.0  # seconds that a warm-up gets beyond the timeout, by default


def run(
    experiment: str | Experiment,
    *,
    trials: int | None = None,
    seed: int = 0,
    methods: Sequence[str] | None = None,
    plugins: Sequence[str | PathLike[str]] = (),
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    sweeps: Mapping[str, Mapping[str, Sequence[Any]]] | None = None,
    options: Mapping[str, Any] | None = None,
    tuning_trials: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    timeout: float = 600.0,
    warm_up_timeout: float | None = None,
    fresh: bool = False,
    out: str | PathLike[str] | None = None,
    report: bool = True,
) -> xr.DataTree:
    """Run an experiment, write results.nc and its report to `out`, and return the results.

    Args:
        trials, tuning_trials: series for each scenario; by default the experiment's numbers.
        methods: the rows to run; by default all.
        plugins: files that register more methods or experiments.
        settings: row -> {setting: value}, such as {"smc": {"particles": 1000}}.
        sweeps: row -> {setting: values}, which makes a row of each value.
        options: for the experiment's extras, such as the recording of "spectra".
        jobs: worker processes on this machine.
        scheduler: the address of a Dask scheduler, to use in their place.
        timeout: seconds for one solve.
        warm_up_timeout: seconds for a row's first, untimed solve; by default 120 more.
        fresh: compute everything again, whatever the cache holds.
        out: the folder; by default results/NAME.
        report: false writes results.nc alone.
    """
    from workbench.report import write
    from workbench.report._storage import save

    seed, jobs = checks.whole("seed", seed, least=0), checks.whole("jobs", jobs)
    timeout = checks.positive("timeout", timeout)
    patience = timeout + _COMPILING if warm_up_timeout is None else warm_up_timeout
    limits = timeout, checks.positive("warm_up_timeout", patience)
    with plugged_in(_listed(plugins)):
        chosen = find_experiment(experiment) if isinstance(experiment, str) else experiment
        picked = None if methods is None else _listed(methods)
        chosen = replace(
            chosen,
            scenarios=choose_rows(chosen, picked, settings or {}, sweeps or {}),
            trials=checks.whole("trials", chosen.trials if trials is None else trials),
            tuning_trials=checks.whole(
                "tuning_trials", chosen.tuning_trials if tuning_trials is None else tuning_trials
            ),
        )
        _check_options(chosen, options or {})
        folder = Path("results", chosen.name) if out is None else Path(out)
        results = _measure(chosen, folder, scheduler or jobs, seed, limits, fresh)
        _add_extras(results, chosen, options or {})
    save(results, folder)
    if report:
        write(results, folder)
    return results


def _measure(
    experiment: Experiment,
    folder: Path,
    workers: str | int,
    seed: int,
    limits: tuple[float, float],
    fresh: bool,
) -> xr.DataTree:
    from workbench._support.progress import progress_bar
    from workbench.harness._backends import Cluster, Local
    from workbench.harness._cache import Cache
    from workbench.harness._dataset import assemble
    from workbench.harness._session import Session

    with (
        closing(Cluster(workers) if isinstance(workers, str) else Local(workers)) as backend,
        closing(Cache(folder / ".cache")) as cache,
        progress_bar() as progress,
    ):
        session = Session(backend, cache, progress, seed, *limits, fresh)
        scenarios, tried = tune(session, experiment.scenarios, experiment.tuning_trials)
        entries = [(scenario, row) for scenario in scenarios for row in scenario.rows]
        found = session.records(entries, SCORED, experiment.trials, experiment.kept)
    records = {(s.name, row.name): each for (s, row), each in zip(entries, found, strict=True)}
    provenance = {
        "seed": seed,
        "versions": json.dumps(versions()),
        "commit": commit(),
        "processor": processor(),
        "threads": 1,
        "jobs": backend.jobs,
        "timeout": session.timeout,
        "computed": session.computed,
        "reused": session.reused,
    }
    return assemble(experiment, scenarios, records, tried, experiment.trials, provenance)


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike) else list(given)


def _check_options(experiment: Experiment, options: Mapping[str, Any]) -> None:
    known = [name for extra in experiment.extras for name in keyword_defaults(extra)]
    for name in options:
        if name not in known:
            raise ValueError(f"experiment {experiment.name!r} takes no {name}; leave it out.")


def _add_extras(results: xr.DataTree, experiment: Experiment, options: Mapping[str, Any]) -> None:
    import xarray as xr

    from workbench.report import table

    for place, extra in enumerate(experiment.extras):
        own = {name: options[name] for name in keyword_defaults(extra) if name in options}
        try:
            dataset = extra(results, **own)
        except Exception as error:  # the scores are worth more than one exhibit
            reason = f"{type(error).__name__}: {error}"
            warnings.warn(f"{extra.__name__} could not be made ({reason}).", stacklevel=3)
            dataset = table(f"Not made: {extra.__name__}", [{"reason": reason}])
        if dataset is not None:
            results[f"extras/{extra.__name__}"] = xr.DataTree(dataset.assign_attrs(place=place))
