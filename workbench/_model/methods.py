"""The registry of methods, and `solve`, the one verb that calls them."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from workbench._model.estimate import Estimate
from workbench._support.discovery import load_entry_points, precedence
from workbench._support.errors import ConvergenceWarning

if TYPE_CHECKING:
    from workbench._model.problem import Problem

Solver = TypeVar("Solver", bound=Callable[..., Estimate])
Budget = Mapping[str, Sequence[Any]]

# Built-in methods that came after users could choose names. Each yields its name to a user's
# method, and joins only the experiments that ask for it. Add every new built-in method here,
# and give its file the same name, by which it is told from a user's.
LATECOMERS = (
    *("advi", "extended", "fis-em", "mclmc", "numpyro", "oscillators", "particle-gibbs"),
    *("pathfinder", "unscented"),
)
DISPLACED = "-built-in"  # ends the name of a built-in method that has yielded its own


@dataclass(frozen=True)
class Method:
    """A registered estimator. `defaults` holds its keyword-only parameters, its settings."""

    name: str
    function: Callable[..., Estimate]
    accepts: str
    defaults: Mapping[str, Any]
    budget: Budget
    sizes: Sequence[float]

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


def method(
    name: str, *, accepts: str = "", budget: Budget | None = None, sizes: Sequence[float] = ()
) -> Callable[[Solver], Solver]:
    """Register `function(problem, rng, *, settings...) -> Estimate` under `name`.

    `accepts` says in a few words which problems it treats. For others it raises `Declined`.
    The first line of the function's docstring tells a report's reader what the method is.

    `budget` names the setting that buys accuracy with time, and its values from the cheapest up,
    as in {"particles": [30, 100, 1000]}. A leaderboard runs each. Several settings move together.
    `sizes` gives for each budget the most unknowns, N times K, at which a leaderboard runs it.
    """
    if not isinstance(name, str) or not name:
        raise TypeError('method needs a name; write @method("my-method").')

    def register(function: Solver) -> Solver:
        new = Method(name, function, accepts, keyword_defaults(function), _listed(budget), sizes)
        new.check_settings(new.budget)
        count = max(map(len, new.budget.values()), default=1)
        if np.shape(sizes) not in ((0,), (count,)) or np.asarray(sizes).dtype.kind not in "iuf":
            raise ValueError(f"sizes is {sizes!r}; give a list of {count}: a number a budget.")
        _enter(new)
        return function

    return register


def _listed(budget: Budget | None) -> Budget:
    given = {} if budget is None else budget
    if not isinstance(given, Mapping) or any(
        isinstance(values, str) or not np.iterable(values) for values in given.values()
    ):
        raise TypeError(f'budget is {budget!r}; write it like {{"particles": [30, 100, 1000]}}.')
    listed = {setting: list(values) for setting, values in given.items()}
    if len({len(values) for values in listed.values()}) > 1 or not all(listed.values()):
        raise ValueError(f"budget is {budget!r}; give each setting as many values, at least one.")
    return listed


def _enter(new: Method) -> None:
    name = new.name
    old = _METHODS.get(name)
    if old is None or old.function.__module__ == new.function.__module__:
        _METHODS[name] = new
        return
    first, second = (precedence(name, each.function.__module__) for each in (old, new))
    if name not in LATECOMERS or first == second:
        holder = old.function.__module__
        raise ValueError(f"method name {name!r} is taken by {holder}; choose another.")
    ours, _METHODS[name] = (old, new) if first < second else (new, old)
    _METHODS[name + DISPLACED] = replace(ours, name=name + DISPLACED)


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
    if (index := getattr(problem, "index", None)) is None:
        index = estimate.index
    estimate = replace(estimate, index=index, _measurement=getattr(problem, "measurement", None))
    estimate.metadata.update(
        method=method, seed=int(seed) if isinstance(seed, int | np.integer) else None
    )
    if not estimate.converged:
        warnings.warn(
            f"{method} did not converge. {estimate.note}".strip(), ConvergenceWarning, stacklevel=2
        )
    return estimate
