"""Records for a set of rows: from the cache where it has them, and from the workers otherwise."""

from __future__ import annotations

import hashlib
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import cloudpickle
from rich.progress import Progress

from workbench._model.methods import find_method
from workbench._support.progress import progress_bar
from workbench.harness._caching import files
from workbench.harness._caching.cache import Cache
from workbench.harness._caching.fingerprint import fingerprint, library, versions
from workbench.harness._job import REFERENCE, SCORED, Job, Recipe, Record, Solve, generator
from workbench.harness._planning.rows import split_settings
from workbench.harness._planning.scenarios import origin
from workbench.harness._plugins import travelling
from workbench.harness._scoring.distances import Summary
from workbench.harness._spec import Row, Scenario
from workbench.harness._workers.backends import Backend, Batch, Cluster, Here, Local, Result
from workbench.harness._workers.machine import room_for_processes

_SOLVES_IN_BATCH = 25
_REFERENCE_TIMEOUT = 600.0  # seconds, at the least
Entries = Sequence[tuple[Scenario, Row]]


@contextmanager
def open_session(
    cache: Path | None,
    workers: str | int | None,
    seed: int,
    limits: tuple[float, float],
    fresh: bool,
) -> Iterator[Session]:
    """`workers` is a scheduler's address, a number of processes, or None for this one."""
    if workers is None:  # a bar would draw over the debugger's prompt
        yield Session(Here(), None, progress_bar(shown=False), seed, *limits, fresh)
        return
    with (
        closing(Cluster(workers) if isinstance(workers, str) else Local(workers)) as backend,
        closing(Cache(cache)) if cache else nullcontext() as opened,
        progress_bar() as progress,
    ):
        yield Session(backend, opened, progress, seed, *limits, fresh)


