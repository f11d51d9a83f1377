"""A worker process that can be killed, so that a hang or a crash costs one trial."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable
from typing import Any

from loky.backend import get_context
from pebble import ProcessExpired, ProcessPool

from workbench.harness import _solve
from workbench.harness._job import Job, Record

_GRACE = 1.0  # seconds for simulating and scoring; the solve's own time is checked afterwards
_LOAD_TIMEOUT = 600.0


class Worker:
    def __init__(self) -> None:
        # A Dask worker is a daemon, which may have no children. Ours die with their parent.
        multiprocessing.current_process().daemon = False
        # loky starts a clean interpreter without running the caller's script again.
        self._pool = ProcessPool(
            1, initializer=_solve.start, initargs=[os.getpid()], context=get_context("loky")
        )
        self._warm_up_times: dict[str, float] = {}
        self._stays_cold: set[str] = set()
        self._running: Any = None

    def run(self, job: Job, trial: int) -> Record:
        try:
            if job.key not in self._warm_up_times and (reason := self._prepare(job)):
                return Record("failed", reason, lasting=False)
            record = self._call(_solve.solve, job.key, trial, timeout=job.timeout + _GRACE)
        except TimeoutError:
            return self._timed_out(job)
        except ProcessExpired as death:
            code = death.exitcode
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            return Record("failed", f"Its process died ({cause}).", lasting=False)
        if record.values.get("runtime", 0) > job.timeout:
            return self._timed_out(job)
        record.values["warm_up"] = self._warm_up_times[job.key]
        return record

    def close(self) -> None:
        self._pool.stop()
        if self._running is not None:
            self._running.cancel()
        self._pool.join()

    def _prepare(self, job: Job) -> str:
        if reason := self._call(_solve.load, job, timeout=_LOAD_TIMEOUT):
            return reason
        started = time.perf_counter()
        if job.key not in self._stays_cold:
            try:
                self._call(_solve.warm_up, job.key, timeout=job.warm_up_timeout)
            except (TimeoutError, ProcessExpired):
                # The fault may lie with that one series, so the trials still get their turn.
                self._stays_cold.add(job.key)
                return self._prepare(job)
        self._warm_up_times[job.key] = time.perf_counter() - started
        return ""

    def _timed_out(self, job: Job) -> Record:
        cold = " Its warm-up did not finish either." if job.key in self._stays_cold else ""
        return Record("timeout", f"It ran past {job.timeout:g} s.{cold}", {"limit": job.timeout})

    def _call(self, function: Callable[..., Any], *arguments: Any, timeout: float) -> Any:
        self._running = self._pool.schedule(function, args=arguments, timeout=timeout)
        try:
            return self._running.result()
        except (TimeoutError, ProcessExpired):
            self._warm_up_times.clear()  # the pool starts a new process
            raise
