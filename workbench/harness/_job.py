"""One row on one scenario, as it is sent to a worker; and the record of one solve."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from workbench._support.errors import Declined
from workbench.harness._plugins import Plugin

SCORED, TUNING, WARM_UP = "scored", "tuning", "warm-up"
REFERENCE = "the reference posterior"  # in place of a row's name
COMPILING = 120.0  # seconds that a warm-up gets beyond the timeout, by default


@dataclass(frozen=True)
class Recipe:
    """The code and the values that decide a job's results."""

    simulate: Callable[..., Any]
    warm_up: Callable[..., Any]
    score: Callable[..., Any] | None
    function: Callable[..., Any]
    settings: Mapping[str, Any]
    changes: Mapping[str, Any]
    view: str
    prepare: Callable[..., Any] | None
    posterior: Callable[..., Any] | None
    posterior_file: str | PathLike[str] | None


@dataclass(frozen=True)
class Job:
    """`recipe` is pickled, since it can be read only after `plugins` have run.

    `key` names the results and `series_key` the data; `library` is the sender's digest. `scenario`
    is the name that seeds the series, and `modules` are those that hold the recipe's code.
    `home` is the method's own. Jobs that take turns on each series have the same `sitting`.
    """

    scenario: str
    row: str
    seed: int
    stream: str
    trials: int
    key: str
    series_key: str
    library: str
    recipe: bytes
    plugins: tuple[Plugin, ...]
    modules: tuple[str, ...]
    home: str
    kept: int
    timeout: float
    warm_up_timeout: float
    patience: float | None
    sitting: float = 0.0

    @property
    def is_timed(self) -> bool:
        return self.stream == SCORED and self.row != REFERENCE


class Solve(NamedTuple):
    """`reference` is None if the scenario has none, and empty if this series has none."""

    job: Job
    trial: int
    reference: dict[str, np.ndarray] | None


@dataclass
class Record:
    """What came of one solve.

    Attributes:
        left_out: the kind of a decline that is the harness's own, such as "too slow".
        lasting: false for a fault that may have come from outside, which is not cached.
        warnings, early_warnings: one a line, of the solve and of a warm-up just before it.
        repeats: how many times it was timed here.
        sitting: when the rows that it took turns with began.
        inputs: the files that it depends on, as the `Watcher` lists them.
    """

    status: str
    reason: str = ""
    values: dict[str, float] = field(default_factory=dict)
    note: str = ""
    machine: str = ""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    lasting: bool = True
    traceback: str = ""
    warnings: str = ""
    early_warnings: str = ""
    repeats: int = 0
    sitting: float = math.nan
    reused: bool = False
    inputs: str = ""
    left_out: str = ""


@dataclass(frozen=True)
class Answers:
    """Estimates that were made outside the workbench, and read from a file."""

    MACHINE = "elsewhere"

    estimates: Mapping[tuple[int, str], Any]
    digest: Callable[[Any], str]

    def to(self, trial: int, problem: Any) -> Any:
        return self.estimates.get((trial, self.digest(problem)))

    def __call__(self, problem: Any, rng: np.random.Generator) -> Any:
        raise Declined("Answers are to the scored series alone.")


def generator(seed: int, *names: str | int) -> np.random.Generator:
    """A stream that depends on the seed and the names alone, and not on what else is run."""
    digest = hashlib.sha256(repr((seed, *names)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16]))
