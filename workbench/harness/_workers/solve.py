"""What a solver process does: simulate a series, time one solve, check it and score it."""

from __future__ import annotations

import copy
import gc
import pickle
import random
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from workbench._support.errors import Declined
from workbench.harness._caching.fingerprint import library
from workbench.harness._job import REFERENCE, WARM_UP, Answers, Job, Recipe, Record, generator
from workbench.harness._references.pooling import computed_reference
from workbench.harness._references.storage import stored_reference
from workbench.harness._scoring.distances import Summary, estimate_of, reference_summary
from workbench.harness._scoring.held_out import draw_series
from workbench.harness._scoring.scores import (
    against_reference,
    find_fault,
    kept_arrays,
    scenario_scores,
    scores,
    series_scores,
)
from workbench.harness._spec import Outcome
from workbench.harness._workers import messages
from workbench.harness._workers.machine import machine

if TYPE_CHECKING:
    from workbench.harness._caching.inputs import Watcher

# Much of a quicker solve's time would go on refilling the processor's caches after the last row,
# so the warm-up series is solved again just before it.
_QUICK_SECONDS = 0.02
# Faults that may have come from outside, and so are not cached.
_PASSING = (MemoryError, OSError, ImportError)


class Solver:
    """Without a `watcher` it is in the user's own process, and lets faults and warnings through."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher = watcher
        self._jobs: dict[str, tuple[Job, Recipe]] = {}
        self._series: tuple[tuple[str, int] | None, bytes] = None, b""
        self._importing: dict[str, float] = {}
        self._last_times: dict[str, float] = {}
        self._warm_up_series: dict[str, bytes] = {}
        self._early_warnings: dict[str, list[str]] = {}
        self._read_by_time: set[str] = set()

    def load(self, job: Job) -> Record | None:
        """Make ready for the job; a record of the failure if that cannot be done."""
        if job.key in self._jobs:
            return None
        if job.library != library():
            reason = "The worker has another version of the workbench library; install the same."
            return Record("failed", reason, lasting=False)
        try:
            with self._watching(job):  # the run has shown these warnings already
                for plugin in job.plugins:
                    if plugin.module not in sys.modules:
                        self._import(plugin.module, plugin.execute)
                if job.home in job.modules and job.home not in sys.modules:
                    self._import(job.home, partial(import_module, job.home))
                self._jobs[job.key] = job, pickle.loads(job.recipe)
        except BaseException as error:
            return self._failure("The worker could not load it: ", error, lasting=False)
        if self._watcher:
            threadpool_limits(1)
        return None

    def _import(self, module: str, run: Callable[[], object]) -> None:
        started = self._clock()
        run()
        self._importing[module] = self._clock() - started

    def warm_up(self, key: str) -> float:
        """Solve a series that is never scored. Returns the seconds that took, with the import of
        the method's module: a method may compile or train in either."""
        job, recipe = self._jobs[key]
        seconds = self._importing.get(job.home, 0.0)
        with self._watching(job) as heard, suppress(BaseException):  # the trials will show it
            series = draw_series(recipe.warm_up, job.seed, WARM_UP, job.scenario)
            pickled = cloudpickle.dumps(series)
            posed = _pose(recipe, series)
            started = self._clock()
            try:
                self._timed(job, posed, generator(job.seed, WARM_UP))
            finally:
                seconds += self._clock() - started
            self._warm_up_series[key] = pickled
        self._early_warnings[key] = list(messages.distinct(heard).values())
        threadpool_limits(1)  # again, for libraries that the method has loaded
        gc.freeze()  # or a collection in a timed solve would search all the libraries
        return seconds

    def solve(self, key: str, trial: int, reference: Summary | None) -> Record:
        job, recipe = self._jobs[key]
        with self._watching(job) as heard:
            if job.row == REFERENCE:
                record = self._refer(job, recipe, trial)
            else:
                record = self._solve(job, recipe, trial, reference)
        record.machine = record.machine or machine()
        record.warnings = "\n".join(messages.distinct(heard).values())
        record.early_warnings = "\n".join(self._early_warnings.pop(key, ()))
        return record

    def _refer(self, job: Job, recipe: Recipe, trial: int) -> Record:
        """The series' reference posterior, as the record's arrays."""
        try:
            problem = pickle.loads(self._simulated(job, recipe, trial))[0]
            if stored := stored_reference(recipe.posterior_file, problem):
                return Record("ok", arrays=stored, lasting=False)
            found = computed_reference(recipe.function, problem, job.seed, job.scenario, trial)
            return Record("ok", arrays=reference_summary(found))
        except Declined as error:
            return _declined(error)
        except BaseException as error:
            return self._failure("", error, lasting=False)

    def _solve(self, job: Job, recipe: Recipe, trial: int, reference: Summary | None) -> Record:
        stage = "The scenario raised "
        try:
            # Each use gets its own copy of the data, so no method can spoil them for another.
            copied = partial(pickle.loads, self._simulated(job, recipe, trial))
            series = copied()
            truth = np.reshape(series[1], series[0].shape)
            stage = "Posing its problem raised "
            posed = _pose(recipe, series)
            stage = ""
            rng = partial(generator, job.seed, job.stream, job.scenario, trial, job.row)
            if isinstance(recipe.function, Answers):
                if (estimate := recipe.function.to(trial, posed)) is None:
                    return Record("failed", "Its file has no answer to this series.", lasting=False)
                solved = posed
                runtime = estimate.metadata["seconds"]
            else:
                self._rehearse(job, recipe)
                estimate, solved, runtime = self._timed(job, posed, rng())
                self._last_times[job.key] = runtime
            if fault := find_fault(estimate, truth.shape):
                return Record("failed", fault)
            record = Record("ok", note=messages.line(estimate.note))
            stage = "Scoring raised "
            record.values = scores(estimate, truth)
            record.values |= series_scores(series, recipe.view, solved, estimate)
            if reference is not None:
                record.values |= against_reference(estimate, reference, truth)
            if recipe.changes or recipe.view or recipe.prepare:  # its evidence is another model's
                record.values.pop("evidence_error", None)
            if trial < job.kept:
                record.arrays = copy.deepcopy(kept_arrays(estimate, truth, job.kept))
            if recipe.score:
                posterior = estimate_of(reference) if reference else None
                outcome = Outcome(copied()[0], solved, truth, estimate, posterior)
                record.values |= scenario_scores(recipe.score(outcome))
            record.values["runtime"] = runtime
            if isinstance(recipe.function, Answers):
                record.machine = Answers.MACHINE
                record.lasting = False
            else:
                record.repeats = 1
            return record
        except Declined as error:
            return _declined(error)
        except BaseException as error:
            if not self._watcher:
                error.add_note(f"In row {job.row!r}, on series {trial} of {job.scenario!r}.")
            return self._failure(stage, error, lasting=not isinstance(error, _PASSING))

    def _failure(self, stage: str, error: BaseException, *, lasting: bool) -> Record:
        if not self._watcher:
            raise error
        reason = stage + messages.line(f"{type(error).__name__}: {error}")
        return Record("failed", reason, traceback=messages.trace(error), lasting=lasting)

    @contextmanager
    def _watching(self, job: Job) -> Iterator[list[str]]:
        """Note what the job reads, and gather its warnings."""
        heard: list[str] = []
        if self._watcher:
            self._watcher.turn_to(job)
            warnings.showwarning = lambda *said: heard.append(messages.warning(*said[:4]))
            with warnings.catch_warnings():  # which makes Python forget what it has shown
                pass
        yield heard
        if self._watcher:
            self._watcher.turn_to(job)

    def _simulated(self, job: Job, recipe: Recipe, trial: int) -> bytes:
        if self._series[0] != (job.series_key, trial):
            series = draw_series(recipe.simulate, job.seed, job.stream, job.scenario, trial)
            self._series = (job.series_key, trial), cloudpickle.dumps(series)
        return self._series[1]

    def _rehearse(self, job: Job, recipe: Recipe) -> None:
        quick = self._last_times.get(job.key, np.inf) < _QUICK_SECONDS
        if quick and job.is_timed and job.key in self._warm_up_series:
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                posed = _pose(recipe, pickle.loads(self._warm_up_series[job.key]))
                self._timed(job, posed, generator(job.seed, WARM_UP))

    def _timed(self, job: Job, posed: Any, rng: np.random.Generator) -> tuple[Any, Any, float]:
        recipe = self._jobs[job.key][1]
        # ADMM's form of the problem is built with it, so a method that reads the other form gets
        # that ready too. The warm-up shows which do; for the rest it could be large, and unused.
        if job.key in self._read_by_time:
            with suppress(Declined):
                posed.state_space()._prepare()
        settings = copy.deepcopy(dict(recipe.settings))
        # For methods that ignore `rng`; the seed is taken without drawing from it.
        seed = rng.bit_generator.state["state"]["state"] % 2**32
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        started = self._clock()
        problem = recipe.prepare(posed) if recipe.prepare else posed
        if hasattr(problem, "averaged"):  # the result of `fit`
            (estimate,) = problem._average(lambda each: recipe.function(each, rng, **settings))
            problem = problem.problem
        else:
            estimate = recipe.function(problem, rng, **settings)
        seconds = self._clock() - started
        if "_state_space" in vars(posed):
            self._read_by_time.add(job.key)
        return estimate, problem, seconds

    def _clock(self) -> float:
        return time.perf_counter() - (self._watcher.seconds if self._watcher else 0)


def _declined(error: Declined) -> Record:
    lasting = not isinstance(error.__cause__ or error.__context__, _PASSING)
    return Record("declined", messages.line(error), lasting=lasting)


def _pose(recipe: Recipe, series: tuple[Any, ...]) -> Any:
    from workbench._model.addresses import changed

    return changed(series[2][recipe.view] if recipe.view else series[0], recipe.changes)
