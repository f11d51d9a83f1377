"""Where time and memory go: growth with N and K, the parts of an iteration, and starting up."""

import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from experiments import _shared, _timing
from simulators import linear, spectra, ssml
from workbench import Problem, priors, report, solve

_LENGTHS = (25, 100, 1000, 10_000, 100_000, 1_000_000)
_SIZES = (1, 2, 4, 8, 16, 32, 64)
_PARTS = {
    "Proximal steps": ("_iterates.py", "propose"),
    "Consensus solve": ("smoother.py", "solve"),
    "Multipliers": ("_iterates.py", "settle"),
    "Retuning rho": ("_iterates.py", "retune"),
    "Factoring": ("smoother.py", "factor"),
}
_FIRST_SOLVE = (
    "from workbench import *; "
    "solve(Problem(measurements.Binomial([0, 1, 1]) + measurements.Gaussian([0, 1, 2]), "
    "priors.Gaussian()))"
)


def long_gaussian(rng: np.random.Generator, length: int = 20_000) -> tuple[Problem, np.ndarray]:
    return ssml.gaussian(rng, length, drift=0.01, binned=False)


def long_sparse(rng: np.random.Generator, length: int = 20_000) -> tuple[Problem, np.ndarray]:
    problem, states = ssml.sparse(rng, length, transition=0.98, binned=False)
    return problem.replace(prior=_shared.PAPER_L1), states


def growth(results: xr.DataTree) -> xr.Dataset | None:
    rng = _shared.generator(results)
    smooth = [long_gaussian(rng, length)[0] for length in _LENGTHS]
    by_length = {name: _measure(smooth, name) for name in ("admm", "fis", "laplace")}
    by_length["admm, l1 prior"] = _measure((long_sparse(rng, n)[0] for n in _LENGTHS), "admm")
    dense = [linear.gaussian(rng, 1000, size)[0] for size in _SIZES]
    by_size = {name: _measure(dense, name) for name in ("admm", "fis", "laplace")}
    panels = [
        report.Panel(
            title, x_label, y_label, {n: (x, costs[row]) for n, costs in found.items()}, "xy"
        )
        for row, y_label in enumerate(["time (s)", "time an iteration (s)", "peak memory (MB)"])
        for title, x_label, x, found in [
            ("Model of learning", "N (times)", _LENGTHS, by_length),
            ("Dense linear Gaussian model, N = 1,000", "K (components)", _SIZES, by_size),
        ]
    ]
    admm = np.array([by_length["admm"], by_length["admm, l1 prior"]])[:, 1:, 1:]
    steepest = (admm[..., 1:] / admm[..., :-1]).max(axis=(0, 2))
    caption = (
        "Default settings; memory is what the solve allocates. Ten times N costs ADMM at most "
        f"{steepest[0]:.1f} times the time an iteration, and {steepest[1]:.1f} times the memory."
    )
    return report.curves("Growth with N and K", panels, caption)


def _measure(problems: Iterable[Problem], method: str) -> np.ndarray:
    """(3, problems): seconds, seconds an iteration, and peak megabytes."""
    found = []
    for problem in problems:
        if problem.shape[0] * problem.shape[1] < 10_000:
            solve(problem, method)  # loads the kernels
        seconds = _timing.median_time(partial(solve, problem, method), 0.5)
        tracemalloc.start()
        iterations = solve(problem, method).iterations
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        found.append((seconds, seconds / max(iterations, 1), peak / 1e6))
    return np.transpose(found)


def iteration_profile(results: xr.DataTree) -> xr.Dataset | None:
    rng = _shared.generator(results)
    pursuit = spectra.tones(rng, 60.0, prior=priors.GroupSparse(100.0))[0]
    problems = {
        "Gaussian state, N = 20,000": long_gaussian(rng)[0],
        "Sparse variations, N = 20,000": long_sparse(rng)[0],
        "Pursuit, 60 s, every frequency": pursuit,
    }
    rows = [
        {"Problem": name} | _shares(partial(solve, p, screen=False)) for name, p in problems.items()
    ]
    return report.table(
        "Where ADMM's time goes (%)", rows, "The rest is set-up, the objective and sd."
    )


def _shares(work: Callable[[], object]) -> dict[str, float]:
    work()
    with threadpool_limits(1), cProfile.Profile() as profile:
        work()
    stats = pstats.Stats(profile)
    calls = stats.stats.items()  # type: ignore[attr-defined]
    spent = {
        part: sum(t[3] for (path, _, name), t in calls if path.endswith(file) and name == function)
        for part, (file, function) in _PARTS.items()
    }
    total = stats.total_tt  # type: ignore[attr-defined]
    spent["The rest"] = total - sum(spent.values())
    return {part: round(100 * seconds / total) for part, seconds in spent.items()}


def cold_start(results: xr.DataTree) -> xr.Dataset | None:
    scripts = {
        "workbench --help": "from workbench.cli import main; main(['--help'])",
        "First solve ever, which compiles": _FIRST_SOLVE,
        "First solve of a later process": _FIRST_SOLVE,
    }
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "NUMBA_DEBUG_CACHE": "1"}
        for name, script in scripts.items():
            started = time.perf_counter()
            log = subprocess.check_output(
                [sys.executable, "-c", script], env=environment, text=True
            )
            seconds = time.perf_counter() - started
            rows.append(
                {"Process": name, "Time (s)": seconds, "Kernels compiled": log.count("data saved")}
            )
    return report.table("Cold start", rows, "Whole processes, with their imports.")
