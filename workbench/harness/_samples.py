"""The start of each task's first series, which a leaderboard stores to show what the task is."""

import numpy as np
import xarray as xr

from workbench.harness._job import SCORED
from workbench.harness._planning.scenarios import origin
from workbench.harness._scoring.held_out import draw_series
from workbench.harness._spec import Scenario
from workbench.measurements._base import observations_of

_MOST_TIMES = 500


def sample(scenario: Scenario, seed: int) -> xr.Dataset:
    """The group samples/SCENARIO: `truth`, and each modality's data, as methods are given them."""
    problem, truth, *_ = draw_series(scenario.simulate, seed, SCORED, origin(scenario), 0)
    length = problem.shape[0]
    shown = min(length, _MOST_TIMES)
    group = xr.Dataset(attrs={"model": repr(problem), "length": length})
    group["truth"] = ("time", "component"), np.reshape(truth, problem.shape)[:shown]
    for place, (name, values) in enumerate(observations_of(problem.measurement)):
        axes = f"sample_{place}", f"channel_{place}"
        group[f"data_{place}"] = axes, values[: len(values) * shown // length], {"long_name": name}
    return group.astype(np.float32)
