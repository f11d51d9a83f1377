"""Races to the same objective: the rows that enter, and each method's quickest accurate one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared, _timing
from workbench.harness import Row

GAP = 1e-6
RULE = (
    "Median times of each method at the quickest of its settings that came within 1e-6 of the best "
    "objective on every series."
)
# Methods that seek something other than the mode, or that have a race of their own.
ABSENT = (
    *_shared.SPECTRAL,
    *("admm-online", "fis", "fis-matched", "statsmodels", "laplace", "condat"),
    *("ep", "grid", "smc", "smc-guided", "smc-smoother", "pmmh", "pymc"),
)


def row(name: str, **settings: Any) -> Row:
    """A row that is timed from the arrays to the answer."""
    return Row(name, settings=settings, prepare=_timing.rebuilt)


def clarabel(name: str, **settings: Any) -> list[Row]:
    return replace(row("cvxpy", **settings), name=name).sweep(
        "tol", (1e-5, 1e-6, 1e-7, 1e-8, 1e-10)
    )


# Each has five tolerances, from too loose to its default or beyond.
ADMM = [row("admm"), *row("admm").sweep("tol", (1e-2, 1e-3, 1e-4, 1e-5))]
UNREFINED = clarabel("cvxpy-unrefined", refine=False)
OPTIMISERS = [*ADMM, *clarabel("cvxpy"), *UNREFINED]


@dataclass(frozen=True)
class Finish:
    """A method's median seconds, in all and in its inner solver.

    If no row was `accurate`, the doubt goes against us: ADMM has those of the row that came
    closest, and a rival those of its quickest.
    """

    seconds: float
    solver_seconds: float
    accurate: bool


def finishes(results: xr.DataTree, scenario: str) -> dict[str, Finish]:
    rows: dict[str, dict[str, float]] = {}
    for name in _shared.solved(results, scenario):
        # A variant, such as cvxpy-unrefined, is one more setting of its method.
        method = _shared.scores(results, "family", scenario, name).item().partition("-")[0]
        rows.setdefault(method, {})[name] = _shared.gaps(results, scenario, name).max()

    def median(score: str, name: str) -> float:
        known = score in results.data_vars
        return float(np.median(_shared.scores(results, score, scenario, name))) if known else np.nan

    found = {}
    for method, gaps in rows.items():
        accurate = [name for name, gap in gaps.items() if gap <= GAP]
        counted = accurate or (
            [min(gaps, key=gaps.__getitem__)] if method == "admm" else list(gaps)
        )
        times = (min(median(score, n) for n in counted) for score in ("runtime", "solver_time"))
        found[method] = Finish(next(times), next(times), bool(accurate))
    return found
