"""ADMM against the interior-point solver Clarabel and specialists, on ordinary convex problems."""

import numpy as np
import xarray as xr
from scipy.stats import gmean

from experiments import _shared
from experiments._racing import race
from simulators.ordinary import PROBLEMS
from workbench import report
from workbench.harness import Row, Scenario, register

_SPECIALISTS = ("condat", "pava", "fis", "statsmodels", "laplace")
# Chosen to go against ADMM, which carries at every time what a general solver holds once.
_FIXED = ("fixed-seasonal-24", "fixed-seasonal-52", "fixed-regression")


def _headline(results: xr.DataTree, paired: dict[str, dict[str, race.Finish]]) -> str:
    theirs = np.array([found[race.ALONE].seconds for found in paired.values()])
    ratios = theirs / [found["ADMM"].seconds for found in paired.values()]
    at_default = ""
    if all("admm" in _shared.solved(results, name) for name in paired):
        default = theirs / [race.finish(results, name, "admm").seconds for name in paired]
        at_default = f" ({gmean(default):.3g} with ADMM at its default tolerance)"
    worst = results.dataset["title"].sel(scenario=list(paired)[ratios.argmin()]).item()
    return (
        f"Clarabel's own time is {gmean(ratios):.3g} times ADMM's whole call in the geometric mean"
        f"{at_default}, and from {ratios.min():.3g} ({worst}) to {ratios.max():.3g}. "
        f"It is quicker on {np.sum(ratios < 1)} of {len(ratios)} problems. "
    )


def ratios(results: xr.DataTree) -> xr.Dataset | None:
    paired = {
        name: found
        for name, found in race.heats(results).items()
        if all(each in found and not found[each].fault for each in ("ADMM", race.ALONE))
    }
    headline = _headline(results, paired) if paired else ""
    if 0 < len(usual := {n: found for n, found in paired.items() if n not in _FIXED}) < len(paired):
        headline += f"Without the fixed seasonals and coefficients, {_headline(results, usual)}"
    return race.table(results, headline)


def profile(results: xr.DataTree) -> xr.Dataset | None:
    """Dolan and Moré's performance profile, in which falling short counts as never finishing."""
    heats = race.heats(results).values()
    behind = [race.factors(found) for found in heats]
    curves = {n: np.array([own.get(n, np.inf) for own in behind]) for found in heats for n in found}
    within = np.geomspace(1, 1.2 * max((f for own in behind for f in own.values()), default=1), 400)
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
        return race.CONDAT
    if name == "hodrick-prescott":
        return [race.row("fis"), race.row("statsmodels"), *race.NEWTON]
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


SUITE = _shared.experiment(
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
    columns={"gap": "Mean objective gap"},
    kept=0,
    extras=[ratios, profile],
)
register(SUITE)

if __name__ == "__main__":
    _shared.run_as_script(SUITE)
