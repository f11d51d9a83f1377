"""What a worker process does: simulate a series, time one solve, check it and score it."""

from __future__ import annotations

import copy
import os
import pickle
import random
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from workbench._support.errors import Declined
from workbench.harness._fingerprint import library
from workbench.harness._job import WARM_UP, Job, Recipe, Record, generator
from workbench.harness._machine import machine
from workbench.harness._scores import find_fault, kept_arrays, scenario_scores, scores
from workbench.harness._spec import Outcome

THREAD_SETTINGS = [
    f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "RAYON", "BLIS")
]
CALL_SECONDS = 0.05
_SERIES_BYTES = 500_000_000

_jobs: dict[str, tuple[Job, Recipe]] = {}
_series: dict[tuple[str, int], bytes] = {}
_held_bytes = 0


def start(parent: int) -> None:
    """One thread for every library, no warnings, and no life after the parent's."""
    os.environ.update(dict.fromkeys([*THREAD_SETTINGS, "NUMBA_NUM_THREADS"], "1"))
    warnings.simplefilter("ignore")

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def load(job: Job) -> str:
    """Make ready for the job; the reason if that fails."""
    if job.library != library():
        return "The worker has another version of the workbench library; install the same one."
    try:
        import workbench._model.addresses  # noqa: F401 (slow, so not left to a timed call)

        for plugin in job.plugins:
            if plugin.module not in sys.modules:
                plugin.execute()
        _jobs[job.key] = job, pickle.loads(job.recipe)
    except BaseException as error:
        return f"The worker could not load it: {_describe(error)}"
    threadpool_limits(1)
    return ""


def warm_up(key: str) -> None:
    """Solve a series that is never scored, so that compiling and importing are not timed."""
    job, recipe = _jobs[key]
    try:
        series = recipe.warm_up(generator(job.seed, WARM_UP, job.scenario))
        _timed(recipe, _pose(recipe, series), generator(job.seed, WARM_UP))
    except BaseException:
        pass  # the trials will show it
    threadpool_limits(1)  # again, for libraries that the method has loaded


def solve_some(key: str, trials: Sequence[int]) -> list[Record]:
    """Records of the first trial, and of as many more as begin within `CALL_SECONDS`."""
    deadline, records = time.perf_counter() + CALL_SECONDS, []
    for trial in trials:
        records.append(_solve(key, trial))
        if time.perf_counter() > deadline:
            break
    return records


def _solve(key: str, trial: int) -> Record:
    job, recipe = _jobs[key]
    stage = "The scenario raised "
    try:
        # Each use gets its own copy of the data, so no method can spoil them for another.
        stored = _simulated(job, recipe, trial)
        series = pickle.loads(stored)
        posed, truth = _pose(recipe, series), np.reshape(series[1], series[0].shape)
        stage = ""
        rng = generator(job.seed, job.stream, job.scenario, trial, job.row)
        estimate, solved, runtime = _timed(recipe, posed, rng)
        if fault := find_fault(estimate, truth.shape):
            return Record("failed", fault, machine=machine())
        stage = "Scoring raised "
        values = scores(estimate, truth, runtime) | {"runtime": runtime}
        arrays = kept_arrays(estimate, truth) if trial < job.kept else {}
        if recipe.score:
            outcome = Outcome(pickle.loads(stored)[0], solved, truth, estimate)
            values |= scenario_scores(recipe.score(outcome))
        return Record("ok", "", values, _text(estimate.note), machine(), arrays)
    except Declined as error:
        return Record("declined", _text(error), machine=machine())
    except BaseException as error:
        lasting = not isinstance(error, MemoryError | OSError)
        return Record("failed", stage + _describe(error), machine=machine(), lasting=lasting)


def _simulated(job: Job, recipe: Recipe, trial: int) -> bytes:
    global _held_bytes
    if (stored := _series.get((job.series_key, trial))) is None:
        stored = cloudpickle.dumps(
            recipe.simulate(generator(job.seed, job.stream, job.scenario, trial))
        )
        if _series and next(iter(_series))[0] != job.series_key:
            _series.clear()
            _held_bytes = 0
        if _held_bytes + len(stored) <= _SERIES_BYTES:
            _series[job.series_key, trial] = stored
            _held_bytes += len(stored)
    return stored


def _pose(recipe: Recipe, series: tuple[Any, ...]) -> Any:
    from workbench._model.addresses import changed

    return changed(series[2][recipe.view] if recipe.view else series[0], recipe.changes)


def _timed(recipe: Recipe, problem: Any, rng: np.random.Generator) -> tuple[Any, Any, float]:
    settings = copy.deepcopy(dict(recipe.settings))
    # For methods that ignore `rng`; the seed is taken without drawing from it.
    seed = rng.bit_generator.state["state"]["state"] % 2**32
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    started = time.perf_counter()
    if recipe.prepare:
        problem = recipe.prepare(problem)
    estimate = recipe.function(problem, rng, **settings)
    return estimate, problem, time.perf_counter() - started


def _describe(error: BaseException) -> str:
    return _text(f"{type(error).__name__}: {error}")


def _text(message: Any) -> str:
    """One printable line of moderate length."""
    words = " ".join(str(message).split())[:500]
    return "".join(letter if letter.isprintable() else "?" for letter in words)
