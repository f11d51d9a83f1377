"""ADMM against the interior-point solver Clarabel and specialists, on ordinary convex problems."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import race
from simulators.ordinary import PROBLEMS
from workbench import report
from workbench.harness import Experiment, Row, Scenario, register

_ALONE = "Clarabel alone"
_LABELS = {"admm": "ADMM", "cvxpy": "CVXPY with Clarabel"}
_SPECIALISTS = ("condat", "pava", "fis", "statsmodels", "laplace")
# Chosen to go against ADMM, which carries at every time what a general solver holds once.
_FIXED = ("fixed-seasonal-24", "fixed-seasonal-52", "fixed-regression")


@dataclass(frozen=True)
class _Heat:
    """One problem's race. `seconds` is infinite for an entrant that did not solve it.

    `ratio` is Clarabel's own time over ADMM's whole call, and `default_ratio` that with ADMM at
    its default tolerance. `unsolved` names the methods that did not solve it, each with why.
    """

    name: str
    title: str
    seconds: dict[str, float]
    unsolved: list[str]
    ratio: float
    default_ratio: float


def _heat(results: xr.DataTree, name: str) -> _Heat:
    found, seconds, unsolved = race.finishes(results, name), {}, []
    for method, rows in race.entrants(results, name).items():
        own = found.get(method)
        solved = own if own and own.accurate else race.Finish(np.inf, np.inf, np.inf)
        if method == "cvxpy":
            seconds[_ALONE] = solved.solver_seconds
        seconds[_LABELS.get(method, method)] = solved.seconds
        if own is None:
            statuses = {s for row in rows for s in _shared.scores(results, "status", name, row)}
            unsolved.append(f"{method} ({', '.join(sorted(statuses - {'ok'}))})")
        elif not own.accurate:
            unsolved.append(f"{method} (gap {own.gap:.1e})")
    theirs = found["cvxpy"].solver_seconds if "cvxpy" in found else np.nan
    ratio = theirs / found["admm"].seconds if "admm" in found else np.nan
    default = "admm" in _shared.solved(results, name)
    default_ratio = theirs / race.finish(results, name, "admm").seconds if default else np.nan
    title = results.dataset["title"].sel(scenario=name).item()
    return _Heat(name, title, seconds, unsolved, ratio, default_ratio)


def _times(results: xr.DataTree) -> tuple[list[_Heat], list[str], np.ndarray]:
    """The problems, the entrants, and the (problem, entrant) seconds."""
    heats = [_heat(results, str(name)) for name in results.dataset["scenario"].values]
    heats = [heat for heat in heats if heat.seconds]
    names = list(dict.fromkeys(name for heat in heats for name in heat.seconds))
    return heats, names, np.array([[h.seconds.get(n, np.inf) for n in names] for h in heats])


def _size(results: xr.DataTree, scenario: str, score: str) -> float:
    if score not in results.data_vars:
        return np.nan
    return float(np.fmax.reduce(results.dataset[score].sel(scenario=scenario).values, axis=None))


def _headline(heats: list[_Heat]) -> str:
    ratios = [heat.ratio for heat in heats]
    mean, default = np.exp(np.log([ratios, [heat.default_ratio for heat in heats]]).mean(axis=1))
    quicker = sum(ratio < 1 for ratio in ratios)
    at_default = f" ({default:.3g} with ADMM at its default tolerance)" if default > 0 else ""
    return (
        f"Clarabel's own time is {mean:.3g} times ADMM's whole call in the geometric mean"
        f"{at_default}, and from {min(ratios):.3g} ({heats[np.argmin(ratios)].title}) to "
        f"{max(ratios):.3g}. It is quicker on {quicker} of {len(heats)} problems."
    )


def ratios(results: xr.DataTree) -> xr.Dataset | None:
    heats, names, times = _times(results)
    paired = [heat for heat in heats if heat.ratio > 0]
    rows = [
        {"Problem": heat.title}
        | {"N": _size(results, heat.name, "length"), "K": _size(results, heat.name, "components")}
        | {f"{n} (ms)": 1e3 * s if s < np.inf else np.nan for n, s in zip(names, own, strict=True)}
        | ({"Clarabel over ADMM": heat.ratio} if paired else {})
        | {"Quickest": names[own.argmin()] if own.min() < np.inf else ""}
        | {"Not solved": ", ".join(heat.unsolved)}
        for heat, own in zip(heats, times, strict=True)
    ]
    caption = [_headline(paired)] if paired else []
    if 0 < len(usual := [heat for heat in paired if heat.name not in _FIXED]) < len(paired):
        caption.append(f"Without the fixed seasonals and coefficients, {_headline(usual)}")
    caption.append(
        f"{race.RULE} A method with no time did not solve the problem, or was not entered for it. "
        "If Clarabel fell short, the ratio credits it with its quickest time. A plug-in is charged "
        "for building the problem from its arrays, as the others are. It runs at its defaults; "
        "give it tolerances as they have with --sweep NAME.tol=1e-2,1e-3,1e-4,1e-5,1e-7."
    )
    return report.table("Ratios at equal accuracy", rows, " ".join(caption))


def profile(results: xr.DataTree) -> xr.Dataset | None:
    """Dolan and Moré's performance profile, in which falling short counts as never finishing."""
    heats, names, times = _times(results)
    if not heats:
        return None
    with np.errstate(invalid="ignore"):
        factors = times / times.min(axis=1, keepdims=True)
    within = np.geomspace(1, 1.2 * factors[np.isfinite(factors)].max(initial=1), 400)
    curves = dict(zip(names, factors.T, strict=True))
    if few := [curves.pop(name) for name in _SPECIALISTS if name in curves]:
        curves["the best specialist"] = np.fmin.reduce(few)
    lines = {
        n: (within, 100 * np.mean(own[:, None] <= within, axis=0)) for n, own in curves.items()
    }
    labels = "time, as a multiple of the quickest method's", "problems solved (%)"
    panel = report.Panel("To within a relative 1e-6 of the best objective", *labels, lines, "x")
    caption = (
        f"Higher and further left is better. The specialists, {', '.join(_SPECIALISTS)}, each "
        "solve only their own kind of problem."
    )
    return report.curves("Performance profile", [panel], caption)


