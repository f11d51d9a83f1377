"""Turn whatever befalls a solver process into a record: a hang or a crash costs one trial."""

from collections import defaultdict
from dataclasses import replace

from workbench.harness._job import COMPILING, REFERENCE, Job, Record, Solve
from workbench.harness._workers.process import Died, Process
from workbench.report._results.rows import TOO_SLOW

_GRACE = 1.0  # seconds for simulating and scoring; the solve's own time is checked afterwards
_LOAD_TIMEOUT = 600.0


class Worker:
    """One solve at a time. Each timed row has a process of its own, which sees no series twice.

    So no row can gain from remembering a series, and each pays for all of its own set-up.
    Candidates for tuning are not timed, so those of one method share a process.
    """

    def __init__(self) -> None:
        self._processes: dict[str, Process] = {}
        self._sitting = 0.0
        self._times: dict[str, list[float]] = defaultdict(list)
        self._stopped: dict[str, Record] = {}
        self._stays_cold: set[str] = set()
        self._closed = False

    def run(self, solve: Solve) -> Record:
        job = solve.job
        if not (job.is_timed and job.patience):
            return self._run(solve)
        # A row is stopped by a first solve at twice the limit, or if its first two are beyond it.
        times = self._times[job.key]
        if job.key in self._stopped:
            return replace(self._stopped[job.key])
        if hurried := not times and 2 * job.patience < job.timeout:
            limit = 2 * job.patience
            solve = solve._replace(
                job=replace(job, timeout=limit, warm_up_timeout=limit + COMPILING)
            )
        record = self._run(solve, hurried=hurried)
        if record.repeats:
            times.append(record.values["runtime"])
        cut_short = hurried and record.status == "timeout"
        if cut_short or (len(times) > 1 and min(times) > job.patience):
            reason = f"It was stopped, as it takes over {job.patience:g} s a series."
            self._stopped[job.key] = Record(
                "declined", reason, {"limit": job.patience}, inputs=record.inputs, left_out=TOO_SLOW
            )
        return replace(self._stopped[job.key]) if cut_short else record

    def _run(self, solve: Solve, *, hurried: bool = False) -> Record:
        job = solve.job
        process = self._process_for(job, solve.trial)
        try:
            if job.key not in process.warm_up_times:
                if failure := process.call("load", job, timeout=_LOAD_TIMEOUT):
                    return failure
                if not self._warm_up(process, job, hurried):
                    return self._run(solve, hurried=hurried)
            process.solved.add(solve.trial)
            arguments = job.key, solve.trial, solve.reference
            record = process.call("solve", *arguments, timeout=job.timeout + _GRACE)
        except TimeoutError:
            record = self._late(job)
        except Died as cause:
            return Record("failed", f"Its process died ({cause}).", lasting=False)
        if record.values.get("runtime", 0) > job.timeout and record.repeats:
            record = self._late(job)
        elif record.status != "timeout":
            record.values["warm_up"] = process.warm_up_times[job.key]
        record.inputs = process.inputs
        return record

    def close(self) -> None:
        self._closed = True
        self._end_processes()

    def _end_processes(self) -> None:
        for process in list(self._processes.values()):
            process.close()
        self._processes.clear()

    def _process_for(self, job: Job, trial: int) -> Process:
        if self._closed:
            raise InterruptedError("The run has ended.")
        if job.is_timed and job.sitting != self._sitting:
            self._sitting = job.sitting
            self._end_processes()
        owner = job.key if job.is_timed else job.home
        process = self._processes.get(owner)
        if process and (not process.alive or (job.is_timed and trial in process.solved)):
            self._processes.pop(owner).close()
        if owner not in self._processes:
            self._processes[owner] = Process()
        return self._processes[owner]

    def _warm_up(self, process: Process, job: Job, hurried: bool) -> bool:
        seconds = 0.0
        if job.key not in self._stays_cold and job.row != REFERENCE:
            try:
                seconds = process.call("warm_up", job.key, timeout=job.warm_up_timeout)
            except (TimeoutError, Died) as fault:
                if hurried and isinstance(fault, TimeoutError):
                    raise  # a cold solve would have the same work to do, in less time
                # The fault may lie with that one series, so the trials still get their turn.
                self._stays_cold.add(job.key)
                return False
        process.warm_up_times[job.key] = seconds
        return True

    def _late(self, job: Job) -> Record:
        cold = " Its warm-up did not finish either." if job.key in self._stays_cold else ""
        return Record("timeout", f"It ran past {job.timeout:g} s.{cold}", {"limit": job.timeout})
