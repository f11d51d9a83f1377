"""An estimate's draws as ArviZ takes them, with what its model comparisons need."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import arviz
import numpy as np
import xarray as xr

from workbench import measurements, priors
from workbench._model import addresses
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._model.time_index import coordinates
from workbench._summaries.provenance import measurement_parameters, require_own_estimate
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, parts_of


def inference_data(estimate: Estimate, problem: Problem | None) -> Any:
    """The draws for ArviZ, with the data and their log-likelihood if the measurement is known."""
    if estimate.draws is None:
        raise ValueError(
            "the estimate has no draws; use a sampler, or give ep or laplace draws=1000."
        )
    if problem is not None:
        require_own_estimate(problem, estimate)
    measurement = estimate._measurement if problem is None else problem.measurement
    parameters = {k: np.array(v) for k, v in estimate.metadata.get("parameters", {}).items()}
    for name, values in parameters.items():
        if values.shape[:2] != estimate.draws.shape[:2]:  # a fit's average has no axis of chains
            parameters[name] = values[None]
    if not all(map(addresses.field_of, measurement_parameters(estimate))):
        measurement = None  # it follows from a function's arguments, and the function is gone
    posterior = xr.Dataset({"states": (("chain", "draw", "time", "component"), estimate.draws)})
    for name, values in parameters.items():
        own = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        posterior[name] = ("chain", "draw", *own), values
    counted = {axis: np.arange(size) for axis, size in posterior.sizes.items()}
    labels = {} if estimate.index is None else coordinates(estimate.index)
    groups = {"posterior": posterior.assign_coords(counted | labels)}
    if measurement is not None:
        with suppress(Declined):  # a loss that ties times together has no pointwise likelihood
            groups |= _about_the_data(groups["posterior"], measurement, parameters)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(groups)


def _about_the_data(
    posterior: xr.Dataset, measurement: Any, parameters: Mapping[str, np.ndarray]
) -> dict[str, xr.Dataset]:
    """Of the times at which something was observed. A time's channels count as one point."""
    states = posterior["states"]
    logs = _log_likelihoods(Problem(measurement, priors.Gaussian()), states.values, parameters)
    seen = logs.any(axis=(0, 1))
    pointwise = states.isel(component=0, drop=True).copy(data=logs)
    groups = {"log_likelihood": xr.Dataset({"y": pointwise})}
    if all(is_built_in(part) for part in parts_of(measurement)):
        y = np.hstack([_observed(part) for part in parts_of(measurement)])
        observed = xr.DataArray(y, states["time"].coords, ("time", "channel"))
        groups["observed_data"] = xr.Dataset({"y": observed[:, 0] if y.shape[1] == 1 else observed})
    return {name: group.isel(time=seen) for name, group in groups.items()}


def _log_likelihoods(
    problem: Problem, draws: np.ndarray, parameters: Mapping[str, np.ndarray]
) -> np.ndarray:
    """(chain, draw, N) values of log p(y_n | x_n), each under its own draw of the parameters."""

    def at_each_time(known: Problem, paths: np.ndarray) -> np.ndarray:
        model = known.state_space()
        return np.transpose([model.log_likelihood(n, paths[:, n]) for n in range(model.shape[0])])

    learnt = [name for name in parameters if addresses.field_of(name) == "measurement"]
    if not learnt:
        return np.array([at_each_time(problem, chain) for chain in draws])
    logs = np.empty(draws.shape[:3])
    for at in np.ndindex(draws.shape[:2]):
        drawn = addresses.with_parameters(problem, {name: parameters[name][at] for name in learnt})
        logs[at] = at_each_time(drawn, draws[at][None])[0]
    return logs


def _observed(part: Any) -> np.ndarray:
    """(N, P): a window's samples, a trial's count of spikes, or else y as it was given."""
    if isinstance(part, measurements.Fourier | measurements.Spikes):
        return part._channels().y
    return part.y.reshape(len(part.y), -1)
