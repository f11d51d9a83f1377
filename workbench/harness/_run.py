"""`run`: from an experiment to its results on disk."""

from __future__ import annotations

import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench._model.methods import keyword_defaults
from workbench._support import checks
from workbench.harness import _tuning
from workbench.harness._caching.fingerprint import versions, versions_of
from workbench.harness._folder import CACHE, PREVIOUS, locked, store
from workbench.harness._job import COMPILING, SCORED, Record
from workbench.harness._planning.limits import check_jobs
from workbench.harness._planning.plan import plan
from workbench.harness._planning.rows import family
from workbench.harness._planning.scenarios import with_counts
from workbench.harness._plugins import plugged_in
from workbench.harness._spec import Experiment, find_experiment
from workbench.harness._workers.machine import commit, processor
from workbench.harness._workers.messages import pass_on

if TYPE_CHECKING:
    import xarray as xr

    from workbench.harness._session import Session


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
    scenarios: Sequence[str] | None = None,
    tune: Mapping[str, Mapping[str, Sequence[Any]]] | None = None,
    answers: Mapping[str, str | PathLike[str]] | None = None,
    debug: bool = False,
    preview: Callable[[xr.DataTree], object] | None = None,
) -> xr.DataTree:
    """Run an experiment, write results.nc and its report to `out`, and return the results.

    Args:
        trials, tuning_trials: series for each scenario; by default its own numbers.
        methods, scenarios: the rows and the scenarios to run; by default all.
        plugins: files that register more methods or experiments.
        settings: row -> {setting: value}, such as {"smc": {"particles": 1000}}. Here and below,
            "scenario:row" stands for the row in that scenario alone.
        sweeps: row -> {setting: values}, which makes a row of each value; or scenario ->
            {simulator's parameter: values}, which makes a scenario of each. "*" is every scenario.
        tune: row -> {setting: candidates}, of which the best on unscored series is used.
        answers: name -> a file of estimates for the series that `export` wrote; each is a row.
        options: for the experiment's extras, such as the recording of "spectra".
        jobs: worker processes on this machine.
        scheduler: the address of a Dask scheduler, to use in their place.
        timeout: seconds for one solve.
        warm_up_timeout: seconds for a row's first, untimed solve; by default 120 more.
        fresh: compute everything again, whatever the cache holds.
        out: the folder; by default results/NAME, or results/NAME/placed for `methods` that are
            placed among the experiment's stored results. It is `results.encoding["folder"]`.
        report: false writes results.nc alone.
        debug: solve in this process, once and without the cache, and let an exception escape.
        preview: is given the results of the rows that quote published figures, before the rest run.
    """
    from workbench.harness._session import open_session

    seed = checks.whole("seed", seed, least=0)
    jobs = checks.whole("jobs", jobs)
    check_jobs(jobs)
    if debug and scheduler:
        raise ValueError("debug solves in this process; leave out the scheduler.")
    timeout = checks.positive("timeout", timeout)
    first = timeout + COMPILING if warm_up_timeout is None else warm_up_timeout
    limits = timeout, checks.positive("warm_up_timeout", first)
    with plugged_in(plugins):
        chosen = plan(
            with_counts(find_experiment(experiment), trials, tuning_trials),
            seed,
            scenarios,
            methods,
            settings or {},
            sweeps or {},
            tune or {},
            answers or {},
        )
        _check_options(chosen, options or {})
        stored = chosen.stored if methods else None
        usual = Path("results", chosen.name, "placed" if stored else "")
        folder = usual if out is None else Path(out)
        with locked(folder):
            workers = None if debug else scheduler or jobs
            with open_session(folder / CACHE, workers, seed, limits, fresh) as session:
                session.patience = None if methods else chosen.patience
                if preview and not debug:
                    _preview(session, chosen, preview)
                settled, tried = _tuning.tune(session, chosen.scenarios)
                results = _measure(session, replace(chosen, scenarios=settled), tried)
            if debug:
                results.attrs["debug"] = 1
            _add_extras(results, chosen, options or {})
            if chosen.waits:
                _add_samples(results, chosen, seed)
            if stored:
                from workbench.harness._placing import placed

                results = placed(results, stored)
            replaced = store(results, folder, report=report)
            results.encoding.update(folder=folder, replaced=replaced)
            if replaced:
                warnings.warn(
                    f"{folder} held a different run, which is kept in {folder / PREVIOUS}.",
                    stacklevel=2,
                )
    return results


