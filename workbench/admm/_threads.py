"""The same loop on several threads, each of which takes a stretch of time of every block.

The smoother's sweeps are sequential, so they stay on one thread.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._numerics.sweeps.layout import Layout
from workbench.admm import _loop
from workbench.admm._loop import PROX, SLOT, START, STOP

LEAST_ENTRIES = 250_000  # a thread; with fewer, waking it and moving its data cost more


class Share(NamedTuple):
    """One thread's START and STOP in each block, and the kernels' parameters for those entries."""

    bounds: np.ndarray
    parameters: tuple


def shares(
    blocks: Sequence[Block], layout: Layout, parts: np.ndarray, parameters: tuple, threads: int
) -> list[Share]:
    """One for each thread; none if the problem is too small for two."""
    count, found = min(threads, layout.size // LEAST_ENTRIES), []
    for thread in range(count if count > 1 else 0):
        bounds, own = [], list(parameters)
        for block, part, (span, (length, width)) in zip(blocks, parts, layout.spans, strict=True):
            first, last = length * thread // count, length * (thread + 1) // count
            bounds.append((span.start + first * width, span.start + last * width))
            if part[PROX] and first < last:
                stretch = block.penalty.with_table(block.penalty.table[..., first:last, :])
                own[part[SLOT]] = stretch.machine_code().parameters  # type: ignore[union-attr]
        found.append(Share(np.array(bounds), tuple(own)))
    return found


@contextmanager
def advance_with(shared: list[Share]) -> Iterator[Callable[..., tuple[int, int]]]:
    """`_loop.advance`, run by the interpreter so that it can hand out its phases."""
    with ThreadPoolExecutor(len(shared) - 1) as pool:

        def work_on(phase: int, rows: np.ndarray, parts: np.ndarray, _: Any, *others: Any) -> None:
            moves, state, sums = others
            each, jobs = np.zeros((len(shared), len(sums))), []
            for share, own_sums in zip(shared, each, strict=True):
                own = parts.copy()
                own[:, START : STOP + 1] = share.bounds
                own = own[own[:, START] < own[:, STOP]]
                jobs.append((phase, rows, own, share.parameters, moves, state, own_sums))
            waiting = [pool.submit(_work_on, *job) for job in jobs[1:]]
            _work_on(*jobs[0])
            for future in waiting:
                future.result()
            sums += each.sum(axis=0)

        source = _loop.advance.py_func
        with np.errstate(all="ignore"):  # as in compiled code
            yield FunctionType(source.__code__, source.__globals__ | {"work_on": work_on})


@kernel
def _work_on(
    phase: int,
    rows: np.ndarray,
    parts: np.ndarray,
    parameters: tuple,
    moves: np.ndarray,
    state: np.ndarray,
    sums: np.ndarray,
) -> None:
    _loop.work_on(phase, rows, parts, parameters, moves, state, sums)
