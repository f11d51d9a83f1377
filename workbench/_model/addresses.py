"""Parameters of a problem by name: "drift", "prior.variance", "measurement[1].offset".

`split` takes the entry off a name such as "transition[0, 1]".
"""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench._model.problem import Problem
from workbench.measurements._base import Joint, parts_of

FIELDS = ("measurement", "prior", "transition", "initial", "state_penalty", "drift")
_ADDRESS = re.compile(rf"({'|'.join(FIELDS)})(?:\[(\d+)\]|\.(\d+))?(?:\.(\w+))?")
_ENTRY = re.compile(r"(transition|drift|.*\.[A-Za-z_]\w*)((?:\[\s*-?\d+\s*(?:,\s*-?\d+\s*)*\])+)")


def split(name: str) -> tuple[str, tuple[int, ...]]:
    """The parameter's name, and the indices that follow it, if any do."""
    match = _ENTRY.fullmatch(name) if isinstance(name, str) else None
    return (match[1], tuple(map(int, re.findall(r"-?\d+", match[2])))) if match else (name, ())


def places(
    name: str, address: str, entry: tuple[int, ...], shape: tuple[int, ...]
) -> list[tuple[int, ...]]:
    """Where the one entry `name` lies in its parameter: twice, off a covariance's diagonal."""
    if len(entry) != len(shape) or not all(-n <= i < n for i, n in zip(entry, shape, strict=True)):
        raise ValueError(f"{name} names no single entry of {address}, whose shape is {shape}.")
    mirror = (*entry[:-2], *entry[-2:][::-1]) if argument_of(address) == "variance" else entry
    return list(dict.fromkeys([entry, mirror]))


def is_address(name: str) -> bool:
    return bool(_ADDRESS.fullmatch(name))


def field_of(name: str) -> str | None:
    """The field of a problem that holds the named parameter or entry; None if it is no address."""
    match = _ADDRESS.fullmatch(split(name)[0])
    return match[1] if match else None


def expand(problem: Problem, name: str) -> list[str]:
    """The full addresses that `name` stands for: "measurement.gain" is each modality's gain."""
    field, index, argument = _parse(name)
    if argument is None:
        return [field]
    term = getattr(problem, field)
    if term is None or isinstance(term, str):
        raise ValueError(f"{field} is {term!r}, so it has no {argument}; make it a prior.")
    parts = parts_of(term)
    if index is not None and index >= len(parts):
        raise ValueError(f"{name} names part {index} of {len(parts)}; count them from 0.")
    places = range(len(parts)) if index is None else [index]
    found = [place for place in places if argument in _arguments(parts[place])]
    if not found:
        known = dict.fromkeys(key for place in places for key in _arguments(parts[place]))
        remedy = f"choose from {', '.join(known)}" if known else "only a dataclass names its own"
        raise ValueError(f"{field} has no parameter {argument!r}; {remedy}.")
    joint = isinstance(term, Joint)
    return [f"{field}[{place}].{argument}" if joint else f"{field}.{argument}" for place in found]


def owner(problem: Problem, address: str) -> Any:
    """The measurement, prior or problem that holds the parameter at a full address."""
    field, index, argument = _parse(address)
    return parts_of(getattr(problem, field))[index or 0] if argument else problem


def argument_of(address: str) -> str:
    return address.rpartition(".")[2]


def read(problem: Problem, address: str) -> Any:
    return getattr(owner(problem, address), argument_of(address))


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy with the named parameters changed. Whole fields go first, then their arguments."""
    fields = {name: value for name, value in values.items() if name in FIELDS}
    if not fields.keys() <= {"transition", "drift"}:  # which have no arguments
        problem = problem.replace(**fields)
        fields = {}
    edits: dict[str, dict[int, dict[str, Any]]] = {}
    for name in [name for name in values if name not in FIELDS]:
        for address in expand(problem, name):
            field, index, _ = _parse(address)
            part = edits.setdefault(field, {}).setdefault(index or 0, {})
            part[argument_of(address)] = values[name]
    for field, changes in edits.items():
        parts = list(parts_of(getattr(problem, field)))
        for place, arguments in changes.items():
            own = getattr(type(parts[place]), "replace", dataclasses.replace)
            parts[place] = own(parts[place], **arguments)
        fields[field] = (
            Joint(tuple(parts)) if isinstance(getattr(problem, field), Joint) else parts[0]
        )
    return problem.replace(**fields) if fields else problem


def with_parameters(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy with these values at addresses such as "prior.variance" or "transition[0, 1]"."""
    whole: dict[str, Any] = {}
    for name, value in values.items():
        stem, entry = split(name)
        for address in expand(problem, stem):
            if not entry:
                whole[address] = value
                continue
            array = np.array(whole.get(address, read(problem, address)), float)
            for place in places(name, address, entry, array.shape):
                array[place] = value
            whole[address] = array
    return changed(problem, whole)


def _parse(name: str) -> tuple[str, int | None, str | None]:
    match = _ADDRESS.fullmatch(name) if isinstance(name, str) else None
    if not match or ((match[2] or match[3]) and not match[4]):
        raise ValueError(
            f'{name!r} names no parameter; write it like "transition", "prior.variance" or '
            '"measurement[0].offset".'
        )
    index = match[2] or match[3]
    return match[1], None if index is None else int(index), match[4]


def _arguments(term: Any) -> list[str]:
    known = dataclasses.fields(term) if dataclasses.is_dataclass(term) else ()
    return [field.name for field in known if field.init]
