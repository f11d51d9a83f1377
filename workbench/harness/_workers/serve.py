"""The main loop of a solver process."""

import gc
import os
import pickle
import sys
import threading
from functools import partial
from typing import Any

from workbench.harness._caching.inputs import Watcher
from workbench.harness._workers.solve import Solver


def serve() -> None:
    """Answer the calls of a `Process` until it closes the line."""
    # The collector was off during the imports. What they made lasts, so it need never search that.
    gc.freeze()
    gc.enable()
    # The line moves off the standard streams, which a method may read and print to.
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    sending = threading.Lock()
    own = os.getpid()

    def send(kind: str, content: Any) -> None:
        if os.getpid() == own:  # and not a method's fork
            with sending:
                replies.write(pickle.dumps((kind, content)))
                replies.flush()

    watcher = Watcher(partial(send, "inputs"))
    watcher.start()
    solver = Solver(watcher)
    while True:
        try:
            name, arguments = pickle.load(calls)
        except EOFError:
            return
        send("answer", getattr(solver, name)(*arguments))
