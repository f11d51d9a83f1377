"""One small run with a row or a scenario for each thing that a report must show."""

from pathlib import Path

import pytest

from workbench import harness, report

PLUGIN = '''
import numpy as np
from workbench import Estimate, Problem, measurements, method, priors, solve
from workbench.harness import Experiment, Row, Scenario, register

def walk(rng, noise=1.0):
    seen = measurements.Gaussian(np.zeros(10), variance=noise)
    return Problem(seen, priors.Gaussian()).simulate(rng)

def real(rng):
    return walk(rng)[0], None

def gaps(rng):
    problem, truth = walk(rng)
    return problem, np.where(np.arange(10)[:, None] % 3, np.nan, truth)

@method("drawn")
def drawn(problem, rng):
    """Draws from the smoother's marginals.

    Not part of the description."""
    exact = solve(problem, "fis")
    draws = rng.normal(exact.state, exact.sd, (2, 200, *problem.shape))
    mixes = problem.measurement.y[1] > 0
    return Estimate(
        draws.mean(axis=(0, 1)), draws=draws, converged=mixes, per_time={"odd": np.arange(10) % 2},
        diagnostics={"r_hat": 1.0 if mixes else 1.25, "ess_bulk": 400, "divergences": 0, "crps": 9},
        note="" if mixes else "Its chains did not mix.",
    )

@method("raw")
def raw(problem, rng, *, max_iter=99):
    y = np.nan_to_num(problem.measurement.y)
    return Estimate(y, converged=False, iterations=max_iter, note="filter only")

@method("broken")
def broken(problem, rng):
    return {}["<key>"]

rows = [Row("fis"), Row("twin", "fis"), Row("drawn"), Row("raw", settings={"max_iter": 5})]
tuned = Row("tuned", "fis", tune={"prior.variance": [1e-4, 1.0, 1e4]})
register(
    Experiment(
        "toy",
        [
            Scenario("walk", walk, [*rows, Row("broken")], floor="twin"),
            Scenario("real", real, [*rows, tuned]),
            Scenario("gaps", gaps, rows[:1]),
            *Scenario("noisy", walk, [rows[0], rows[3]]).sweep("noise", [0.1, 1, 10]),
        ],
        trials=24,
        tuning_trials=2,
        columns={"crps": "CRPS"},
    )
)
'''


@pytest.fixture(scope="session")
def toy_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    (folder / "toy.py").write_text(PLUGIN)
    rows = ["fis", "twin", "drawn", "raw", "broken", "tuned"]
    harness.run("toy", plugins=[folder / "toy.py"], methods=rows, out=folder, report=False)
    return folder


@pytest.fixture(scope="session")
def opened(toy_folder):
    return [report.open_results(p) for p in (toy_folder, Path(__file__).with_name("format_1.nc"))]


@pytest.fixture
def toy(opened):
    return opened[0].copy(deep=True)


@pytest.fixture
def results(opened):
    """format_1.nc was written by the first release. It is never regenerated."""
    return opened[1].copy(deep=True)
