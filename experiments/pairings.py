"""The five pairings of the paper's Table II, each on data that suits it."""

from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from simulators import linear, ssml
from workbench import priors, report
from workbench.harness import Row, Scenario, register

_SOLVERS = [Row(name) for name in ("admm", "cvxpy", "laplace")]
_SAMPLERS = [Row(name) for name in ("smc", "smc-guided", "pymc")]


def _structured(tune: dict[str, Any], step_variance: float) -> list[Row]:
    """ADMM and a plain Kalman smoother, each tuned over nine settings."""
    kalman = Row(
        "fis-tuned",
        "fis",
        {"prior": priors.Gaussian(), "state_penalty": None},
        tune={"prior.variance": _shared.ladder(step_variance / 16, 2, 9)},
        note="Gaussian steps, and no penalty on the states",
    )
    return [*_SOLVERS, Row("admm-tuned", "admm", tune=tune), kalman, _shared.EP]


def _scenario(name: str, title: str, simulate: Any, rows: list[Row]) -> Scenario:
    return Scenario(name, simulate, rows, title=title, score=_shared.objective)


def objective_gaps(results: xr.DataTree) -> xr.Dataset | None:
    rows = [
        {"Pairing": title, "Method": name}
        | {"Median gap": float(np.median(gap)), "Largest gap": float(gap.max())}
        for scenario, title in results.dataset["title"].to_series().items()
        for name in _shared.solved(results, scenario)
        if not name.endswith("-tuned")
        for gap in [_shared.gaps(results, scenario, name)]
    ]
    caption = (
        "Each path's objective above the best that any method found, relative to that. Methods "
        "that give a posterior mean do not aim at the minimum."
    )
    return report.table("Gap to the best objective", rows, caption)


_SMOOTH = [*_SOLVERS, Row("fis"), *_SAMPLERS, _shared.EP, _shared.EP_STEPS]
_PURSUIT = [
    *_structured({"prior.beta": _shared.ladder(3, 1.5, 9)}, 0.05),
    Row("irls"),
    Row("pymc"),
    _shared.EP_PURSUIT,
]
_LASSO = [
    *_structured({"state_penalty.beta": _shared.ladder(1, 1.5, 9)}, 0.06),
    Row("pymc"),
    _shared.learnt_ep("beta", {"state_penalty.beta": 1.0}),
]
_BOTH_SPARSE = [
    *_structured({"prior.beta": [1, 2, 4], "state_penalty.beta": [0.2, 0.4, 0.8]}, 0.1),
    *_SAMPLERS,
    _shared.learnt_ep("both betas", {"prior.beta": 1.0, "state_penalty.beta": 1.0}),
]
PAIRINGS = _shared.experiment(
    "pairings",
    [
        _scenario("kalman", "Kalman smoother", linear.gaussian, _SMOOTH),
        _scenario("learning", "Model of learning", ssml.gaussian, [*_SMOOTH, Row("grid")]),
        _scenario("pursuit", "Spectrotemporal pursuit", linear.few_rhythms, _PURSUIT),
        _scenario("lasso-kalman", "Lasso-Kalman smoother", linear.few_components, _LASSO),
        _scenario("sparse-sparse", "Sparse states and steps", linear.switching, _BOTH_SPARSE),
    ],
    title="The five pairings of Table II",
    description=(
        "One ADMM loop, with default settings, solves every pairing of measurement and prior. "
        "Where the truth is sparse, the tuned rows show what the structured prior gains over a "
        "Kalman smoother that had the same tuning."
    ),
    trials=10,
    tuning_trials=30,
    featured=("admm", "fis", "fis-tuned"),
    extras=[objective_gaps],
)
register(PAIRINGS)

if __name__ == "__main__":
    _shared.run_as_script(PAIRINGS)
