"""The two ways to say what is free: addresses in problems, or the arguments of a function."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem
from workbench._numerics.nonlinear import Nonlinear
from workbench._support import checks, labels
from workbench._support.checks import Shape
from workbench._support.errors import Declined
from workbench.fitting._parameters.coordinates import Coordinates, Kind, Parameter
from workbench.measurements._linear import columns

# The positive arguments of built-in terms, and the power that makes each a spread.
_POWERS = {
    "variance": 0.5,
    "scale": 1.0,
    **dict.fromkeys(("beta", "rate", "dof"), -1.0),
    **dict.fromkeys(("precision", "shape", "dispersion", "concentration"), -0.5),
}
# The arguments of built-in terms that can be learnt. A user's term may have any others.
KINDS: dict[str, Kind] = {
    **dict.fromkeys(_POWERS, "positive"),
    "zero_probability": "fraction",
    **dict.fromkeys(("mean", "transition", "drift", "gain", "offset", "history"), "real"),
}
_MATRICES = ("variance", "transition", "gain")


def of_function(
    build: Callable[..., Any], start: Mapping[str, Any], positive: Sequence[str]
) -> Coordinates:
    """The keyword arguments of `build`, from the values in `start`."""
    if not isinstance(start, Mapping) or not start:
        raise ValueError(
            f'free is {start!r}; give the function\'s arguments and their starts, as {{"a": 1.0}}.'
        )
    try:
        inspect.signature(build).bind(**start)
    except TypeError as error:
        raise TypeError(f"free does not match the function's arguments: {error}.") from None
    _require_free(positive, list(start))

    parameters = {
        name: Parameter(_start(name, value), "positive" if name in positive else "real")
        for name, value in start.items()
    }
    return Coordinates(parameters, lambda values: build(**values))


def of_problems(
    problems: Sequence[Problem], free: Sequence[str], positive: Sequence[str]
) -> Coordinates:
    """The parameters at the addresses in `free`, shared by all, from the first problem's values."""
    if isinstance(free, Mapping):
        raise TypeError("free has values, but a problem holds its own; give a list of names.")
    if not (names := [free] if isinstance(free, str) else list(free)):
        raise ValueError('free is empty; name some parameters, such as "prior.variance".')
    found = []
    for number, problem in enumerate(problems):
        with naming_problem(number, len(problems)):
            found.append(_of_problem(problem, names, positive))
            _require_alike(found[-1][0], found[0][0])
    return Coordinates(found[0][0], lambda values: [build(values) for _, build in found])


@contextmanager
def naming_problem(number: int, count: int) -> Iterator[None]:
    """Make a refusal say which of several problems it is about."""
    try:
        yield
    except (ValueError, Declined) as error:
        if count == 1:
            raise
        kind = Declined if isinstance(error, Declined) else ValueError
        raise kind(f"In problems[{number}]: {error}") from None


def _require_alike(own: Mapping[str, Parameter], first: Mapping[str, Parameter]) -> None:
    if own.keys() != first.keys():
        raise ValueError(
            f"free names {', '.join(own)}, but in the first problem {', '.join(first)}; give "
            "all the same modalities in the same order, or give fit a function that builds them."
        )
    for name, parameter in own.items():
        if parameter.value.shape != first[name].value.shape:
            raise ValueError(
                f"{name} has shape {parameter.value.shape}, but {first[name].value.shape} in the "
                "first problem, so they cannot share it; give it one shape in all."
            )


def _of_problem(
    problem: Problem, free: Sequence[str], positive: Sequence[str]
) -> tuple[dict[str, Parameter], Callable[[dict[str, Any]], Problem]]:
    """The named parameters or entries, and a function that puts other values in their place."""
    places = _places(problem, free)
    _require_free(positive := list(_places(problem, positive)), list(places))
    wholes = {}
    parameters = {}
    for address in dict.fromkeys(address for address, _ in places.values()):
        entries = [entry for where, entry in places.values() if where == address]
        if () in entries and len(entries) > 1:
            raise ValueError(f"{address} is free both whole and by entries; name one or the other.")
        wholes[address] = _spread(problem, address, max(map(len, entries)))
    taken = {address: np.zeros(whole.shape, bool) for address, whole in wholes.items()}
    for name, (address, entry) in places.items():
        whole = wholes[address]
        kind = _kind(problem, address)
        symmetric = addresses.argument_of(address) == "variance" and whole.ndim > 1
        index = _index(problem, name, address, whole, entry, symmetric)
        if taken[address][index].any():
            raise ValueError(f"{name} is named twice in free; name each entry once.")
        _assign(taken[address], index, True, symmetric)
        if addresses.argument_of(address) == "variance" and not index:
            _warn_of_freed_zeros(address, whole)
        if symmetric and not index:
            kind = "covariance"
        elif symmetric and index[-1] != index[-2]:
            kind = "real"
        kind = "positive" if name in positive and kind == "real" else kind
        power = _POWERS.get(addresses.argument_of(address), 1.0)
        parameters[name] = Parameter(np.array(whole[index]), kind, power, addressed=not index)
        places[name] = address, index

    def build(values: dict[str, Any]) -> Problem:
        changes: dict[str, Any] = {}
        for name, (address, index) in places.items():
            if index:
                whole = changes.setdefault(address, wholes[address].copy())
                _assign(whole, index, values[name], addresses.argument_of(address) == "variance")
            else:
                changes[address] = values[name]
        return addresses.changed(problem, changes)

    return parameters, build


