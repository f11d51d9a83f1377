"""The race to one objective: the rows that enter, each method's finish, and the table of ratios."""

import json
import pickle
import timeit
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import timing
from workbench import report
from workbench.harness import Outcome, Row

GAP = 1e-6
ALONE = "Clarabel alone"
_LABELS = {"admm": "ADMM", "cvxpy": "CVXPY with Clarabel"}


def row(name: str, **settings: Any) -> Row:
    """A row that is timed from the arrays to the answer."""
    return Row(name, settings=settings, prepare=timing.rebuilt)


def clarabel(name: str, **settings: Any) -> list[Row]:
    renamed = replace(row("cvxpy", **settings), name=name)
    return renamed.sweep("tol", (1e-5, 1e-6, 1e-7, 1e-8, 1e-10))


def bare_clarabel(form: str) -> list[Row]:
    """Clarabel without its solves' safeguards, which cost time and stall when ill-conditioned."""
    bare = {"refine": False, "equilibrate": False, "regularisation": 1e-15}
    return clarabel(f"cvxpy-{form}", form=form, **bare)


# Each has five tolerances, from too loose to its default or beyond.
ADMM = [row("admm"), *row("admm").sweep("tol", (1e-2, 1e-3, 1e-4, 1e-5))]
UNREFINED = clarabel("cvxpy-unrefined", refine=False)
# ADMM computes no likelihood, so Newton's method need not either.
NEWTON = row("laplace", evidence=False).sweep("tol", (1e-1, 1e-2, 1e-3, 1e-4, 1e-7))
CONDAT = row("condat").sweep("revised", (False, True))


def score(outcome: Outcome) -> dict[str, float]:
    """The objective and its gap; the problem's size; and the time to make it from its arrays."""
    problem = outcome.problem
    scores = _shared.objective(outcome)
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
    return float(problem.objective(_shared.solve_quietly(problem, tol=1e-9).state))


class Finish(NamedTuple):
    """Seconds in all and in an inner solver, and the relative excess over the best objective."""

    seconds: float
    solver_seconds: float
    gap: float
    fault: str = ""  # why there is no answer


def quickest(finishes: list[Finish], ours: bool) -> Finish:
    """The least times among one method's settings that came within `GAP`, and its least gap.

    If none did, the doubt goes against us: ADMM has the times of the setting that came closest,
    and a rival those of its quickest.
    """
    closest = min(finishes, key=lambda each: each.gap)
    counted = [each for each in finishes if each.gap <= GAP] or ([closest] if ours else finishes)
    return Finish(
        min(each.seconds for each in counted),
        min(each.solver_seconds for each in counted),
        closest.gap,
    )


def heat(results: xr.DataTree, scenario: str) -> dict[str, Finish]:
    """Entrant -> its finish. A variant, such as cvxpy-dual, is one more setting of its method."""
    entered: dict[str, list[str]] = {}
    for name in map(str, results.dataset["method"].values):
        if settings := _settings(results, scenario, name):
            entered.setdefault(settings["method"], []).append(name)
    found = {}
    for method, names in entered.items():
        if rows := [finish(results, scenario, n) for n in _shared.solved(results, scenario, names)]:
            best = quickest(rows, ours=method == "admm")
        else:
            statuses = {s for n in names for s in _shared.scores(results, "status", scenario, n)}
            best = Finish(np.nan, np.nan, np.inf, ", ".join(sorted(statuses - {"ok"})))
        if method == "cvxpy":
            found[ALONE] = best._replace(seconds=best.solver_seconds)
        found[_LABELS.get(method, method)] = best
    return found


def heats(results: xr.DataTree) -> dict[str, dict[str, Finish]]:
    """Scenario -> its `heat`, if anyone ran."""
    names = map(str, results.dataset["scenario"].values)
    return {name: found for name in names if (found := heat(results, name))}


def factors(found: dict[str, Finish]) -> dict[str, float]:
    """Each time over the quickest, among the entrants that came within `GAP`."""
    times = {name: each.seconds for name, each in found.items() if each.gap <= GAP}
    return {name: seconds / min(times.values()) for name, seconds in times.items()}


def table(results: xr.DataTree, headline: str = "") -> xr.Dataset | None:
    """A line for each entrant in each scenario."""
    rows = []
    for scenario, found in heats(results).items():
        scores = results.dataset.sel(scenario=scenario)
        sizes = (
            float(scores[s].max()) if s in scores else np.nan for s in ("length", "components")
        )
        about = {"Problem": scores["title"].item()} | dict(zip("NK", sizes, strict=True))
        ours = found["ADMM"].seconds if "ADMM" in found else np.nan
        behind = factors(found)
        rows += [
            about
            | {"Method": name, "Time (ms)": 1e3 * own.seconds, "Over ADMM's": own.seconds / ours}
            | {"Over the quickest": behind.get(name, np.nan)}
            | {"Not solved": "" if name in behind else own.fault or f"gap {own.gap:.1e}"}
            for name, own in found.items()
        ]
    caption = (
        f"{headline}Median times of each method at the quickest of its settings that came within a "
        "relative 1e-6 of the best objective on every series. If none did, ADMM has its closest "
        "setting, and a rival its quickest. A plug-in is charged for building the problem from its "
        "arrays, as the others are. It runs at its defaults; give it tolerances as they have with "
        "--sweep NAME.tol=1e-2,1e-3,1e-4,1e-5,1e-7."
    )
    return report.table("Ratios at equal accuracy", rows, caption)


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
