"""A solver process, as the run sees it: it answers calls, and can be ended at any moment.

It is a plain interpreter and no member of a pool, so a method may start processes in any way that
works in a script, and the caller's own script is not run again.
"""

import json
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any

from workbench.harness._plugins import SCRATCH
from workbench.harness._workers import guard

_THREAD_SETTINGS = [
    f"{name}_NUM_THREADS"
    for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "RAYON", "BLIS", "NUMBA")
] + ["PJRT_NPROC"]  # the size of JAX's pools of threads
_START = (
    "import gc, json, sys; gc.disable(); sys.path[:] = json.loads(sys.argv.pop());"
    "from workbench.harness._workers.serve import serve; serve()"
)
_LOOK_SECONDS = 0.1


class Died(Exception):
    """The process ended by itself. The message says how."""


class Process:
    """`warm_up_times` has the jobs that it is ready for, and `solved` the trials that it has seen.
    `inputs` is its latest word on what the present job has read, even if that never returns.
    """

    def __init__(self) -> None:
        self.warm_up_times: dict[str, float] = {}
        self.solved: set[int] = set()
        self.inputs = ""
        self._scratch = tempfile.TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True)
        settings = dict.fromkeys(_THREAD_SETTINGS, "1") | {SCRATCH: self._scratch.name}
        # In sessions of their own, they do not see Ctrl-C, and the solver leads a process group.
        self._solver = subprocess.Popen(
            [sys.executable, "-c", _START, json.dumps([os.fspath(path) for path in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            start_new_session=True,
        )
        self._guard = subprocess.Popen(
            [sys.executable, "-P", guard.__file__, str(self._solver.pid), self._scratch.name],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._closing = threading.Lock()
        threading.Thread(target=self._listen, args=[self._solver.stdout], daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._solver.poll() is None

    def call(self, name: str, *arguments: Any, timeout: float) -> Any:
        """Call a method of its `Solver`. Raises `TimeoutError` or `Died`, having ended it."""
        assert self._solver.stdin
        with suppress(OSError, ValueError):  # its death is found below
            pickle.dump((name, arguments), self._solver.stdin)
            self._solver.stdin.flush()
        deadline = time.monotonic() + timeout
        while True:
            # The end of its output would not show a death, since its forks keep that open.
            alive = self.alive
            with suppress(queue.Empty):
                kind, content = self._replies.get(timeout=_LOOK_SECONDS)
                if kind == "answer":
                    return content
                self.inputs = content
                if time.monotonic() < deadline:
                    continue
            if not alive or time.monotonic() > deadline:
                self.close()
                code = self._solver.returncode
                cause = f"signal {-code}" if code < 0 else f"exit code {code}"
                raise TimeoutError if alive else Died(cause)

    def close(self) -> None:
        with self._closing:
            if self._guard.returncode is not None:
                return
            guard.end_tree(self._solver.pid, alive=self.alive)
            for process in (self._solver, self._guard):
                process.kill()
                process.wait()
                with suppress(OSError):
                    assert process.stdin
                    process.stdin.close()
            self._scratch.cleanup()

    def _listen(self, stream: Any) -> None:
        with stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(stream))
