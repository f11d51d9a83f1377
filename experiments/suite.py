"""ADMM against the interior-point solver Clarabel, on ordinary convex problems."""

import numpy as np
import xarray as xr

from experiments import _race, _shared
from simulators.ordinary import PROBLEMS
from workbench import report
from workbench.harness import Experiment, Row, Scenario, register

_ENTRANTS = ("ADMM", "Clarabel alone", "CVXPY with Clarabel")


def _times(results: xr.DataTree) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Title -> each entrant's seconds, and whether it was accurate."""
    times = {}
    for name, (title, _) in PROBLEMS.items():
        found = _race.finishes(results, name) if name in results.dataset["scenario"] else {}
        if {"admm", "cvxpy"} <= found.keys():
            ours, theirs = found["admm"], found["cvxpy"]
            seconds = [ours.seconds, theirs.solver_seconds, theirs.seconds]
            accurate = [ours.accurate, theirs.accurate, theirs.accurate]
            times[title] = np.array(seconds), np.array(accurate)
    return times


def ratios(results: xr.DataTree) -> xr.Dataset | None:
    times = _times(results)
    rows = [
        {"Problem": title}
        | {f"{name} (ms)": 1e3 * each for name, each in zip(_ENTRANTS, seconds, strict=True)}
        | {"Clarabel over ADMM": seconds[1] / seconds[0]}
        | {"Short of 1e-6": " and ".join(np.array(["ADMM", "Clarabel"])[~accurate[:2]])}
        for title, (seconds, accurate) in times.items()
    ]
    found = np.array([seconds[1] / seconds[0] for seconds, _ in times.values()] or [np.nan])
    caption = (
        f"Clarabel's own time is {np.exp(np.log(found).mean()):.3g} times ADMM's whole call in the "
        f"geometric mean, and from {found.min():.3g} to {found.max():.3g}. It is quicker on "
        f"{np.sum(found < 1)} of {len(times)} problems. {_race.RULE} A method that fell short at "
        "every setting is named, and Clarabel is then credited with its quickest time."
    )
    return report.table("Ratios at equal accuracy", rows, caption)


def profile(results: xr.DataTree) -> xr.Dataset | None:
    """Dolan and Moré's performance profile, in which falling short counts as never finishing."""
    times = np.array([np.where(ok, seconds, np.inf) for seconds, ok in _times(results).values()])
    if not len(times):
        return None
    with np.errstate(invalid="ignore"):
        factors = times / times.min(axis=1, keepdims=True)
    within = np.geomspace(1, 1.2 * factors[np.isfinite(factors)].max(initial=1), 400)
    lines = {
        name: (within, 100 * np.mean(own[:, None] <= within, axis=0))
        for name, own in zip(_ENTRANTS, factors.T, strict=True)
    }
    labels = "time, as a multiple of the quickest method's", "problems solved (%)"
    panel = report.Panel("To within 1e-6 of the best objective", *labels, lines, "x")
    return report.curves("Performance profile", [panel], "Higher and further left is better.")


def _rows(name: str) -> list[Row]:
    """Where steps are pinned, Clarabel also gets the program with those pins eliminated."""
    if not name.startswith(("linear", "quadratic", "hodrick", "seasonal")):
        return _race.OPTIMISERS
    return [
        *_race.OPTIMISERS,
        *_race.clarabel("cvxpy-eliminated", eliminate=True),
        *_race.clarabel("cvxpy-eliminated-unrefined", eliminate=True, refine=False),
    ]


SUITE = register(
    Experiment(
        "suite",
        [
            Scenario(name, simulate, _rows(name), title=title, score=_shared.objective)
            for name, (title, simulate) in PROBLEMS.items()
        ],
        title="Ordinary problems",
        description=(
            "Convex problems of the kinds that users bring, with 200 to 5,000 times. Warm solves "
            "on one thread, timed from the arrays to the answer."
        ),
        trials=3,
        omit=_race.ABSENT,
        kept=0,
        extras=[ratios, profile],
    )
)

if __name__ == "__main__":
    _shared.run_as_script(SUITE)
