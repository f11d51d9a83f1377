"""Checking one estimate, and scoring it against the truth."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate

RESERVED = (
    *("scenario", "method", "trial", "status", "reason", "machine", "note", "settings", "title"),
    *("family", "swept", "swept_value", "reference", "floor", "featured", "quoted_rmse"),
    *("quoted_runtime", "runtime", "warm_up", "iterations", "converged", "log_likelihood"),
    *("paths", "histories", "tuning", "extras", "traceback", "warnings", "repeats", "sitting"),
    *("reused", "scenario_family", "scenario_swept", "scenario_value"),
)
_Z_95 = 1.959964


def find_fault(estimate: Any, shape: tuple[int, ...]) -> str:
    """What is wrong with a method's answer, if anything."""
    if not isinstance(estimate, Estimate):
        return f"It returned a {type(estimate).__name__}, not an Estimate."
    for name, values in (("state", estimate.state), ("sd", estimate.sd)):
        if values is not None and values.shape != shape:
            return f"Its {name} has shape {values.shape}, not {shape}."
        if values is not None and not np.isfinite(values).all():
            return f"Its {name} holds NaN or infinity."
    return "Its sd is negative." if estimate.sd is not None and (estimate.sd < 0).any() else ""


def scores(estimate: Estimate, truth: np.ndarray, runtime: float) -> dict[str, float]:
    errors = np.abs(estimate.state - truth)
    scores = {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "iterations": float(estimate.iterations),
        "converged": float(estimate.converged),
    }
    if estimate.sd is not None:
        scores["coverage"] = float(np.mean(errors <= _Z_95 * estimate.sd))
        scores["width"] = 2 * _Z_95 * float(estimate.sd.mean())
    if estimate.log_likelihood is not None:
        scores["log_likelihood"] = float(estimate.log_likelihood)
    return _diagnostics(estimate) | scores


def scenario_scores(given: Mapping[str, float]) -> dict[str, float]:
    return {_variable(name, "score"): float(value) for name, value in given.items()}


def _diagnostics(estimate: Estimate) -> dict[str, float]:
    scores = ("rmse", "coverage", "width", "objective")  # a method never scores itself
    return {
        _variable(name, "diagnostic", scores): float(value)
        for name, value in estimate.diagnostics.items()
        if isinstance(value, int | float | np.integer | np.floating)
    }


def kept_arrays(estimate: Estimate, truth: np.ndarray) -> dict[str, np.ndarray]:
    arrays = {"state": estimate.state, "truth": truth}
    if estimate.sd is not None:
        arrays["sd"] = estimate.sd
    for name, values in estimate.history.items():
        if np.ndim(values) == 1 and np.asarray(values).dtype.kind in "biuf":
            label = _variable(name, "history", ("iteration",))
            arrays[f"history.{label}"] = np.asarray(values, float)
    return arrays


def _variable(name: Any, kind: str, taken: tuple[str, ...] = ()) -> str:
    """A name that netCDF can hold, and that is not one of the dataset's own."""
    plain = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return f"{kind}_{plain}" if plain in RESERVED + taken or not plain[:1].isalpha() else plain
