"""Where batches of trials run: in processes of this machine, or on a Dask cluster."""

from __future__ import annotations

import queue
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from workbench.harness._job import Job, Record
from workbench.harness._worker import Worker

Batch = tuple[Job, Sequence[int]]
Result = tuple[Job, int, Record]


class Local:
    """`jobs` workers, each fed by its own thread. They start when there is work for them."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self._workers: list[Worker] = []

    def run(self, batches: Sequence[Batch]) -> Iterator[Result]:
        waiting, taking = iter(batches), threading.Lock()
        finished: queue.SimpleQueue[Result | BaseException] = queue.SimpleQueue()

        def feed(worker: Worker) -> None:
            try:
                while True:
                    with taking:
                        batch = next(waiting, None)
                    if batch is None:
                        return
                    for trial, record in zip(batch[1], worker.run(*batch), strict=True):
                        finished.put((batch[0], trial, record))
            except BaseException as error:
                finished.put(error)

        while len(self._workers) < min(self.jobs, len(batches)):
            self._workers.append(Worker())
        for worker in self._workers:
            threading.Thread(target=feed, args=[worker], daemon=True).start()
        for _ in range(sum(len(trials) for _, trials in batches)):
            result = finished.get()
            if isinstance(result, BaseException):
                raise result
            yield result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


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

    def run(self, batches: Sequence[Batch]) -> Iterator[Result]:
        from distributed import KilledWorker, as_completed

        futures = {
            self._client.submit(_run_batch, _Sealed(batch), pure=False, priority=-place): batch
            for place, batch in enumerate(batches)
        }
        for future in as_completed(list(futures), loop=self._client.loop):
            job, trials = futures.pop(future)
            try:
                records = future.result()
            except KilledWorker:
                records = [Record("failed", "Every Dask worker that tried it died.", lasting=False)]
                records *= len(trials)
            for trial, record in zip(trials, records, strict=True):
                yield job, trial, record

    def close(self) -> None:
        self._client.close()


class _Sealed:
    """Keeps Dask from searching a batch for tasks of its own."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


_of_thread: Any = threading.local()


def _run_batch(sealed: _Sealed) -> list[Record]:
    job, trials = sealed.batch
    # A process never runs a plug-in twice, so an edited one needs a new process.
    edited = any(getattr(_of_thread, "plugins", {}).get(p.module, p) != p for p in job.plugins)
    if edited:
        _of_thread.worker.close()
    if edited or not hasattr(_of_thread, "worker"):
        _of_thread.worker, _of_thread.plugins = Worker(), {}
    _of_thread.plugins.update({plugin.module: plugin for plugin in job.plugins})
    return list(_of_thread.worker.run(job, trials))
