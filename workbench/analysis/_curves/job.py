"""From a table of trials to learning curves, with nothing to tune."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize  # noqa: F401 (its BLAS can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

from workbench._model.methods import find_method
from workbench._support import checks
from workbench.analysis._curves.model import EXACT, fit_curve
from workbench.analysis._curves.result import Learning
from workbench.analysis._curves.spike_counts import count_spikes
from workbench.readers._arrays import Arrays, Variable, frame_table, vector
from workbench.readers._trials import trials_in

_KINDS = ("smooth", "abrupt")
_MOST_TRIALS = 200_000


def learn(
    trials: Any,
    correct: str | None = None,
    *,
    rt: Any = None,
    by: Sequence[str] = (),
    spikes: Any = None,
    chance: float = 0.5,
    level: float = 0.95,
    learning: str = "smooth",
    method: str = EXACT,
    seed: int | np.random.Generator = 0,
    progress: Callable[[float], None] | None = None,
) -> Learning:
    """Estimate the probability of a correct answer on each trial, learning every parameter.

    Args:
        trials: a data frame with a row for each trial, or a vector of outcomes (NaN is missing).
        correct: the data frame's column of outcomes.
        rt: its column of reaction times, in any unit; or a vector, if `trials` is one.
        by: its columns that tell curves apart, such as subject and condition.
        spikes: a (trials, bins) array of counts, or a data frame with columns trial and time.
        chance: the probability of a right guess. The curve starts near it, but is free to move.
        level: the probability in the central interval; at 0.9 its lower end is a 95% bound.
        learning: "smooth" for a random walk, or "abrupt" for rare jumps.
        method: "grid" gives the posterior median; any other, such as "admm", its own path.
            The interval is the exact one in either case.
        seed: for a method that samples.
        progress: called with the fraction done.
    """
    if learning not in _KINDS:
        raise ValueError(f"learning is {learning!r}; choose from {', '.join(_KINDS)}.")
    method = method if method == EXACT else find_method(method).name
    chance, level = checks.probability("chance", chance), checks.probability("level", level)
    by = [by] if isinstance(by, str) else list(by)
    table, correct, rt = _table(trials, correct, rt, by)
    counts = None if spikes is None else count_spikes(spikes, table, by)

    groups: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(table[by].to_numpy()):
        groups.setdefault(tuple(labels), []).append(row)
    if (longest := max(map(len, groups.values()))) > _MOST_TRIALS:
        raise ValueError(
            f"a curve has {longest:,} trials, over the limit of {_MOST_TRIALS:,}; split it (--by)."
        )
    rng, curves = np.random.default_rng(seed), {}
    outcomes = {labels: table[correct].to_numpy()[rows] for labels, rows in groups.items()}
    with threadpool_limits(1):  # the matrices are tiny, so more threads only spin
        for labels, rows in groups.items():
            times = None if rt is None else table[rt].to_numpy()[rows]
            fired = None if counts is None else counts[rows]
            curves[labels] = fit_curve(
                outcomes[labels], times, fired, chance, level, learning, method, rng
            )
            if progress:
                progress(len(curves) / len(groups))
    return Learning(tuple(by), chance, level, learning, method, outcomes, curves)


def _table(
    trials: Any, correct: str | None, rt: Any, by: list[str]
) -> tuple[pd.DataFrame, str, str | None]:
    """The checked trials, with the names of their outcomes and reaction times."""
    if isinstance(trials, pd.DataFrame):
        if correct is None or not isinstance(rt, str | None):
            raise ValueError("trials is a data frame, so give correct and rt as its column names.")
        numbered = trials.index.name == "trial" and "trial" not in trials
        source = frame_table("trials", trials.reset_index() if numbered else trials)
        return trials_in(source, correct, rt, by), correct, rt
    if correct is not None or by or isinstance(rt, str):
        raise ValueError("trials is not a data frame, so it has no columns to name; give one.")
    given = {"correct": trials} | ({} if rt is None else {"rt": rt})
    variables = [Variable.of(name, np.asarray(vector(name, v).cells)) for name, v in given.items()]
    rt = None if rt is None else "rt"
    return trials_in(Arrays("trials", variables, "vector"), "correct", rt, ()), "correct", rt