def _places(problem: Problem, names: Sequence[str]) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Full name -> the parameter's address and the entry in it, which may be ()."""
    places = {}
    for name in names:
        stem, entry = addresses.split(name)
        for address in addresses.expand(problem, stem):
            places[address + name[len(stem) :]] = address, entry
    return places


def _warn_of_freed_zeros(address: str, variance: np.ndarray) -> None:
    """Zeros among variances are mostly the model's structure, as where a lag is copied."""
    diagonal = np.diagonal(variance) if variance.ndim == 2 else variance
    if diagonal.ndim == 1 and diagonal.any() and not diagonal.all():
        others = ", ".join(f'"{address}[{k}]"' for k in np.flatnonzero(diagonal))
        labels.warn(f"{address} frees its zeros too; to keep them exact, free only {others}.")


def _require_free(positive: Sequence[str], free: Sequence[str]) -> None:
    for name in positive:
        if name not in free:
            raise ValueError(f"positive names {name!r}, which is not among {', '.join(free)}.")


def _start(name: str, given: Any) -> np.ndarray:
    if isinstance(given, Nonlinear):
        raise ValueError(f"{name} is Nonlinear; give fit a function that builds the problem.")
    value = np.asarray(checks.numbers(name, given, infinite=True))  # an infinite beta may be held
    if value.size == 0:
        raise ValueError(f"{name} is empty; give it a starting value for each lag, such as zeros.")
    return value


def _is_ours(problem: Problem, address: str) -> bool:
    """Whether a class of the library's, and not of a user's, declares the parameter."""
    argument = addresses.argument_of(address)
    return any(
        kind.__module__.startswith("workbench.") and argument in inspect.get_annotations(kind)
        for kind in type(addresses.owner(problem, address)).__mro__
    )


def _kind(problem: Problem, address: str) -> Kind:
    argument = addresses.argument_of(address)
    if argument not in KINDS and _is_ours(problem, address):
        raise ValueError(f"{address} cannot be learnt by fit; choose from {', '.join(KINDS)}.")
    return KINDS.get(argument, "real")


def _full_shape(problem: Problem, address: str) -> Shape | None:
    """The shape of a built-in parameter that is constant in time, with nothing shared."""
    if not _is_ours(problem, address) or (argument := addresses.argument_of(address)) == "history":
        return None
    term = addresses.owner(problem, address)
    size = problem.shape[1]
    rows = size
    if addresses.field_of(address) == "measurement":
        rows = columns(term.y).shape[1] if hasattr(term, "y") else 1
    return (rows, size if argument == "gain" else rows) if argument in _MATRICES else (rows,)


def _spread(problem: Problem, address: str, axes: int) -> np.ndarray:
    """The parameter's value, written out until it has the axes that its entries name."""
    _kind(problem, address)
    value = _start(address, addresses.read(problem, address))
    shape = _full_shape(problem, address)
    if shape is None or value.ndim >= axes:
        return value
    if axes == 1 or len(shape) == 1:
        return np.full(shape[0], value)
    if value.ndim == 2:
        return value
    return value[None] if value.ndim == 1 and shape[0] == 1 else value * np.eye(shape[0])


def _index(
    problem: Problem,
    name: str,
    address: str,
    whole: np.ndarray,
    entry: tuple[int, ...],
    symmetric: bool,
) -> tuple[int, ...]:
    shape = _full_shape(problem, address)
    if shape is not None and whole.ndim > len(shape) and len(entry) < whole.ndim:
        raise ValueError(
            f"{address} varies in time, so it is not identifiable; give a constant one, or give "
            "fit a function that builds the problem from a few numbers."
        )
    # One index means a component, as it does if the matrix is given by its diagonal.
    by_component = symmetric or np.ndim(addresses.read(problem, address)) < 2
    if by_component and len(entry) == 1 and shape is not None and whole.ndim == 2:
        entry = (0 if len(whole) == 1 else entry[0], entry[0])
    sizes = whole.shape[: len(entry)]
    if len(entry) > whole.ndim or not all(-n <= i < n for i, n in zip(entry, sizes, strict=True)):
        raise ValueError(f"{name} is outside {address}, of shape {whole.shape}; count from 0.")
    return tuple(i % n for i, n in zip(entry, sizes, strict=True))


def _assign(whole: np.ndarray, index: tuple[int, ...], value: Any, symmetric: bool) -> None:
    whole[index] = value
    if symmetric and len(index) > 1:
        whole[(*index[:-2], index[-1], index[-2])] = value
