"""Turn whatever befalls a solver process into a record: a hang or a crash costs one trial."""

from __future__ import annotations

import time

from workbench.harness._job import Job, Record
from workbench.harness._workers.process import Died, Process

_GRACE = 1.0  # seconds for simulating and scoring; the solve's own time is checked afterwards
_LOAD_TIMEOUT = 600.0


class Worker:
    """One solve at a time. Rows share a process, which keeps their times comparable.

    A row that has hung or crashed moves to a second one, or each of its faults would cost every
    other row its warm-up.
    """

    def __init__(self) -> None:
        self._processes: dict[bool, Process] = {}
        self._faulted: set[str] = set()
        self._stays_cold: set[str] = set()
        self._closed = False

    def run(self, job: Job, trial: int) -> Record:
        process = self._process_for(job)
        try:
            if job.key not in process.warm_up_times:
                if failure := process.call("load", job, timeout=_LOAD_TIMEOUT):
                    return failure
                if not self._warm_up(process, job):
                    return self.run(job, trial)
            process.call("refer", job.key, trial, timeout=_LOAD_TIMEOUT)
            record = process.call("solve", job.key, trial, timeout=job.timeout + _GRACE)
        except TimeoutError:
            self._faulted.add(job.key)
            record = self._late(job)
        except Died as cause:
            shared = job.key not in self._faulted and process.warm_up_times.keys() - {job.key}
            self._faulted.add(job.key)
            if not shared:
                return Record("failed", f"Its process died ({cause}).", lasting=False)
            # What another row left running may be to blame, so this one gets a second try.
            record = self.run(job, trial)
            if record.status == "ok":
                record.early_warnings += f"\nRuntimeWarning: a shared process died ({cause})"
            return record
        if record.values.get("runtime", 0) > job.timeout and record.repeats:
            record = self._late(job)
        elif record.status != "timeout":
            record.values["warm_up"] = process.warm_up_times[job.key]
        record.inputs = process.inputs
        return record

    def close(self) -> None:
        self._closed = True
        for process in list(self._processes.values()):
            process.close()

    def _process_for(self, job: Job) -> Process:
        if self._closed:
            raise InterruptedError("The run has ended.")
        apart = job.key in self._faulted
        if apart in self._processes and not self._processes[apart].alive:
            self._processes.pop(apart).close()
        if apart not in self._processes:
            self._processes[apart] = Process()
        return self._processes[apart]

    def _warm_up(self, process: Process, job: Job) -> bool:
        started = time.perf_counter()
        if job.key not in self._stays_cold:
            try:
                process.call("warm_up", job.key, timeout=job.warm_up_timeout)
            except (TimeoutError, Died):
                # The fault may lie with that one series, so the trials still get their turn.
                self._stays_cold.add(job.key)
                self._faulted.add(job.key)
                return False
        process.warm_up_times[job.key] = time.perf_counter() - started
        return True

    def _late(self, job: Job) -> Record:
        cold = " Its warm-up did not finish either." if job.key in self._stays_cold else ""
        return Record("timeout", f"It ran past {job.timeout:g} s.{cold}", {"limit": job.timeout})
