"""What several experiments have in common."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from workbench import ConvergenceWarning, Estimate, Problem, cross_validate, fit, priors, solve
from workbench.harness import Experiment, Outcome, Row

PAPER = (
    'Schamberg, Ba and Coleman, "A Modularized Efficient Framework for Non-Markov Time Series '
    'Estimation", IEEE Transactions on Signal Processing, 2018'
)
PAPER_L1 = priors.L1(15.0)
# The paper's three rows, at its settings, for the Gaussian and the sparse state.
PAPER_GAUSSIAN = (
    Row("admm", settings={"rho": 30.0, "max_iter": 25}, note="the paper's rho = 30, 25 iterations"),
    Row("fis"),
    Row("smc", settings={"particles": 100}, note="100 particles"),
)
PAPER_SPARSE = (
    Row(
        "admm",
        settings={"rho": 30.0, "max_iter": 75, "prior": PAPER_L1},
        note="the paper's l1 prior with beta = 15, rho = 30, 75 iterations",
    ),
    Row("fis", settings={"prior": priors.Gaussian(0.0, 0.04)}, note="the paper's steps N(0, 0.04)"),
    Row("smc", settings={"particles": 100}, note="100 particles"),
)
SMC_SMOOTHER = Row("smc-smoother", note="100 particles, the true prior")
SPARSE_PYMC = Row("pymc", settings={"prior": PAPER_L1}, note="Laplace steps with beta = 15")
# Our experiments omit these, so that they run only where a row names them. A user's methods join.
_BUILT_IN = (
    *("admm", "admm-online", "condat", "cvxpy", "ep", "fis", "fis-matched", "grid", "irls"),
    *("laplace", "multitaper", "pava", "pmmh", "pymc", "smc", "smc-guided", "smc-smoother"),
    *("spectrogram", "spectrum", "statsmodels"),
)
experiment = partial(Experiment, omit=_BUILT_IN)


def ladder(first: float, factor: float, count: int) -> list[float]:
    """A geometric series, to two digits."""
    return [float(f"{first * factor**power:.2g}") for power in range(count)]


def solve_quietly(problem: Problem, *arguments: Any, **settings: Any) -> Estimate:
    """Solve with no warning of non-convergence, which the caller judges for itself."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(problem, *arguments, **settings)


def fitted(problem: Problem, free: Sequence[str]) -> Problem:
    return fit(problem, free).problem


def cross_validated(problem: Problem) -> Problem:
    return cross_validate(problem).problem


TUNED_L1 = Row(
    "admm-tuned",
    "admm",
    {"prior": PAPER_L1},
    tune={"prior.beta": ladder(2, 1.25, 12)},
    note="an l1 prior",
)
CROSS_VALIDATED = Row(
    "admm-cv",
    "admm",
    {"prior": PAPER_L1},
    prepare=cross_validated,
    note="an l1 prior, with beta cross-validated on each series",
)
FITTED_STEPS = Row(
    "fis-fitted",
    "fis",
    {"prior": priors.Gaussian()},
    prepare=partial(fitted, free=["prior.mean", "prior.variance"]),
)


def learn_jumps(problem: Problem) -> Any:
    """From a start that knows nothing of the true rate and size."""
    guess = problem.replace(prior=problem.prior.replace(zero_probability=0.5, scale=0.5))
    return fit(guess, ["prior.zero_probability", "prior.scale"])


def _learn_each_beta(problem: Problem) -> Problem:
    guess = priors.GroupSparse(np.full(problem.shape[1], 100.0))
    return fit(problem.replace(prior=guess), ["prior.beta"]).problem  # too many to average over


def learnt_ep(what: str, start: Mapping[str, Any], name: str = "ep-learnt") -> Row:
    """EP, averaged over the parameters in `start` given each series. A whole prior is swapped."""
    free = [key for key in start if "." in key]
    note = f"{_OURS}; {what} learnt from each series"
    return Row(name, "ep", start, prepare=partial(fit, free=free), note=note)


_OURS = "this project's addition, not the paper's"
EP = Row("ep", note=_OURS)
EP_JUMPS = replace(learnt_ep("the jumps' rate and size", {}), prepare=learn_jumps)
EP_L1 = Row("ep-l1", "ep", {"prior": PAPER_L1}, note=f"{_OURS}; Laplace steps with beta = 15")
EP_PURSUIT = replace(learnt_ep("a beta for each coefficient", {}), prepare=_learn_each_beta)
EP_STEPS = learnt_ep("the steps' mean and variance", {"prior.mean": 0.0, "prior.variance": 1.0})


def generator(results: xr.DataTree) -> np.random.Generator:
    """For an exhibit's own series."""
    return np.random.default_rng(int(results.attrs["seed"]))


def objective(outcome: Outcome) -> dict[str, float]:
    """The posed problem's objective, recomputed from the returned path."""
    return {"objective": outcome.problem.objective(outcome.estimate.state)}


def solved(results: xr.DataTree, scenario: str, names: Iterable[str] | None = None) -> list[str]:
    """The rows that solved every series of the scenario, among `names` if those are given."""
    complete = (results.dataset["status"].sel(scenario=scenario) == "ok").all("trial")
    found = [str(name) for name in results.dataset["method"].values[complete.values]]
    return found if names is None else [name for name in names if name in found]


def scores(results: xr.DataTree, name: str, scenario: str, row: str) -> np.ndarray:
    # As a keyword, `method` would be taken for the option of `sel` that has that name.
    return results.dataset[name].sel({"scenario": scenario, "method": row}).values


def gaps(results: xr.DataTree, scenario: str, row: str) -> np.ndarray:
    """Each series' objective above the best that any row found, relative to that."""
    best = np.fmin.reduce(results.dataset["objective"].sel(scenario=scenario).values)
    return (scores(results, "objective", scenario, row) - best) / np.abs(best)


def run_as_script(chosen: Experiment) -> None:
    from workbench.cli import main

    main(["run", chosen.name, *sys.argv[1:]])
