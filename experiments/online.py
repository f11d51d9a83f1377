"""Causal estimates: what a fixed lag costs in error, and what one update costs in time."""

import time

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._tasks.catalogue import TASKS
from simulators import ssml
from workbench import Online, priors, report
from workbench.harness import Row, register

_LAGS = (0, 1, 3, 10)
_UPDATES_A_TRIAL = 1000
_L1 = {"prior": priors.L1(7.0)}


def _by_lag(*rows: Row) -> list[Row]:
    return [each for row in rows for each in row.sweep("lag", _LAGS)]


def update_time(results: xr.DataTree) -> xr.Dataset | None:
    """One long stream, of 1,000 updates for each trial asked for."""
    if not any(name.startswith("admm-online") for name in _shared.solved(results, "gaussian")):
        return None
    rng = _shared.generator(results)
    length = _UPDATES_A_TRIAL * results.sizes["trial"]
    problem, states = ssml.gaussian(rng, length, drift=0.01, binned=False)
    online = Online(problem.prior, problem.transition, lag=10)
    seconds = []
    for state in states:
        observation = ssml.observe(rng, state, binned=False)
        started = time.perf_counter()
        online.update(observation)
        seconds.append(time.perf_counter() - started)
    ends = np.unique(np.geomspace(100, length, 13).round().astype(int))
    medians = [1e3 * np.median(seconds[end // 2 : end]) for end in ends]
    lines = {"admm-online": (ends, medians)}
    panel = report.Panel("Gaussian state, lag 10", "update (number)", "time (ms)", lines, "x")
    caption = (
        f"Medians over the later half of the updates so far: {medians[0]:.2f} ms at update 100, "
        f"and {medians[-1]:.2f} ms at update {length:,}."
    )
    return report.curves("The time of one update", [panel], caption)


GAUSSIAN = TASKS["gaussian"].scenario(
    [
        Row("admm", note="the whole series at once, like every row without a lag"),
        *_by_lag(Row("admm-online"), Row("fis"), Row("smc"), Row("grid")),
        Row("grid"),
    ],
)
SPARSE = TASKS["sparse"].scenario(
    [
        Row("admm", settings=_L1, note="an l1 prior with beta = 7, as in admm-online"),
        *_by_lag(Row("admm-online", settings=_L1), Row("fis-matched"), Row("smc"), Row("grid")),
        Row("grid"),
    ],
)
ONLINE = _shared.experiment(
    "online",
    [GAUSSIAN, SPARSE],
    title="Causal estimates at a fixed lag",
    description=(
        "Each state is estimated from the data up to `lag` trials after it; lag 0 is a filter. "
        "At each lag, grid is the best that any method can do on average."
    ),
    trials=100,
    featured=("admm", "admm-online [lag=0]", "admm-online [lag=10]"),
    extras=[update_time],
)
register(ONLINE)

if __name__ == "__main__":
    _shared.run_as_script(ONLINE)
