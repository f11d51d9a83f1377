"""How fast each method reaches the same accuracy, from arrays to the answer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _costs, _shared, _timing
from simulators import linear, spectra, ssml
from workbench import Problem, report
from workbench.harness import Experiment, Row, Scenario, register

_GAP = 1e-6


def short_sparse(rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    problem, states = ssml.sparse(rng)
    return problem.replace(prior=_shared.PAPER_L1), states


def _row(name: str) -> Row:
    # ADMM computes no likelihood, so Newton's method need not either.
    return Row(
        name, settings={"evidence": False} if name == "laplace" else {}, prepare=_timing.rebuilt
    )


_OPTIMISERS = [
    _row("admm"),
    *_row("admm").sweep("tol", (1e-2, 1e-3, 1e-4, 1e-5)),
    *_row("cvxpy").sweep("tol", (1e-5, 1e-7)),
]
_SMOOTH = [*_OPTIMISERS, *_row("laplace").sweep("tol", (1e-2, 1e-3))]
_SMOOTHERS = [_row(name) for name in ("fis", "statsmodels", "laplace", "admm")]


def _scenario(
    name: str, title: str, simulate: Callable[..., Any], rows: list[Row], **size: int
) -> Scenario:
    small = partial(simulate, **(size | {"length": 100})) if size else None
    return Scenario(
        name, partial(simulate, **size), rows, title=title, score=_shared.objective, warm_up=small
    )


_SCENARIOS = [
    _scenario("gaussian", "Gaussian state, N = 25", ssml.gaussian, _SMOOTH),
    _scenario("sparse", "Sparse variations, N = 50", short_sparse, _OPTIMISERS),
    _scenario(
        "gaussian-long", "Gaussian state, N = 20,000", _costs.long_gaussian, _SMOOTH, length=20_000
    ),
    _scenario(
        "sparse-long",
        "Sparse variations, N = 20,000",
        _costs.long_sparse,
        _OPTIMISERS,
        length=20_000,
    ),
    _scenario(
        "kalman-1",
        "Linear Gaussian, K = 1, N = 100,000",
        linear.gaussian,
        _SMOOTHERS,
        length=100_000,
        size=1,
    ),
    _scenario(
        "kalman-10",
        "Linear Gaussian, K = 10, N = 10,000",
        linear.gaussian,
        _SMOOTHERS,
        length=10_000,
        size=10,
    ),
]


def _fastest(results: xr.DataTree, scenario: str) -> Iterator[tuple[str, tuple[float, float]]]:
    """For each method, the median time and own solver time of its fastest accurate row."""
    accurate: dict[str, list[str]] = {}
    for row in _shared.solved(results, scenario):
        if _shared.gaps(results, scenario, row).max() <= _GAP:
            accurate.setdefault(_shared.scores(results, "family", scenario, row).item(), []).append(
                row
            )

    def median(score: str, row: str) -> float:
        known = score in results.data_vars
        return float(np.median(_shared.scores(results, score, scenario, row))) if known else np.nan

    for method, rows in accurate.items():
        best = min(rows, key=partial(median, "runtime"))
        yield method, (median("runtime", best), median("solver_time", best))


def ratios(results: xr.DataTree) -> xr.Dataset | None:
    rows = []
    for scenario in _SCENARIOS:
        found = dict(_fastest(results, scenario.name))
        ours = scenario.rows[0].name
        if ours in found:
            own_time, _ = found.pop(ours)
            rows += [
                {"Work": scenario.title, "Method": ours, "Time (ms)": 1e3 * own_time}
                | {"Rival": rival, "Its time (ms)": 1e3 * seconds, "Ratio": seconds / own_time}
                | {"Clarabel alone (ms)": 1e3 * inner, "Ratio to that": inner / own_time}
                for rival, (seconds, inner) in found.items()
            ]
    caption = (
        "Median times of each method at the fastest of its tolerances that came within 1e-6 of the "
        "best objective on every series. A ratio below 1 means that the rival is faster."
    )
    return report.table("Ratios at equal accuracy", rows, caption)


def against_irls(results: xr.DataTree) -> xr.Dataset | None:
    problem, _ = spectra.tones(_shared.generator(results))
    return _timing.race_with_irls({"600 s, beta 10,000": problem})


SPEED = register(
    Experiment(
        "speed",
        _SCENARIOS,
        title="Speed",
        description=(
            "Warm solves on one thread, timed from the arrays to the answer. The long series of "
            "learning hold each trial's spike count in place of its bins, for every method."
        ),
        trials=5,
        omit=(*_shared.SPECTRAL, "admm-online", "fis-matched", "grid", "smc", "smc-guided", "pymc"),
        kept=0,
        extras=[ratios, against_irls, _costs.iteration_profile, _costs.cold_start, _costs.growth],
    )
)

if __name__ == "__main__":
    _shared.run_as_script(SPEED)
