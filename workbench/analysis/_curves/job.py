"""From a table of trials to learning curves, with nothing to tune."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from workbench._model.methods import find_method
from workbench._support import checks
from workbench.analysis._curves.model import EXACT, fit_curve
from workbench.analysis._curves.result import Learning
from workbench.analysis._curves.spike_counts import spike_rates
from workbench.analysis._curves.walks import KINDS
from workbench.readers._tables.arrays import Arrays, Variable, frame_table, vector
from workbench.readers._trials.conditions import Where, listed
from workbench.readers._trials.trials import Trials, trials_in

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
    where: Where = (),
    trial: str | Sequence[str] | None = None,
    missing: Any = (),
    correct_value: Any = None,
) -> Learning:
    """Estimate the probability of a correct answer on each trial, learning every parameter.

    Reaction times and spikes take a course of their own, and sharpen the curve only as far as the
    outcomes follow it. Rows that the table shows not to be trials are left out, with a warning.

    A course is the posterior mean level of the log times or counts alone, over smooth and abrupt
    walks of nine sizes, under Student-t noise. The outcomes' walk is r times it, plus a walk with
    the variance that is left. atanh r has sd 1.5 about zero, and they "agree" if r is beyond 0.9
    either way. A method that cannot treat jumps gives abrupt learning a cross-validated l1 path.

    Args:
        trials: a data frame with a row for each trial, or a vector of outcomes (NaN is missing).
        correct: the data frame's column of outcomes.
        rt: its column of reaction times, in any unit; or a vector, if `trials` is one.
        by: its columns that tell curves apart, such as subject and condition.
        spikes: a (trials, bins) array of counts, or a data frame with columns trial and time.
        chance: the probability of a right guess. The curve starts near it, but is free to move.
        level: the probability in the central interval; at 0.9 its lower end is a 95% bound.
        learning: "smooth" for a random walk, or "abrupt" for rare jumps or frequent switches.
        method: "grid" gives the posterior median; any other, such as "admm", its own path.
            The interval is the exact one in either case.
        seed: for a method that samples.
        progress: called with the fraction done.
        where: the rows to keep, as {column: value or values} or as "column!=value" texts.
        trial: the column to sort each curve by; or several, such as block and trial.
        missing: codes in the outcomes and reaction times that stand for no value.
        correct_value: the outcome, or outcomes, that count as correct; all others are wrong.
    """
    if learning not in KINDS:
        raise ValueError(f"learning is {learning!r}; choose from {', '.join(KINDS)}.")
    method = method if method == EXACT else find_method(method).name
    chance, level = checks.probability("chance", chance), checks.probability("level", level)
    by = listed(by)
    if not isinstance(trials, Trials):  # the command has read its own
        table, correct, rt = _table(trials, correct, rt, named=bool(by or where or trial))
        trials = trials_in(table, correct, rt, by, where, trial, missing, correct_value)
    frame = trials.frame
    others = {} if rt is None else {"rt": frame[rt].to_numpy()}
    if spikes is not None:
        others["spikes"] = spike_rates(spikes, trials, by)

    groups: dict[tuple[str, ...], list[int]] = {}
    for row, labels in enumerate(frame[by].to_numpy()):
        groups.setdefault(tuple(labels), []).append(row)
    if (longest := max(map(len, groups.values()))) > _MOST_TRIALS:
        raise ValueError(
            f"a curve has {longest:,} trials, over the limit of {_MOST_TRIALS:,}; split it (--by)."
        )
    rng = np.random.default_rng(seed)
    curves = {}
    outcomes = {labels: frame[correct].to_numpy()[rows] for labels, rows in groups.items()}
    with threadpool_limits(1):  # the matrices are tiny, so more threads only spin
        for labels, rows in groups.items():
            own = {name: values[rows] for name, values in others.items()}
            curves[labels] = fit_curve(outcomes[labels], own, chance, level, learning, method, rng)
            if progress:
                progress(len(curves) / len(groups))
    left_out = trials.rows - len(frame)
    result = Learning(tuple(by), chance, level, learning, method, outcomes, curves, left_out)
    for doubt in result._doubts():
        warnings.warn(doubt, stacklevel=2)
    return result


def _table(trials: Any, correct: str | None, rt: Any, *, named: bool) -> tuple[Arrays, str, Any]:
    """The caller's data as a table, with the names of its outcomes and reaction times."""
    if isinstance(trials, pd.DataFrame):
        if correct is None or not isinstance(rt, str | None):
            raise ValueError("trials is a data frame, so give correct and rt as its column names.")
        numbered = trials.index.name == "trial" and "trial" not in trials
        return frame_table("trials", trials.reset_index() if numbered else trials), correct, rt
    if correct is not None or named or isinstance(rt, str):
        raise ValueError("trials is not a data frame, so it has no columns to name; give one.")
    given = {"correct": trials} | ({} if rt is None else {"rt": rt})
    variables = [Variable.of(name, np.asarray(vector(name, v).cells)) for name, v in given.items()]
    return Arrays("trials", variables, "vector"), "correct", None if rt is None else "rt"
