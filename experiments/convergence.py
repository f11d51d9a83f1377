"""How ADMM converges, and how every method's error falls as its budget grows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._tasks.catalogue import TASKS
from simulators import spectra, ssml
from workbench import Problem, priors, report
from workbench.harness import Row, register

_ITERATIONS = (1, 2, 4, 8, 16, 32, 64, 128)
_PARTICLES = (10, 30, 100, 300, 1000)
_RHOS = (3.0, 30.0, 300.0, 3000.0)
_L1 = {"prior": _shared.PAPER_L1}
_solve = partial(_shared.solve_quietly, screen=False, trace=True)


def _budgets(prior: dict[str, Any], pymc: Row) -> list[Row]:
    return [
        Row("admm", settings=prior),
        *Row("admm", settings=prior).sweep("max_iter", _ITERATIONS),
        *Row("admm-rho30", "admm", prior | {"rho": 30.0}).sweep("max_iter", _ITERATIONS),
        *Row("smc").sweep("particles", _PARTICLES),
        *Row("smc-guided").sweep("particles", _PARTICLES),
        *pymc.sweep("draws", (10, 60, 400)),
        Row("fis-matched"),
        Row("grid"),
    ]


def _examples(results: xr.DataTree) -> Iterator[tuple[str, Problem]]:
    rng = _shared.generator(results)
    yield "Gaussian state", ssml.gaussian(rng)[0]
    yield "Sparse variations, l1 prior", ssml.sparse(rng)[0].replace(**_L1)
    yield "Pursuit, 20 s", spectra.tones(rng, 20.0, prior=priors.GroupSparse(500.0))[0]


def _by_iteration(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.arange(1, len(values) + 1), values


def residuals(results: xr.DataTree) -> xr.Dataset | None:
    panels = []
    for title, problem in _examples(results):
        history = _solve(problem).history
        names = [
            f"{side}_{what}" for side in ("primal", "dual") for what in ("residual", "threshold")
        ]
        lines = {name.replace("_", " "): _by_iteration(history[name]) for name in names}
        dashed = [name for name in lines if "threshold" in name]
        panels.append(report.Panel(title, "iteration", "scaled norm (no unit)", lines, "y", dashed))
    caption = "Default settings, on one series each. The two thresholds coincide."
    return report.curves("Residuals against their thresholds", panels, caption)


def objective_gaps(results: xr.DataTree) -> xr.Dataset | None:
    panels = []
    for title, problem in _examples(results):
        runs = {"adaptive rho": _solve(problem, tol=1e-9)}
        runs |= {f"rho = {rho:g}": _solve(problem, rho=rho, max_iter=1000) for rho in _RHOS}
        best = min(run.history["objective"].min() for run in runs.values())
        lines = {
            name: _by_iteration(np.maximum((run.history["objective"] - best) / abs(best), 1e-14))
            for name, run in runs.items()
        }
        panels.append(report.Panel(title, "iteration", "objective gap (relative)", lines, "xy"))
    return report.curves("Objective gap by iteration", panels, "Gaps are cut off at 1e-14.")


_GAUSSIAN = [*_budgets({}, Row("pymc")), *Row("laplace").sweep("max_iter", (1, 2, 4, 8))]
_SPARSE = _budgets(_L1, _shared.SPARSE_PYMC)
CONVERGENCE = _shared.experiment(
    "convergence",
    [TASKS["gaussian"].scenario(_GAUSSIAN), TASKS["sparse"].scenario(_SPARSE)],
    title="Convergence, and error against time",
    description=(
        "Each method runs with a growing budget of iterations, particles or draws. On sparse "
        "variations ADMM and PyMC use the paper's l1 prior, and the others the true one."
    ),
    trials=20,
    featured=("admm", "grid"),
    extras=[residuals, objective_gaps],
)
register(CONVERGENCE)

if __name__ == "__main__":
    _shared.run_as_script(CONVERGENCE)
