"""The choice of a back end. JAX is imported only when it is asked for."""

from collections.abc import Mapping
from typing import Any

from workbench._bridges.density.log_density import LogDensity
from workbench._model.problem import Problem
from workbench._support.errors import Declined


def log_density(
    problem: Problem, unknown: Mapping[str, Any], backend: str, centred: bool | None
) -> LogDensity:
    if backend == "numpy":
        return LogDensity.of(problem, unknown, centred)
    if backend != "jax":
        raise ValueError(f'backend is {backend!r}; choose "numpy" or "jax".')
    try:
        from workbench._bridges.density.in_jax import JaxLogDensity
    except ImportError as error:
        raise Declined('This back end needs JAX; run pip install ".[jax]".') from error
    return JaxLogDensity.of(problem, unknown, centred)
