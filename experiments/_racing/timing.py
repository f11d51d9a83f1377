"""Timings taken in this process, on one thread: ADMM against IRLS, to the same objective."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from workbench import ConvergenceWarning, Problem, report, solve

_GAP = 1e-4


def median_time(work: Callable[[], Any], budget: float = 1.0) -> float:
    """Seconds for one warm call, repeated until `budget` seconds are spent."""
    times: list[float] = []
    with threadpool_limits(1):
        while sum(times) < budget:
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
    return float(np.median(times))


def race_with_irls(problems: dict[str, Problem]) -> xr.Dataset | None:
    """Each solver is stopped at its first iteration within 1e-4 of the optimum."""
    rows = []
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for name, problem in problems.items():
            optimum = solve(problem, tol=1e-6).objective or np.nan
            for screen in (False, True):
                admm = _to_target(problem, "admm", optimum, screen, trace=True, tol=1e-4)
                irls = _to_target(problem, "irls", optimum, screen, tol=2e-6)
                rows.append(
                    {
                        "Problem": name,
                        "Screening": "both" if screen else "neither",
                        "ADMM iterations": admm[0],
                        "ADMM time (s)": admm[1],
                        "IRLS iterations": irls[0],
                        "IRLS time (s)": irls[1],
                        "Ratio an iteration": irls[1] / irls[0] / (admm[1] / admm[0]),
                        "Ratio to the same objective": irls[1] / admm[1],
                    }
                )
    caption = (
        "Ratios are IRLS's time over ADMM's, with set-up, to within 1e-4 of the optimum. Screening "
        "leaves out frequencies that are zero; the published forms of both methods have none."
    )
    return report.table("ADMM against IRLS", rows, caption)


def _to_target(
    problem: Problem, method: str, optimum: float, screen: bool, **settings: Any
) -> tuple[float, float]:
    """Iterations and seconds; NaN if the method stops short of the target."""
    with threadpool_limits(1):
        objectives = solve(problem, method, screen=screen, **settings).history["objective"]
    if not len(reached := np.flatnonzero(objectives <= optimum * (1 + _GAP))):
        return np.nan, np.nan
    iterations = reached[0] + 1
    stopped = partial(solve, method=method, screen=screen, tol=settings["tol"], max_iter=iterations)
    return float(iterations), median_time(lambda: stopped(rebuilt(problem)))


def rebuilt(problem: Problem) -> Problem:
    """A copy of the problem, built from its arrays so that a timing includes the building."""
    # Not the terms' own `replace`, which skips the search of unchanged spike bins.
    parts = map(dataclasses.replace, getattr(problem.measurement, "parts", [problem.measurement]))
    return problem.replace(measurement=sum(parts))