def _preview(session: Session, experiment: Experiment, show: Callable[[Any], object]) -> None:
    """Solve the rows that quote published figures, and show them, if others are still to come.

    These records are not kept: the rows are solved again among the rest, to be timed with them.
    """
    first = [
        replace(scenario, rows=rows)
        for scenario in experiment.scenarios
        if (rows := [row for row in scenario.rows if row.quoted and not row.tune])
    ]
    later = [(s, row) for s in experiment.scenarios for row in s.rows if not row.quoted]
    if first and not session.has_all(later, experiment.kept):
        results = _measure(
            replace(session, cache=None), replace(experiment, scenarios=first), [], quiet=True
        )
        session.progress.stop()
        show(results)
        session.progress.start()


def _measure(
    session: Session, experiment: Experiment, tried: list[_tuning.Candidate], *, quiet: bool = False
) -> xr.DataTree:
    from workbench.harness._dataset import assemble

    records = _by_budget(session, experiment)
    if not quiet:
        pass_on((name, each) for (_, name), each in records.items())
    used = versions_of(record.inputs for own in records.values() for record in own)
    provenance = {
        "seed": session.seed,
        "versions": json.dumps(versions() | used),
        "commit": commit(),
        "processor": processor(),
        "threads": 1,
        "jobs": session.backend.jobs,
        "timeout": session.timeout,
        "computed": session.computed,
        "reused": session.reused,
    }
    scenarios = [
        replace(s, description=f"{s.description} {session.unreferred.get(s.name, '')}".strip())
        for s in experiment.scenarios
    ]
    return assemble(experiment, scenarios, records, tried, provenance)


def _by_budget(session: Session, experiment: Experiment) -> dict[tuple[str, str], list[Record]]:
    """Every method's cheapest budget first, so that one too slow is spared its larger ones."""
    from workbench.report._results.rows import NOT_ENTERED, TOO_SLOW

    rungs = defaultdict(list)
    for scenario in experiment.scenarios:
        for row in scenario.rows:
            rungs[row._rung if session.patience else 0].append((scenario, row))
    records: dict[tuple[str, str], list[Record]] = {}
    too_slow = set()
    for rung in sorted(rungs):
        entered = []
        for scenario, row in rungs[rung]:
            reason = row.absent.removesuffix(".")
            if (scenario.name, family(row)) in too_slow:
                reason = f"a smaller budget takes over {session.patience:g} s a series"
            if reason:
                absent = Record("declined", f"Not entered: {reason}.", left_out=NOT_ENTERED)
                records[scenario.name, row.name] = [absent] * (scenario.trials or 0)
            else:
                entered.append((scenario, row))
        found = session.records(entered, SCORED, experiment.kept)
        for (scenario, row), own in zip(entered, found, strict=True):
            records[scenario.name, row.name] = own
            if any(each.left_out == TOO_SLOW for each in own):
                too_slow.add((scenario.name, family(row)))
    return records


def _check_options(experiment: Experiment, options: Mapping[str, Any]) -> None:
    known = [name for extra in experiment.extras for name in keyword_defaults(extra)]
    for name in options:
        if name not in known:
            raise ValueError(f"experiment {experiment.name!r} takes no {name}; leave it out.")


def _add_samples(results: xr.DataTree, experiment: Experiment, seed: int) -> None:
    from workbench.harness._samples import sample

    # A series that some row has solved is known to be safe to draw in this process.
    solved = (results.dataset["status"].values[:, :, 0] == "ok").any(axis=1)
    for scenario in compress(experiment.scenarios, solved):
        results[f"samples/{scenario.name}"] = sample(scenario, seed)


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
