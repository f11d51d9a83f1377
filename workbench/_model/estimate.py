"""The one result type that every method returns."""

from __future__ import annotations

import json
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_FORMAT_VERSION = 1
_SCALARS = ("converged", "iterations", "log_likelihood", "objective", "local_optimum")
_HISTORY = "history_"


@dataclass(frozen=True, eq=False)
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
    """

    state: np.ndarray
    sd: np.ndarray | None = None
    converged: bool = True
    iterations: int = 0
    log_likelihood: float | None = None
    history: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    _: KW_ONLY
    objective: float | None = None
    local_optimum: bool = False
    diagnostics: dict[str, float] = field(default_factory=dict)
    note: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    # The method's own iterates, which let `start=` resume; never stored.
    _resume: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "converged", bool(self.converged))
        object.__setattr__(self, "state", _as_path(self.state))
        if self.sd is not None:
            object.__setattr__(self, "sd", _as_path(self.sd))

    def to_xarray(self) -> xr.Dataset:
        """The estimate as a dataset that `to_netcdf` can store and `from_xarray` reads back."""
        import xarray as xr

        variables: dict[str, Any] = {"state": (("time", "component"), self.state)}
        if self.sd is not None:
            variables["sd"] = (("time", "component"), self.sd)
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
        return xr.Dataset(variables, attrs=attrs)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Estimate:
        """The estimate that `to_xarray` described."""
        version = dataset.attrs.get("format_version")
        if version != _FORMAT_VERSION:
            raise ValueError(
                f"dataset has format_version {version}, but this release reads {_FORMAT_VERSION}; "
                "pass a dataset from Estimate.to_xarray, or upgrade the package."
            )
        return cls(
            state=dataset["state"].values,
            sd=dataset["sd"].values if "sd" in dataset else None,
            history={
                str(name).removeprefix(_HISTORY): values.values
                for name, values in dataset.data_vars.items()
                if str(name).startswith(_HISTORY)
            },
            note=dataset.attrs["note"],
            diagnostics=json.loads(dataset.attrs["diagnostics"]),
            metadata=json.loads(dataset.attrs["metadata"]),
            **{name: dataset[name].item() for name in _SCALARS if name in dataset},
        )


def _as_path(values: Any) -> np.ndarray:
    path = np.asarray(values, dtype=float)
    return path[:, None] if path.ndim == 1 else path


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"metadata holds a {type(value).__name__}; use numbers, text, lists or None.")
