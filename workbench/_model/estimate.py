"""The one result type that every method returns."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench._model.covariance import GivenCovariance, covariance_of_draws

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from workbench._model.problem import Problem

_FORMAT_VERSION = 1
_SCALARS = ("converged", "iterations", "log_likelihood", "objective", "local_optimum")
_HISTORY = "history_"
_PER_TIME = "per_time_"
_PATH = ("time", "component")
_ARRAYS = {
    "state": _PATH,
    "sd": _PATH,
    "draws": ("chain", "draw", *_PATH),
    "quantiles": ("level", *_PATH),
}
_MOST_STORED = 10**7  # entries of the covariance, which take 80 MB


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Estimate:
    """An estimated path, and how it was reached.

    Attributes:
        state: (N, K) estimated states. An (N,) array is read as (N, 1).
        sd: (N, K) posterior standard deviations, if the method gives them.
        converged: whether the method met its own stopping rule or diagnostics.
        iterations: how many it took; 0 for a method that does not iterate.
        log_likelihood: log p(y), with the states integrated out and all constants kept.
        history: name -> (iterations,) values, one for each iteration.
        objective: `problem.objective(state)`, from methods that minimise it.
        local_optimum: true if the objective is not convex, so a better path may exist.
        diagnostics: name -> number, such as R-hat.
        note: what a reader of the result should know, such as "filter only".
        metadata: plain values that JSON can hold; `solve` records the method and seed.
        draws: (chain, draw, N, K) equally weighted draws of the path from the posterior.
        quantiles: (Q, N, K) quantiles of each state's marginal posterior at the levels
            (q + 1/2) / Q, from a method that knows them without drawing. Q = 200 is ample.
        per_time: name -> (N,) or (N, K) values, such as the probability of a jump at each step.
        index: a pandas index that labels the N times; `solve` copies the problem's.
        covariance: (N, K, K) posterior covariance of the components at each time, or None. Give
            an array, or a function of no arguments that is called when it is first asked for.
            Otherwise it comes from `sd` if K = 1, or from `draws`.
    """

    state: np.ndarray
    sd: np.ndarray | None = None
    converged: bool = True
    iterations: int = 0
    log_likelihood: float | None = None
    history: dict[str, np.ndarray] = field(default_factory=dict)
    _: KW_ONLY
    objective: float | None = None
    local_optimum: bool = False
    diagnostics: dict[str, float] = field(default_factory=dict)
    note: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    draws: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    per_time: dict[str, np.ndarray] = field(default_factory=dict)
    index: pd.Index | None = None
    # The method's own iterates, which let `start=` resume; never stored.
    _resume: Any = None
    _covariance: GivenCovariance | None = None
    # What `solve` gave the method, for `to_arviz` and to check `predict`; never stored.
    _measurement: Any = None

    # Written out because `covariance` is no field: `dataclasses.replace` reads every field.
    def __init__(
        self,
        state: np.ndarray,
        sd: np.ndarray | None = None,
        converged: bool = True,
        iterations: int = 0,
        log_likelihood: float | None = None,
        history: dict[str, np.ndarray] | None = None,
        *,
        objective: float | None = None,
        local_optimum: bool = False,
        diagnostics: dict[str, float] | None = None,
        note: str = "",
        metadata: dict[str, Any] | None = None,
        draws: np.ndarray | None = None,
        quantiles: np.ndarray | None = None,
        per_time: dict[str, np.ndarray] | None = None,
        index: pd.Index | None = None,
        covariance: np.ndarray | Callable[[], np.ndarray | None] | None = None,
        _resume: Any = None,
        _covariance: GivenCovariance | None = None,
        _measurement: Any = None,
    ) -> None:
        vars(self).update(
            state=state,
            sd=sd,
            converged=bool(converged),
            iterations=iterations,
            log_likelihood=log_likelihood,
            history={} if history is None else history,
            objective=objective,
            local_optimum=local_optimum,
            diagnostics={} if diagnostics is None else diagnostics,
            note=note,
            metadata={} if metadata is None else metadata,
            draws=draws,
            quantiles=quantiles,
            per_time={} if per_time is None else per_time,
            index=index,
            _resume=_resume,
            _measurement=_measurement,
        )
        self._check_arrays()
        if covariance is not None:
            _covariance = GivenCovariance(covariance, self.state, self.sd)
        elif _covariance is not None and not _covariance.belongs_to(self.state, self.sd):
            _covariance = None  # `replace` changed the state or the sd, so it would be stale
        vars(self).update(_covariance=_covariance)

    def _check_arrays(self) -> None:
        for name, axes in _ARRAYS.items():
            if name == "state" or getattr(self, name) is not None:
                values = np.asarray(getattr(self, name), dtype=float)
                scalar = values.ndim == len(axes) - 1
                object.__setattr__(self, name, values[..., None] if scalar else values)
        for name in ("draws", "quantiles"):
            values = getattr(self, name)
            leading = _ARRAYS[name][:-2]
            if values is not None and (
                values.shape[len(leading) :] != self.state.shape or not values.size
            ):
                wanted = ", ".join(map(str, (*leading, *self.state.shape)))
                raise ValueError(f"{name} has shape {values.shape}; give ({wanted}).")
        arrays = {name: np.asarray(values, dtype=float) for name, values in self.per_time.items()}
        object.__setattr__(self, "per_time", arrays)
        for name, values in arrays.items():
            if values.shape not in (self.state.shape, self.state.shape[:1]):
                raise ValueError(
                    f"per_time[{name!r}] has shape {values.shape}; "
                    f"give {self.state.shape[:1]} or {self.state.shape}."
                )
        if self.index is not None and len(self.index) != len(self.state):
            raise ValueError(f"index has {len(self.index)} labels for {len(self.state)} times.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_measurement": None}  # a user's own may not pickle

    def __repr__(self) -> str:
        method = f" by {self.metadata['method']}" if "method" in self.metadata else ""
        outcome = "converged" if self.converged else "did not converge"
        outcome += f" in {self.iterations} iteration(s)" if self.iterations else ""
        outcome += ", to an optimum that may be only local" if self.local_optimum else ""
        rows: dict[str, Any] = {}
        for name in _ARRAYS:
            if (values := getattr(self, name)) is not None:
                span = f", from {values.min():.4g} to {values.max():.4g}" if values.size else ""
                rows[name] = f"shape {values.shape}{span}"
        rows |= {"log_likelihood": self.log_likelihood, "objective": self.objective}
        rows |= {"per_time": ", ".join(self.per_time) or None}
        rows |= self.diagnostics | {"note": self.note or None}
        width = max(15, *map(len, rows))
        lines = [
            f"  {name:<{width}} {value:{'.7g' if isinstance(value, float) else ''}}"
            for name, value in rows.items()
            if value is not None
        ]
        return "\n".join([f"Estimate{method}: {outcome}", *lines])

    @cached_property
    def covariance(self) -> np.ndarray | None:
        """(N, K, K), or None. It is computed when first asked for."""
        if self._covariance is not None and (given := self._covariance.values()) is not None:
            return given
        if self.sd is not None and self.state.shape[1] == 1:
            return self.sd[..., None] ** 2
        return None if self.draws is None else covariance_of_draws(self.draws)

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The (N, K) ends of each state's central posterior interval.

        They come from `quantiles` or `draws` if there are any, and otherwise from a Gaussian
        with this `state` and `sd`.
        """
        from workbench._summaries.marginals import interval

        return interval(self, level)

    def plot(self, ax: Any = None, *, data: Any = None, truth: Any = None) -> np.ndarray:
        """Draw each component with its 95% intervals, and return the axes, one for each shown.

        Args:
            ax: matplotlib axes, one for each of the first components. Without it, a new figure
                shows up to six.
            data: True for the data that were solved for; or their problem, or an (N, K) array.
                An array, or data that are the states plus noise, are dots on the states' axes.
                Other data get one more axes for each modality, below those.
            truth: the (N, K) true states, which are drawn dashed.
        """
        from workbench._summaries.plot import plot

        return plot(self, ax, data, truth)

    def to_arviz(self, problem: Problem | None = None) -> Any:
        """The draws, in what the installed ArviZ takes.

        The posterior has "states" and any unknown parameters. The observed data and their
        log-likelihood at each time are "y". For those, an estimate that was stored, or did not
        come from `solve`, needs its `problem`.
        """
        from workbench._bridges.inference_data import inference_data

        return inference_data(self, problem)

    def to_xarray(self) -> xr.Dataset:
        """The estimate as a dataset that `to_netcdf` can store and `from_xarray` reads back.

        A covariance of more than 10 million entries is left out.
        """
        import xarray as xr

        from workbench._model.time_index import coordinates

        variables: dict[str, Any] = {
            name: (axes, getattr(self, name))
            for name, axes in _ARRAYS.items()
            if getattr(self, name) is not None
        }
        length, size = self.state.shape
        affordable = self._covariance is not None and length * size**2 <= _MOST_STORED
        if affordable and self.covariance is not None:
            variables["covariance"] = (*_PATH, "other_component"), self.covariance
        for name, values in self.per_time.items():
            variables[_PER_TIME + name] = _PATH[: values.ndim], values
        coords = {} if self.index is None else coordinates(self.index)
        if self.quantiles is not None:
            coords["level"] = (np.arange(len(self.quantiles)) + 0.5) / len(self.quantiles)
        for name in _SCALARS:
            if getattr(self, name) is not None:
                variables[name] = getattr(self, name)
        for name, values in self.history.items():
            variables[_HISTORY + name] = ("iteration", np.asarray(values))
        # netCDF attributes hold neither None nor booleans; JSON text holds both.
        attrs = {
            "format_version": _FORMAT_VERSION,
            "note": self.note,
            "diagnostics": json.dumps(self.diagnostics, default=_plain),
            "metadata": json.dumps(self.metadata, default=_plain),
        }
        return xr.Dataset(variables, coords, attrs=attrs)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Estimate:
        """The estimate that `to_xarray` described."""
        from workbench._model.time_index import index_of

        version = dataset.attrs.get("format_version")
        if version != _FORMAT_VERSION:
            raise ValueError(
                f"dataset has format_version {version}, but this release reads {_FORMAT_VERSION}; "
                "pass a dataset from Estimate.to_xarray, or upgrade the package."
            )
        stored = [name for name in (*_ARRAYS, "covariance") if name in dataset]
        arrays: dict[str, Any] = {name: dataset[name].values for name in stored}
        return cls(
            **arrays,
            history=_prefixed(dataset, _HISTORY),
            per_time=_prefixed(dataset, _PER_TIME),
            index=index_of(dataset),
            note=dataset.attrs["note"],
            diagnostics=json.loads(dataset.attrs["diagnostics"]),
            metadata=json.loads(dataset.attrs["metadata"]),
            **{name: dataset[name].item() for name in _SCALARS if name in dataset},
        )


def _prefixed(dataset: xr.Dataset, prefix: str) -> dict[str, np.ndarray]:
    return {
        str(name).removeprefix(prefix): values.values
        for name, values in dataset.data_vars.items()
        if str(name).startswith(prefix)
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"metadata holds a {type(value).__name__}; use numbers, text, lists or None.")