def _specialists(name: str) -> list[Row]:
    if name in ("tv", "tv-gap", "tv-offset", "tv-ramp"):
        return race.row("condat").sweep("revised", (False, True))
    if name == "hodrick-prescott":
        newton = race.row("laplace", evidence=False).sweep("tol", (1e-1, 1e-2, 1e-3, 1e-4, 1e-7))
        return [race.row("fis"), race.row("statsmodels"), *newton]
    return [race.row("pava")] if name == "isotonic" else []


def _clarabel(name: str) -> list[Row]:
    """Left out is what does not apply, or was measured never to be the quickest accurate row.

    So refinement has the default row alone. The primal stays, since it is compiled only once.
    """
    dual, eliminated = race.bare_clarabel("dual"), race.bare_clarabel("eliminated")
    if name in _FIXED:
        return eliminated + dual
    if name in ("regression-time", "regression-components"):
        return race.UNREFINED
    if name in ("tv-binomial", "linear-poisson"):
        return race.bare_clarabel("primal") + eliminated
    if name in ("linear-1e5", "quadratic-1e6"):
        return race.UNREFINED + eliminated
    return race.UNREFINED + ([] if name.startswith(("tv", "regression")) else eliminated) + dual


def _rows(name: str) -> list[Row]:
    return [*race.ADMM, race.row("cvxpy"), *_clarabel(name), *_specialists(name)]


SUITE = register(
    Experiment(
        "suite",
        [
            Scenario(name, simulate, _rows(name), title=title, score=race.score)
            for name, (title, simulate) in PROBLEMS.items()
        ],
        title="Ordinary problems",
        description=(
            "Convex problems of the kinds that users bring, with 200 to 5,000 times. Warm solves "
            "on one thread, timed from the arrays to the answer. The objective gap is relative, "
            "and from ADMM's objective at a tolerance of 1e-9."
        ),
        trials=5,
        omit=race.ABSENT,
        columns={"gap": "Mean objective gap"},
        kept=0,
        extras=[ratios, profile],
    )
)

if __name__ == "__main__":
    _shared.run_as_script(SUITE)
