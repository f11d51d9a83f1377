"""Where time and memory go: growth with N and K, and starting up."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import timing
from simulators import linear, ssml
from workbench import Problem, report, solve

_LENGTHS = (25, 100, 1000, 10_000, 100_000, 1_000_000)
_SIZES = (1, 2, 4, 8, 16, 32, 64)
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
    growths = (admm[..., 1:] / admm[..., :-1]).max(axis=(0, 2))
    caption = (
        "Default settings; memory is what the solve allocates. Ten times N costs ADMM at most "
        f"{growths[0]:.1f} times the time an iteration, and {growths[1]:.1f} times the memory."
    )
    return report.curves("Growth with N and K", panels, caption)


def _measure(problems: Iterable[Problem], method: str) -> np.ndarray:
    """(3, problems): seconds, seconds an iteration, and peak megabytes."""
    found = []
    for problem in problems:
        if problem.shape[0] * problem.shape[1] < 10_000:
            solve(problem, method)  # loads the kernels
        seconds = timing.median_time(partial(solve, problem, method), 0.5)
        tracemalloc.start()
        iterations = solve(problem, method).iterations
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        found.append((seconds, seconds / max(iterations, 1), peak / 1e6))
    return np.transpose(found)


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
            command = [sys.executable, "-c", script]
            started = time.perf_counter()
            log = subprocess.check_output(command, env=environment, text=True)
            seconds = time.perf_counter() - started
            compiled = log.count("data saved")
            rows.append({"Process": name, "Time (s)": seconds, "Kernels compiled": compiled})
    return report.table("Cold start", rows, "Whole processes, with their imports.")
