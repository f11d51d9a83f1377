"""The registry of methods, and `solve`, the one verb that calls them."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from workbench._model.estimate import Estimate
from workbench._support.discovery import load_entry_points
from workbench._support.errors import ConvergenceWarning

if TYPE_CHECKING:
    from workbench._model.problem import Problem

Solver = TypeVar("Solver", bound=Callable[..., Estimate])


@dataclass(frozen=True)
class Method:
    """A registered estimator. `defaults` holds its keyword-only parameters, its settings."""

    name: str
    function: Callable[..., Estimate]
    accepts: str
    defaults: Mapping[str, Any]

    @property
    def description(self) -> str:
        """What the method is: the first paragraph of its function's docstring, on one line."""
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        for name in settings:
            if name not in self.defaults:
                known = ", ".join(self.defaults)
                remedy = f"choose from {known}" if known else "call it with none"
                raise ValueError(f"method {self.name!r} has no setting {name!r}; {remedy}.")


_METHODS: dict[str, Method] = {}


def method(name: str, *, accepts: str = "") -> Callable[[Solver], Solver]:
    """Register `function(problem, rng, *, settings...) -> Estimate` under `name`.

    `accepts` says in a few words which problems it treats. For others it raises `Declined`.
    The first line of the function's docstring tells a report's reader what the method is.
    """
    if not isinstance(name, str) or not name:
        raise TypeError('method needs a name; write @method("my-method").')

    def register(function: Solver) -> Solver:
        taken = _METHODS.get(name)
        if taken and taken.function.__module__ != function.__module__:
            raise ValueError(
                f"method name {name!r} is taken by {taken.function.__module__}; choose another."
            )
        _METHODS[name] = Method(name, function, accepts, keyword_defaults(function))
        return function

    return register


def keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def all_methods() -> dict[str, Method]:
    load_entry_points("workbench.methods")
    return dict(_METHODS)


def find_method(name: str) -> Method:
    methods = _METHODS if name in _METHODS else all_methods()
    if name not in methods:
        raise ValueError(f"method {name!r} is unknown; choose from {', '.join(sorted(methods))}.")
    return methods[name]


def solve(
    problem: Problem,
    method: str = "admm",
    seed: int | np.random.Generator | None = None,
    **settings: Any,
) -> Estimate:
    """Estimate the states of `problem` by the named method.

    Raises `Declined` if the method cannot treat the problem, and warns with
    `ConvergenceWarning` if it stops short.
    """
    chosen = find_method(method)
    chosen.check_settings(settings)
    estimate = chosen.function(problem, np.random.default_rng(seed), **settings)
    if (index := getattr(problem, "index", None)) is not None:
        estimate = replace(estimate, index=index)
    estimate.metadata.update(
        method=method, seed=int(seed) if isinstance(seed, int | np.integer) else None
    )
    if not estimate.converged:
        warnings.warn(
            f"{method} did not converge. {estimate.note}".strip(), ConvergenceWarning, stacklevel=2
        )
    return estimate
