"""What a worker process does: simulate a series, time one solve, check it and score it."""

from __future__ import annotations

import copy
import os
import pickle
import random
import re
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from workbench._model.estimate import Estimate
from workbench._support.errors import Declined
from workbench.harness._fingerprint import library
from workbench.harness._job import WARM_UP, Job, Recipe, Record, generator
from workbench.harness._machine import machine
from workbench.harness._spec import Outcome

THREAD_SETTINGS = [
    f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "RAYON", "BLIS")
]
RESERVED = (
    *("scenario", "method", "trial", "status", "reason", "machine", "note", "settings", "title"),
    *("family", "swept", "swept_value", "reference", "floor", "featured", "quoted_rmse"),
    *("quoted_runtime", "runtime", "warm_up", "iterations", "converged", "log_likelihood"),
    *("paths", "histories", "tuning", "extras"),
)
CALL_SECONDS = 0.05
_SERIES_BYTES = 500_000_000
_Z_95 = 1.959964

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
        values = _diagnostics(estimate) | _scores(estimate, truth) | {"runtime": runtime}
        arrays = _arrays(estimate, truth) if trial < job.kept else {}
        if recipe.score:
            stage = "Scoring raised "
            scores = recipe.score(Outcome(pickle.loads(stored)[0], solved, truth, estimate))
            values |= {_variable(name, "score"): float(v) for name, v in scores.items()}
        return Record("ok", "", values, _text(estimate.note), machine(), arrays)
    except Declined as error:
        return Record("declined", _text(error), machine=machine())
    except BaseException as error:
        lasting = not isinstance(error, MemoryError | OSError)
        return Record("failed", stage + _describe(error), machine=machine(), lasting=lasting)


def find_fault(estimate: Any, shape: tuple[int, ...]) -> str:
    """What is wrong with a method's answer, if anything."""
    if not isinstance(estimate, Estimate):
        return f"It returned a {type(estimate).__name__}, not an Estimate."
    for name, values in (("state", estimate.state), ("sd", estimate.sd)):
        if values is not None and values.shape != shape:
            return f"Its {name} has shape {values.shape}, not {shape}."
        if values is not None and not np.isfinite(values).all():
            return f"Its {name} holds NaN or infinity."
    return "Its sd is negative." if estimate.sd is not None and (estimate.sd < 0).any() else ""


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


def _scores(estimate: Estimate, truth: np.ndarray) -> dict[str, float]:
    errors = np.abs(estimate.state - truth)
    scores = {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "iterations": float(estimate.iterations),
        "converged": float(estimate.converged),
    }
    if estimate.sd is not None:
        scores["coverage"] = float(np.mean(errors <= _Z_95 * estimate.sd))
        scores["width"] = 2 * _Z_95 * float(estimate.sd.mean())
    if estimate.log_likelihood is not None:
        scores["log_likelihood"] = float(estimate.log_likelihood)
    return scores


def _diagnostics(estimate: Estimate) -> dict[str, float]:
    scores = ("rmse", "coverage", "width", "objective")  # a method never scores itself
    return {
        _variable(name, "diagnostic", scores): float(value)
        for name, value in estimate.diagnostics.items()
        if isinstance(value, int | float | np.integer | np.floating)
    }


def _arrays(estimate: Estimate, truth: np.ndarray) -> dict[str, np.ndarray]:
    arrays = {"state": estimate.state, "truth": truth}
    if estimate.sd is not None:
        arrays["sd"] = estimate.sd
    for name, values in estimate.history.items():
        if np.ndim(values) == 1 and np.asarray(values).dtype.kind in "biuf":
            label = _variable(name, "history", ("iteration",))
            arrays[f"history.{label}"] = np.asarray(values, float)
    return arrays


def _variable(name: Any, kind: str, taken: tuple[str, ...] = ()) -> str:
    """A name that netCDF can hold, and that is not one of the dataset's own."""
    plain = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return f"{kind}_{plain}" if plain in RESERVED + taken or not plain[:1].isalpha() else plain


def _describe(error: BaseException) -> str:
    return _text(f"{type(error).__name__}: {error}")


def _text(message: Any) -> str:
    """One printable line of moderate length."""
    words = " ".join(str(message).split())[:500]
    return "".join(letter if letter.isprintable() else "?" for letter in words)
