"""Where solves run: in processes of this machine, in this very process, or on a Dask cluster."""

import queue
import threading
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from workbench.harness._job import Job, Record, Solve
from workbench.harness._workers.solve import Solver
from workbench.harness._workers.worker import Worker

# Solves that one worker does in order.
Batch = Sequence[Solve]
Result = tuple[Job, int, Record]


class Local:
    """`jobs` workers, each fed by its own thread. Processes start when there is work for them."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._workers = [Worker() for _ in range(jobs)]

    def run(self, batches: Sequence[Batch]) -> Iterator[Result]:
        waiting = _Waiting(batches)
        finished: queue.SimpleQueue[Result | BaseException] = queue.SimpleQueue()

        def feed(worker: Worker) -> None:
            try:
                while batch := waiting.take(worker):
                    for solve in batch:
                        finished.put((solve.job, solve.trial, worker.run(solve)))
            except BaseException as error:
                finished.put(error)

        for worker in self._workers[: len(batches)]:
            threading.Thread(target=feed, args=[worker], daemon=True).start()
        for _ in range(sum(map(len, batches))):
            result = finished.get()
            if isinstance(result, BaseException):
                raise result
            yield result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class _Waiting:
    """Batches by the rows that take turns in them. A worker stays with its rows, since each has to
    be set up anew. Then it begins rows that no worker has, or helps with those that have most left.
    """

    def __init__(self, batches: Sequence[Batch]) -> None:
        self._left: dict[float, deque[Batch]] = {}
        for batch in batches:
            self._left.setdefault(batch[0].job.sitting, deque()).append(batch)
        self._places: dict[Worker, float] = {}
        self._taking = threading.Lock()

    def take(self, worker: Worker) -> Batch | None:
        with self._taking:
            if not (left := {key: len(own) for key, own in self._left.items() if own}):
                return None
            if self._places.get(worker) not in left:
                free = [key for key in left if key not in self._places.values()]
                self._places[worker] = free[0] if free else max(left, key=left.__getitem__)
            return self._left[self._places[worker]].popleft()


class Here:
    """For debugging: each solve runs once, with no warm-up or limit, and an exception escapes."""

    jobs = 1

    def run(self, batches: Sequence[Batch]) -> Iterator[Result]:
        solver = Solver(None)
        for batch in batches:
            for job, trial, reference in batch:
                yield job, trial, solver.load(job) or solver.solve(job.key, trial, reference)


class Cluster:
    """Each Dask thread drives a `Worker`. The scheduler reruns the batches of one that is lost."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                'scheduler needs Dask; run pip install ".[cluster]" in the project\'s folder.'
            ) from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"scheduler {address} does not answer; start it with `dask scheduler`, and give "
                "the address that it prints."
            ) from error
        self.jobs = max(sum(self._client.nthreads().values()), 1)
        self._run = uuid.uuid4().hex

    def run(self, batches: Sequence[Batch]) -> Iterator[Result]:
        from distributed import KilledWorker, as_completed

        futures: dict[Any, Batch] = {}
        pending = as_completed(loop=self._client.loop)

        def submit(batch: Batch) -> None:
            future = self._client.submit(
                _run_batch, self._run, _Sealed(batch), pure=False, priority=-len(futures)
            )
            futures[future] = batch
            pending.add(future)

        for batch in batches:
            submit(batch)
        for future in pending:
            batch = futures.pop(future)
            try:
                records = future.result()
            except KilledWorker:
                if len(keys := {solve.job.key for solve in batch}) > 1:  # find the row to blame
                    for key in keys:
                        submit([solve for solve in batch if solve.job.key == key])
                    continue
                reason = "Every Dask worker that tried it died."
                records = [Record("failed", reason, lasting=False) for _ in batch]
            for (job, trial, _), record in zip(batch, records, strict=True):
                yield job, trial, record

    def close(self) -> None:
        with suppress(Exception):  # the cluster may have gone first
            self._client.run(_release, self._run, on_error="ignore", callback_timeout=10)
        self._client.close()


Backend = Local | Here | Cluster


class _Sealed:
    """Keeps Dask from searching a batch for tasks of its own."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


# By Dask thread and run. A run has processes of its own, as another's may hold older code.
_workers: dict[tuple[int, str], Worker] = {}
_RUNS_AT_ONCE = 2


def _run_batch(run: str, sealed: _Sealed) -> list[Record]:
    thread = threading.get_ident()
    worker = _workers.pop((thread, run), None) or Worker()
    _workers[thread, run] = worker  # the latest is last
    # A run that was killed never releases its own.
    for key in [key for key in list(_workers) if key[0] == thread][:-_RUNS_AT_ONCE]:
        _workers.pop(key).close()
    return [worker.run(solve) for solve in sealed.batch]


def _release(run: str) -> None:
    for key in [key for key in list(_workers) if key[1] == run]:
        _workers.pop(key).close()
