"""Records for a set of rows: from the cache where it has them, and from the workers otherwise."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import cloudpickle
from rich.progress import Progress

from workbench._model.methods import find_method
from workbench.harness._caching.cache import Cache
from workbench.harness._caching.fingerprint import fingerprint, library, versions
from workbench.harness._job import SCORED, Job, Recipe, Record, generator
from workbench.harness._planning.rows import split_settings
from workbench.harness._planning.scenarios import origin
from workbench.harness._plugins import travelling
from workbench.harness._spec import Row, Scenario
from workbench.harness._workers.backends import Backend, Batch

_SOLVES_IN_BATCH = 25


@dataclass
class Session:
    """Without a `cache`, nothing is reused or kept."""

    backend: Backend
    cache: Cache | None
    progress: Progress
    seed: int
    timeout: float
    warm_up_timeout: float
    fresh: bool
    computed: int = 0
    reused: int = 0
    sitting: float = field(default_factory=time.time)

    def records(
        self, entries: Sequence[tuple[Scenario, Row]], stream: str, trials: int, kept: int = 0
    ) -> list[list[Record]]:
        """For each entry, its record of each trial."""
        jobs = [self._job(scenario, row, stream, kept) for scenario, row in entries]
        unique = {job.key: job for job in jobs}
        found: dict[str, dict[int, Record]] = {key: {} for key in unique}
        for job in unique.values():
            if self.cache and self.fresh:
                self.cache.forget(job)
            elif self.cache:
                found[job.key] = self.cache.load(job, trials)
        batches = list(self._interleaved(list(unique.values()), found, trials))
        missing = sum(map(len, batches))
        self.computed += missing
        self.reused += trials * len(unique) - missing
        if batches:
            bar = self.progress.add_task(stream, total=missing)
            for job, trial, record in self.backend.run(batches):
                if record.repeats:
                    record.sitting = self.sitting
                if self.cache:
                    self.cache.save(job, trial, record)
                found[job.key][trial] = record
                self.progress.update(bar, advance=1, description=f"{job.scenario}: {job.row}")
            self.progress.remove_task(bar)
        return [[found[job.key][trial] for trial in range(trials)] for job in jobs]

    def has_all(
        self, entries: Sequence[tuple[Scenario, Row]], stream: str, trials: int, kept: int
    ) -> bool:
        """Whether `records` would compute nothing."""
        jobs = (self._job(scenario, row, stream, kept) for scenario, row in entries)
        cache = None if self.fresh else self.cache
        return all(cache and len(cache.load(job, trials)) == trials for job in jobs)

    def _interleaved(
        self, jobs: list[Job], found: dict[str, dict[int, Record]], trials: int
    ) -> Iterator[Batch]:
        """Each series goes to one worker, which runs every row on it before it takes the next.

        So the machine's drift falls on all rows alike. Their order is shuffled for one series and
        reversed for the next, so that no row is favoured by its place or by its neighbour.
        """
        for series, group in groupby(jobs, lambda job: job.series_key):
            rows, rng = list(group), generator(self.seed, "order", series, self.sitting.hex())
            turns = []
            for trial in range(trials):
                rows = rows[::-1] if trial % 2 else [rows[i] for i in rng.permutation(len(rows))]
                if turn := [(job, trial) for job in rows if trial not in found[job.key]]:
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
        )
        digest, sources, modules = fingerprint(recipe)
        series = (self.seed, stream, origin(scenario), fingerprint(scenario.simulate)[0])
        key = (series, row.name, digest, kept, library(), versions())
        return Job(
            origin(scenario),
            row.name,
            self.seed,
            stream,
            hashlib.sha256(repr(key).encode()).hexdigest(),
            repr(series),
            library(),
            cloudpickle.dumps(recipe),
            travelling(sources),
            modules,
            kept,
            self.timeout,
            self.warm_up_timeout,
        )
