"""A turning target: what an l1 prior gains, and ADMM's speed beside IPOPT's."""

import time
import tracemalloc
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from experiments import _shared
from experiments._racing import race
from experiments._racing.ipopt import Ipopt
from simulators.nonlinear import turning_target
from workbench import ConvergenceWarning, Problem, priors, report, solve
from workbench.harness import Outcome, Row, Scenario, register

_TOLERANCES = {"admm": (1e-7, 1e-5), "ipopt": (1e-8, 1e-5)}  # each one's default, and a looser
_SERIES_UP_TO = 1000  # times in all, so that short series are timed on several
_BETAS = _shared.ladder(25, 1.6, 6)
_GAUSSIAN_RANGES = partial(turning_target, dof=None)


def _l1(beta: float) -> priors.L1:
    return _GAUSSIAN_RANGES(np.random.default_rng(0), 1, beta=beta)[0].prior


def _gaussian(prior: priors.L1) -> priors.Gaussian:
    """Gaussian steps with the variances of these Laplace steps."""
    return priors.Gaussian(0.0, 2 / prior.beta**2)


def _position_error(outcome: Outcome) -> dict[str, float]:
    return {"rmse": float(np.sqrt(np.mean((outcome.estimate.state - outcome.truth)[:, :2] ** 2)))}


def against_ipopt(
    results: xr.DataTree, *, lengths: Sequence[int] = (200, 2000, 20_000)
) -> xr.Dataset | None:
    if find_spec("casadi") is None:
        return None
    rng = _shared.generator(results)
    rows = []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the objectives tell
        for length in np.atleast_1d(lengths).astype(int).tolist():
            series = [_GAUSSIAN_RANGES(rng, length)[0] for _ in range(_SERIES_UP_TO // length or 1)]
            started = time.perf_counter()
            starts = [solve(problem, "extended").state for problem in series]
            starting = (time.perf_counter() - started) / len(series)
            smooth = [problem.replace(prior=_gaussian(problem.prior)) for problem in series]
            for steps, problems in (("l1", series), ("Gaussian", smooth)):
                found = _race(problems, starts) | {"The start (ms)": 1e3 * starting}
                rows.append({"Steps": steps, "N": length} | found)
    caption = (
        "Both start from the extended smoother's path, whose time is apart. Each has the quicker "
        "of two tolerances that came within a relative 1e-6 of the best objective. "
        "IPOPT has exact second derivatives, and is not charged for forming them. "
        "Ratios are its time over ADMM's, with and without its evaluations of the model. The gap "
        "is the largest relative excess of ADMM's objective over IPOPT's."
    )
    return report.table("ADMM against IPOPT", rows, caption)


def _race(problems: list[Problem], starts: list[np.ndarray]) -> dict[str, Any]:
    """Medians over the series."""
    peak = _peak_memory(problems[0], starts[0])  # which also warms ADMM up
    figures = []
    for problem, start in zip(problems, starts, strict=True):
        ours = [_admm(problem, start, tol) for tol in _TOLERANCES["admm"]]
        theirs = [Ipopt(problem, tol=tol).solve(start) for tol in _TOLERANCES["ipopt"]]
        best = min(problem.objective(states) for states, _, _ in ours + theirs)
        admm, ipopt = (
            [race.Finish(whole, inner, problem.objective(x) / best - 1) for x, whole, inner in runs]
            for runs in (ours, theirs)
        )
        own, other = race.quickest(admm, ours=True), race.quickest(ipopt, ours=False)
        gap = admm[0].gap - ipopt[0].gap
        figures.append([own.seconds, other.seconds, other.solver_seconds, gap])
    seconds, rival, rival_alone, _ = np.median(figures, axis=0)
    return {
        "ADMM (ms)": 1e3 * seconds,
        "IPOPT (ms)": 1e3 * rival,
        "Ratio": rival / seconds,
        "Ratio to IPOPT alone": rival_alone / seconds,
        "Gap": np.max(figures, axis=0)[-1],
        "ADMM's memory (MB)": peak / 1e6,
    }


def _admm(problem: Problem, start: np.ndarray, tol: float) -> tuple[np.ndarray, float, float]:
    started = time.perf_counter()
    found = solve(problem, start=start, tol=tol)
    seconds = time.perf_counter() - started
    return found.state, seconds, seconds


def _peak_memory(problem: Problem, start: np.ndarray) -> int:
    """In bytes, of a few iterations, after which it grows no more."""
    solve(problem, start=start, max_iter=1)
    tracemalloc.start()
    try:
        solve(problem, start=start, max_iter=12)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


_L1_STEPS = {"prior": [_l1(beta) for beta in _BETAS]}
_GAUSSIAN_STEPS = {"prior": [_gaussian(prior) for prior in _L1_STEPS["prior"]]}
_ROWS = [
    Row("admm", tune=_L1_STEPS, note="l1 steps"),
    Row("ep", tune=_L1_STEPS, note="Laplace steps"),
    Row("iterated", "laplace", tune=_GAUSSIAN_STEPS, note="Gaussian steps"),
    Row("extended", tune=_GAUSSIAN_STEPS),
    Row("unscented", tune=_GAUSSIAN_STEPS),
    Row("extended-filter", "extended", {"lag": 0}, tune=_GAUSSIAN_STEPS),
]
_TITLE = "A turning target, seen through three ranges"
NONLINEAR = _shared.experiment(
    "nonlinear",
    [Scenario("turning-target", _GAUSSIAN_RANGES, _ROWS, title=_TITLE, score=_position_error)],
    title="A nonlinear model",
    description=(
        "The RMSE is that of the target's two coordinates. Every row has the size of its "
        "steps in the turn rate tuned; iterated is the iterated extended Kalman smoother."
    ),
    trials=20,
    tuning_trials=10,
    kept=1,
    extras=[against_ipopt],
)
register(NONLINEAR)

if __name__ == "__main__":
    _shared.run_as_script(NONLINEAR)
