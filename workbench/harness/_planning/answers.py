"""Estimates that were made elsewhere from exported series, as a row of a run."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from os import PathLike

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.methods import all_methods, method
from workbench.harness._export import content_digest, series_id
from workbench.harness._job import Answers
from workbench.harness._planning.scenarios import drawn
from workbench.harness._spec import Scenario

_ID = re.compile(r"([\w-]+)\.(\d+)\.[0-9a-f]{12}")
_OPTIONAL = ("time", "component", "sd", "seconds")


def register_answers(
    name: str, file: str | PathLike[str], scenarios: Sequence[Scenario], seed: int
) -> list[str]:
    """Offer the file's estimates as the method `name`, once each is seen to fit its series.

    Returns the scenarios that it answers.
    """
    if name in all_methods() or any(row.name == name for s in scenarios for row in s.rows):
        raise ValueError(f"the answers are called {name!r}, as another row is; rename them.")
    by_name = {scenario.name: scenario for scenario in scenarios}
    estimates = {}
    answered: dict[str, None] = {}
    for given, columns in _read(file).items():
        match = _ID.fullmatch(given)
        if not match or match[1] not in by_name:
            raise ValueError(
                f"{file} answers {given!r}, which is no series of {', '.join(by_name)}; copy each "
                "id from its exported file, and give the experiment and --sweep of the export."
            )
        scenario = by_name[match[1]]
        trial = int(match[2])
        problem = drawn(scenario, seed, trial)[0]
        if given != (own := series_id(scenario.name, trial, problem)):
            raise ValueError(
                f"{file} answers another series: {given}, where this run has {own}; give the "
                "--seed of the export, or export again."
            )
        estimate = _estimate(f"{file}, {given}", columns, problem.shape)
        estimates[trial, content_digest(problem)] = estimate
        answered[scenario.name] = None
    method(name)(Answers(estimates, content_digest))
    return list(answered)


def _read(file: str | PathLike[str]) -> dict[str, dict[str, np.ndarray]]:
    """id -> column -> values."""
    from workbench.readers._formats.detect import open_table
    from workbench.readers._tables.cells import numbers, tidy

    table = open_table(file, ["id", "state"])
    names = ["state", *(name for name in _OPTIONAL if table.matches(name))]
    used = list(map(table.find, ["id", *names]))
    # R and pandas write their row numbers under an empty name.
    unread = [i for i, name in enumerate(table.names) if i not in used and tidy(name)]
    if unread and (lacking := [name for name in ("time", "sd", "seconds") if name not in names]):
        order = " Its lines are taken in order of time." if "time" in lacking else ""
        warnings.warn(
            f"{file} has columns that are not read: {table.listing(unread)}.{order} Rename any "
            f"that is one of {', '.join(lacking)}.",
            stacklevel=2,
        )
    ids, *columns = table.columns(used, keep_blank_rows=False)
    values = {name: numbers(column) for name, column in zip(names, columns, strict=True)}
    lines = defaultdict(list)
    for place, (_, cell) in enumerate(ids):
        lines[tidy(cell)].append(place)
    if not lines:
        raise ValueError(f"{file} holds no answers; give a line for each time of each series.")
    if "time" not in names:
        for index in unread:
            cells = [cell for _, cell in table.columns([*used, index], keep_blank_rows=False)[-1]]
            if len(cells) == len(values["state"]) and _shuffled_times(cells, lines.values()):
                raise ValueError(
                    f"{file} has no column time, and {table.names[index]!r} seems to count times "
                    "that are out of order; rename it time, or delete it."
                )
    return {key: {name: v[places] for name, v in values.items()} for key, places in lines.items()}


def _shuffled_times(cells: Sequence[object], series: Iterable[list[int]]) -> bool:
    """Whether the cells number each series' lines from 0 or 1, and some not in their order."""
    import pandas as pd

    numbers = pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float)
    counts = [numbers[places] for places in series]
    return any((np.diff(own) < 0).any() for own in counts) and all(
        own.min() in (0, 1) and (np.diff(np.sort(own)) == 1).all() for own in counts
    )


def _estimate(where: str, columns: dict[str, np.ndarray], shape: tuple[int, ...]) -> Estimate:
    length, size = shape
    if len(columns["state"]) != length * size:
        raise ValueError(
            f"{where} has {len(columns['state'])} lines, not {length * size}; give one for each of "
            f"its {length} times" + (f" and {size} components" if size > 1 else "") + "."
        )
    if size > 1 and not {"time", "component"} <= columns.keys():
        raise ValueError(f"{where} has a vector state; add the columns time and component.")
    time = columns.get("time", np.arange(length))
    component = columns.get("component", np.zeros(len(time)))
    order = np.lexsort((component, time))
    for given, wanted in zip((time, component), np.indices(shape), strict=True):
        if not any(np.array_equal(given[order], wanted.ravel() + first) for first in (0, 1)):
            raise ValueError(
                f"{where} repeats or skips a time or component; count each from 0 or from 1."
            )
    sd = columns.get("sd", np.full(len(time), np.nan))[order].reshape(shape)
    seconds = columns.get("seconds", np.empty(0))
    seconds = np.unique(seconds[~np.isnan(seconds)])
    if len(seconds) > 1 or (seconds < 0).any():
        raise ValueError(f"{where} needs one time in seconds, not negative, for the whole solve.")
    return Estimate(
        columns["state"][order].reshape(shape),
        None if np.isnan(sd).all() else sd,
        note="solved elsewhere" + (", and timed there" if len(seconds) else ""),
        # A clock too coarse to see the solve gives no time.
        metadata={"seconds": float(seconds[0]) if seconds.any() else np.nan},
    )
