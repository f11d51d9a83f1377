"""End a solver process with all that it started.

As a script, `guard.py PID SCRATCH` waits for its standard input to close, which on every system
happens when the run dies, however it dies. It is a process and not a thread of the solver, since
compiled code that hangs never lets a thread have its turn.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress


def end_tree(pid: int, *, alive: bool = True) -> None:
    """Kill the leader of a process group, its descendants, and the orphans left in its group."""
    import psutil

    family = []
    if alive:
        with suppress(psutil.Error):
            leader = psutil.Process(pid)
            family = [leader, *leader.children(recursive=True)]
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for process in family:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_tree(int(sys.argv[1]))
    shutil.rmtree(sys.argv[2], ignore_errors=True)