@dataclass
class Session:
    """Without a `cache`, nothing is reused or kept. `patience` is as in `Experiment`.

    `unreferred` maps a scenario to why the first of its series that has no reference has none.
    """

    backend: Backend
    cache: Cache | None
    progress: Progress
    seed: int
    timeout: float
    warm_up_timeout: float
    fresh: bool
    patience: float | None = None
    computed: int = 0
    reused: int = 0
    unreferred: dict[str, str] = field(default_factory=dict)
    _references: dict[str, dict[int, Record]] = field(default_factory=dict)

    def records(self, entries: Entries, stream: str, kept: int = 0) -> list[list[Record]]:
        """For each entry, its record of each of its scenario's trials."""
        jobs = [self._job(scenario, row, stream, kept) for scenario, row in entries]
        found = {job.key: self._cached(job) for job in jobs}
        self.reused += sum(map(len, found.values()))
        due = [
            (scenario, job, [trial for trial in range(job.trials) if trial not in found[job.key]])
            for job, (scenario, _) in zip(jobs, entries, strict=True)
        ]
        needs = [(s, trials) for s, _, trials in due if stream == SCORED and s.posterior]
        references = self.references(needs)
        solves = [
            Solve(job, trial, references.get((scenario.name, trial)))
            for scenario, job, trials in due
            for trial in trials
        ]
        for job, trial, record in self._run(solves):
            found[job.key][trial] = record
            self.computed += 1
        return [[found[job.key][trial] for trial in range(job.trials)] for job in jobs]

    def references(
        self, needs: Sequence[tuple[Scenario, Iterable[int]]]
    ) -> dict[tuple[str, int], Summary]:
        """(A scenario's name, trial) -> its reference, which is empty if it has none.

        Each is found once, in a process in which no row is timed.
        """
        jobs: dict[str, Job] = {}
        solves = []
        for scenario, trials in needs:
            job = jobs.get(scenario.name) or self._reference_job(scenario)
            jobs[scenario.name] = job
            if job.key not in self._references:
                self._references[job.key] = self._cached(job)
            solves += [Solve(job, n, None) for n in trials if n not in self._references[job.key]]
        for job, trial, record in self._run(solves):
            self._references[job.key][trial] = record
        found = {}
        for name, job in jobs.items():
            for trial, record in sorted(self._references[job.key].items()):
                found[name, trial] = record.arrays
                if record.reason and name not in self.unreferred:
                    self.unreferred[name] = f"Series {trial} has no reference: {record.reason}"
                    warnings.warn(f"{name}: {self.unreferred[name]}", stacklevel=1)
        return found

    def has_all(self, entries: Entries, kept: int) -> bool:
        """Whether `records` would compute nothing on the scored series."""
        jobs = (self._job(scenario, row, SCORED, kept) for scenario, row in entries)
        cache = None if self.fresh else self.cache
        return all(cache and len(cache.load(job)) == job.trials for job in jobs)

    def _cached(self, job: Job) -> dict[int, Record]:
        if self.cache and self.fresh:
            self.cache.forget(job)
        return self.cache.load(job) if self.cache else {}

    def _run(self, solves: Sequence[Solve]) -> Iterator[Result]:
        """Do each solve once, however often it is listed, and cache the records as they come."""
        jobs = {solve.job.key: solve.job for solve in solves}
        due = {(solve.job.key, solve.trial): solve.reference for solve in solves}
        groups = self._groups(jobs.values())
        batches = [batch for group in groups for batch in self._interleaved(group, due)]
        if not batches:
            return
        bar = self.progress.add_task("", total=sum(map(len, batches)))
        for job, trial, record in self.backend.run(batches):
            if record.repeats:
                record.sitting = job.sitting
            if self.cache:
                self.cache.save(job, trial, record)
            self.progress.update(bar, advance=1, description=f"{job.scenario}: {job.row}")
            yield job, trial, record
        self.progress.remove_task(bar)

    def _groups(self, jobs: Iterable[Job]) -> Iterator[list[Job]]:
        """The rows that take turns: those of one scenario, or as many as memory has room for."""
        most = room_for_processes(self.backend.jobs)
        sitting = 0.0
        for _, group in groupby(jobs, lambda job: job.series_key):
            rows = list(group)
            size = most if rows[0].is_timed else len(rows)
            for at in range(0, len(rows), size):
                sitting = max(time.time(), sitting + 1e-3)
                yield [replace(job, sitting=sitting) for job in rows[at : at + size]]

    def _interleaved(
        self, rows: list[Job], due: Mapping[tuple[str, int], Summary | None]
    ) -> Iterator[Batch]:
        """Each series goes to one worker, which runs every row on it before it takes the next.

        So the machine's drift falls on all rows alike. Their order is shuffled for one series and
        reversed for the next, so that no row is favoured by its place or by its neighbour.
        """
        rng = generator(self.seed, "order", rows[0].sitting.hex())
        turns = []
        for trial in range(max(job.trials for job in rows)):
            rows = rows[::-1] if trial % 2 else [rows[i] for i in rng.permutation(len(rows))]
            turn = [
                Solve(job, trial, due[job.key, trial]) for job in rows if (job.key, trial) in due
            ]
            if turn:
                turns.append(turn)
        size = max(min(_SOLVES_IN_BATCH // len(rows), len(turns) // self.backend.jobs), 1)
        for at in range(0, len(turns), size):
            yield [solve for turn in turns[at : at + size] for solve in turn]

    def _job(self, scenario: Scenario, row: Row, stream: str, kept: int) -> Job:
        recipe = Recipe(
            scenario.simulate,
            scenario.warm_up or scenario.simulate,
            scenario.score,
            find_method(row.method).function,
            *split_settings(row.method, row.settings),
            row.view,
            row.prepare,
            scenario.posterior if stream == SCORED else None,
            scenario.posterior_file if stream == SCORED else None,
        )
        return self._job_of(recipe, scenario, row.name, stream, kept)

    def _reference_job(self, scenario: Scenario) -> Job:
        assert scenario.posterior
        simulate, posterior, file = scenario.simulate, scenario.posterior, scenario.posterior_file
        recipe = Recipe(simulate, simulate, None, posterior, {}, {}, "", None, posterior, file)
        job = self._job_of(recipe, scenario, REFERENCE, SCORED, 0)
        return replace(job, timeout=max(self.timeout, _REFERENCE_TIMEOUT))

    def _job_of(self, recipe: Recipe, scenario: Scenario, row: str, stream: str, kept: int) -> Job:
        digest, sources, modules = fingerprint(recipe)
        series = (self.seed, stream, origin(scenario), fingerprint(scenario.simulate)[0])
        stored = recipe.posterior_file and files.digest(str(recipe.posterior_file))
        key = (series, row, digest, stored, kept, library(), versions())
        return Job(
            origin(scenario),
            row,
            self.seed,
            stream,
            (scenario.trials if stream == SCORED else scenario.tuning_trials) or 0,
            hashlib.sha256(repr(key).encode()).hexdigest(),
            repr(series),
            library(),
            cloudpickle.dumps(recipe),
            travelling(sources),
            modules,
            getattr(recipe.function, "__module__", ""),
            kept,
            self.timeout,
            self.warm_up_timeout,
            self.patience,
        )
