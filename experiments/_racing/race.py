"""Races to the same objective: the rows that enter, and each method's quickest accurate one."""

import json
import pickle
import timeit
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import timing
from workbench import ConvergenceWarning, solve
from workbench.harness import Outcome, Row

GAP = 1e-6
RULE = (
    "Median times of each method at the quickest of its settings that came within a relative 1e-6 "
    "of the best objective on every series."
)
# Methods that seek something other than the mode, or that have a race of their own.
ABSENT = (
    *_shared.SPECTRAL,
    *("admm-online", "fis", "fis-matched", "statsmodels", "laplace", "condat", "pava"),
    *("ep", "grid", "smc", "smc-guided", "smc-smoother", "pmmh", "pymc"),
)


def row(name: str, **settings: Any) -> Row:
    """A row that is timed from the arrays to the answer."""
    return Row(name, settings=settings, prepare=timing.rebuilt)


def clarabel(name: str, **settings: Any) -> list[Row]:
    return replace(row("cvxpy", **settings), name=name).sweep(
        "tol", (1e-5, 1e-6, 1e-7, 1e-8, 1e-10)
    )


def bare_clarabel(form: str) -> list[Row]:
    """Without the safeguards of its linear solves, which cost time and stall the stiff problems."""
    bare = {"refine": False, "equilibrate": False, "regularisation": 1e-15}
    return clarabel(f"cvxpy-{form}", form=form, **bare)


# Each has five tolerances, from too loose to its default or beyond.
ADMM = [row("admm"), *row("admm").sweep("tol", (1e-2, 1e-3, 1e-4, 1e-5))]
UNREFINED = clarabel("cvxpy-unrefined", refine=False)


def score(outcome: Outcome) -> dict[str, float]:
    """The objective and its gap; the problem's size; and the time to make it from its arrays."""
    problem, scores = outcome.problem, _shared.objective(outcome)
    optimum = _optimum(pickle.dumps(problem))
    return scores | {
        "gap": (scores["objective"] - optimum) / abs(optimum),
        "length": problem.shape[0],
        "components": problem.shape[1],
        "building": min(timeit.repeat(lambda: timing.rebuilt(problem), number=1, repeat=2)),
    }


@lru_cache(maxsize=1)
def _optimum(pickled: bytes) -> float:
    """A yardstick that does not depend on who ran. A row that beats it replaces it in the race."""
    problem = pickle.loads(pickled)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return float(problem.objective(solve(problem, tol=1e-9).state))


@dataclass(frozen=True)
class Finish:
    """A method's median seconds, in all and in its inner solver, and its closest row's worst gap.

    If no row was `accurate`, the doubt goes against us: ADMM has the times of the row that came
    closest, and a rival those of its quickest.
    """

    seconds: float
    solver_seconds: float
    gap: float

    @property
    def accurate(self) -> bool:
        return self.gap <= GAP


def entrants(results: xr.DataTree, scenario: str) -> dict[str, list[str]]:
    """Method -> its rows. A variant, such as cvxpy-dual, is one more setting of its method."""
    rows: dict[str, list[str]] = {}
    for name in map(str, results.dataset["method"].values):
        if settings := _settings(results, scenario, name):
            rows.setdefault(settings["method"], []).append(name)
    return rows


def finishes(results: xr.DataTree, scenario: str) -> dict[str, Finish]:
    """For each method with a row that answered every series."""
    found = {}
    for method, names in entrants(results, scenario).items():
        rows = [finish(results, scenario, n) for n in _shared.solved(results, scenario, names)]
        if rows:
            closest = min(rows, key=lambda each: each.gap)
            counted = [each for each in rows if each.accurate]
            counted = counted or ([closest] if method == "admm" else rows)
            found[method] = Finish(
                min(each.seconds for each in counted),
                min(each.solver_seconds for each in counted),
                closest.gap,
            )
    return found


def finish(results: xr.DataTree, scenario: str, name: str) -> Finish:
    """Of one row. If it was handed its problem ready made, as a plug-in is, it pays for that."""

    def scores(score: str, otherwise: float) -> Any:
        known = score in results.data_vars
        return _shared.scores(results, score, scenario, name) if known else otherwise

    seconds = scores("runtime", np.nan)
    if "prepare" not in _settings(results, scenario, name):
        seconds = seconds + scores("building", 0.0)
    with np.errstate(invalid="ignore"):  # where every row's path is infeasible
        gaps = np.fmax(_shared.gaps(results, scenario, name), scores("gap", np.nan))
    inner = scores("solver_time", np.nan)
    return Finish(float(np.median(seconds)), float(np.median(inner)), float(gaps.max()))


def _settings(results: xr.DataTree, scenario: str, name: str) -> dict[str, Any]:
    """Empty if the scenario has no such row."""
    return dict(json.loads(_shared.scores(results, "settings", scenario, name).item()))
