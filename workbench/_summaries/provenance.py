"""Whether an estimate goes with a problem's measurement."""

from dataclasses import fields
from typing import Any

import numpy as np

from workbench._model.addresses import field_of
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics.nonlinear import Nonlinear
from workbench._summaries.signal import normal_points
from workbench.measurements._base import is_built_in, parts_of

_COMPARED = 16  # paths, at which two gains must agree


def measurement_parameters(estimate: Estimate) -> list[str]:
    """The names of the measurement's parameters over which the estimate averages."""
    addressed = [n for n in estimate.metadata.get("parameters", ()) if field_of(n) == "measurement"]
    return estimate.metadata.get("measurement_parameters", addressed)


def require_own_estimate(problem: Problem, estimate: Estimate) -> None:
    """Refuse another problem's estimate. The problem may fill in what was missing there."""
    if not hasattr(estimate, "interval"):
        raise TypeError(f"estimate is a {type(estimate).__name__}; give what solve returns.")
    cause = ""
    if estimate.state.shape != problem.shape:
        cause = f"its shape is {estimate.state.shape}, not {problem.shape}"
    elif not (estimate.index is None or problem.index is None):
        cause = "" if estimate.index.equals(problem.index) else "its times have other labels"
    if not cause and estimate._measurement is not None:
        cause = difference(estimate._measurement, problem.measurement, estimate)
    if cause:
        raise ValueError(
            f"The estimate is of another problem: {cause}. Solve this one, with NaN at any time "
            "to forecast; after fit, use the result's own problem."
        )


def difference(measurement: Any, other: Any, estimate: Estimate) -> str:
    """What tells the estimate's measurement from another, or ""."""
    solved, given = parts_of(measurement), parts_of(other)
    if [type(part) for part in solved] != [type(part) for part in given]:
        return "its measurement is " + " + ".join(type(part).__name__ for part in solved)
    for old, new in zip(solved, given, strict=True):
        for field in fields(old) if is_built_in(old) and old is not new else ():
            if not _agree(getattr(old, field.name), getattr(new, field.name), estimate):
                return f"its {type(old).__name__} measurement has another {field.name}"
    return ""


def _agree(old: Any, new: Any, estimate: Estimate) -> bool:
    if isinstance(old, Nonlinear) or isinstance(new, Nonlinear):
        return type(old) is type(new) and (old == new or _give_one_signal(old, new, estimate))
    comparable = np.shape(old) == np.shape(new) or not (np.ndim(old) and np.ndim(new))
    return comparable and bool(np.all((old == new) | (old != old)))


@np.errstate(all="ignore")
def _give_one_signal(one: Nonlinear, other: Nonlinear, estimate: Estimate) -> bool:
    """Whether two gains agree, to rounding, where the estimate puts the states.

    Their names and their code cannot tell: a lambda's meaning lies in what it refers to.
    """
    times = np.arange(len(estimate.state))
    sd = 0 if estimate.sd is None else estimate.sd
    for z in [0, *normal_points(estimate.state.shape[1])[:_COMPARED]]:
        a, b = (np.array(f.function(times.copy(), estimate.state + sd * z)) for f in (one, other))
        if a.size != b.size or not np.allclose(a.ravel(), b.ravel(), 1e-10, 0, equal_nan=True):
            return False
    return True
