"""What follows a search from step to step: its count, its progress, and its best point so far."""

import sys
import time
from collections.abc import Callable

import numpy as np
from rich.console import Console

Progress = bool | Callable[[int, float], object] | None

_PATIENCE = 2.0  # seconds before the first line of progress, and between lines


class OutOfIterations(Exception):
    pass


class Watch:
    """Called with each new point and its cost. After `max_iter` it raises `OutOfIterations`."""

    def __init__(self, start: np.ndarray, max_iter: int, progress: Progress) -> None:
        self.point = start
        self.iterations = 0
        self._max_iter = max_iter
        self._progress = progress
        self._due = time.monotonic() + (_PATIENCE if progress is None else 0)

    def __call__(self, point: np.ndarray, cost: float) -> None:
        self.point = point.copy()
        self.iterations += 1
        if callable(self._progress):
            self._progress(self.iterations, -cost)
        elif self._progress is not False and time.monotonic() >= self._due:
            self._due = time.monotonic() + _PATIENCE
            console = Console(stderr=True)
            if self._progress or console.is_terminal or console.is_jupyter:
                print(
                    f"fit: iteration {self.iterations}, log-likelihood {-cost:.3f}", file=sys.stderr
                )
        if self.iterations >= self._max_iter:
            raise OutOfIterations
