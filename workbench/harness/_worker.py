"""A worker process that can be killed, so that a hang or a crash costs one trial."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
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
        self._quick: set[str] = set()
        self._faulted: set[str] = set()
        self._running: Any = None

    def run(self, job: Job, trials: Sequence[int]) -> Iterator[Record]:
        """A record for each trial, in order."""
        done = 0
        while done < len(trials):
            # Quick solves share a call, since one costs as much as several of them.
            records = self._attempt(
                job, trials[done : None if job.key in self._quick else done + 1]
            )
            done += len(records)
            yield from records

    def _attempt(self, job: Job, trials: Sequence[int]) -> list[Record]:
        """Records of the first few trials; none if a fault cannot be pinned on one of them."""
        self._quick.discard(job.key)
        try:
            if job.key not in self._warm_up_times and (reason := self._prepare(job)):
                return [Record("failed", reason, lasting=False)]
            records = self._call(_solve.solve_some, job.key, trials, timeout=job.timeout + _GRACE)
        except (TimeoutError, ProcessExpired) as fault:
            self._faulted.add(job.key)
            return [self._record_of(fault, job)] if len(trials) == 1 else []
        times = [record.values.get("runtime", 0) for record in records]
        if max(times) < _solve.CALL_SECONDS and job.key not in self._faulted:
            self._quick.add(job.key)
        for record in records:
            record.values["warm_up"] = self._warm_up_times[job.key]
        late = self._record_of(TimeoutError(), job)
        return [late if t > job.timeout else r for r, t in zip(records, times, strict=True)]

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

    def _record_of(self, fault: Exception, job: Job) -> Record:
        if isinstance(fault, ProcessExpired):
            code = fault.exitcode
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            return Record("failed", f"Its process died ({cause}).", lasting=False)
        cold = " Its warm-up did not finish either." if job.key in self._stays_cold else ""
        return Record("timeout", f"It ran past {job.timeout:g} s.{cold}", {"limit": job.timeout})

    def _call(self, function: Callable[..., Any], *arguments: Any, timeout: float) -> Any:
        self._running = self._pool.schedule(function, args=arguments, timeout=timeout)
        try:
            return self._running.result()
        except (TimeoutError, ProcessExpired):
            self._warm_up_times.clear()  # the pool starts a new process
            raise
