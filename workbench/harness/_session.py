"""Records for a set of rows: from the cache where it has them, and from the workers otherwise."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import cloudpickle
from rich.progress import Progress

from workbench._model.methods import find_method
from workbench.harness._backends import Batch, Cluster, Local
from workbench.harness._cache import Cache
from workbench.harness._fingerprint import fingerprint, library, versions
from workbench.harness._job import Job, Recipe, Record
from workbench.harness._plugins import is_plugin
from workbench.harness._rows import split_settings
from workbench.harness._spec import Row, Scenario

_LONGEST_BATCH = 25


@dataclass
class Session:
    backend: Local | Cluster
    cache: Cache
    progress: Progress
    seed: int
    timeout: float
    warm_up_timeout: float
    fresh: bool
    computed: int = 0
    reused: int = 0

    def records(
        self, entries: Sequence[tuple[Scenario, Row]], stream: str, trials: int, kept: int = 0
    ) -> list[list[Record]]:
        """For each entry, its record of each trial."""
        jobs = [self._job(scenario, row, stream, kept) for scenario, row in entries]
        found: dict[str, dict[int, Record]] = {}
        batches: list[Batch] = []
        for job in {job.key: job for job in jobs}.values():
            if self.fresh:
                self.cache.forget(job)
            found[job.key] = self.cache.load(job, trials)
            missing = [trial for trial in range(trials) if trial not in found[job.key]]
            # A row's trials stay together, so that a kill costs only that row's warm-up.
            size = min(_LONGEST_BATCH, len(missing) // self.backend.jobs + 1)
            batches += [(job, missing[at : at + size]) for at in range(0, len(missing), size)]
            self.computed += len(missing)
            self.reused += trials - len(missing)
        if batches:
            bar = self.progress.add_task(stream, total=sum(len(some) for _, some in batches))
            for job, trial, record in self.backend.run(batches):
                self.cache.save(job, trial, record)
                found[job.key][trial] = record
                self.progress.update(bar, advance=1, description=f"{job.scenario}: {job.row}")
        return [[found[job.key][trial] for trial in range(trials)] for job in jobs]

    def _job(self, scenario: Scenario, row: Row, stream: str, kept: int) -> Job:
        recipe = Recipe(
            scenario.simulate,
            scenario.warm_up or scenario.simulate,
            scenario.score,
            find_method(row.method).function,
            *split_settings(row.method, row.settings),
            row.view,
            row.prepare,
        )
        digest, sources = fingerprint(recipe)
        series = (self.seed, stream, scenario.name, fingerprint(scenario.simulate)[0])
        key = (series, row.name, digest, kept, library(), versions())
        return Job(
            scenario.name,
            row.name,
            self.seed,
            stream,
            hashlib.sha256(repr(key).encode()).hexdigest(),
            repr(series),
            library(),
            cloudpickle.dumps(recipe),
            # A file dropped in baselines/ travels like any other plug-in.
            tuple(s for s in sources if is_plugin(s.module) or s.module.startswith("baselines.")),
            kept,
            self.timeout,
            self.warm_up_timeout,
        )
