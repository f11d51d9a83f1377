"""Conditions on rows, as `--where` gives them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workbench.readers._tables.cells import spelling

Where = Mapping[str, Any] | Sequence[str] | str


@dataclass(frozen=True)
class Condition:
    """A column has one of the values, or with `negated` none of them."""

    column: str
    values: frozenset[str]
    negated: bool

    def names(self, cell: Any) -> bool:
        return spelling(cell) in self.values

    def holds(self, cell: Any) -> bool:
        return self.names(cell) != self.negated


def conditions(where: Where) -> list[Condition]:
    """From {column: value or values}, or from texts such as "block=2" and "phase!=practice"."""
    if isinstance(where, Mapping):
        return [Condition(name, spellings(values), False) for name, values in where.items()]
    gathered: dict[tuple[str, bool], list[str]] = {}
    for text in listed(where):
        if not (match := re.fullmatch(r"([^=<>]+?)\s*(!=|==?)(.*)", text, re.S)):
            raise ValueError(f"--where {text!r} is unclear; give COLUMN=VALUE or COLUMN!=VALUE.")
        gathered.setdefault((match[1], match[2] == "!="), []).append(match[3])
    return [Condition(name, spellings(values), no) for (name, no), values in gathered.items()]


def listed(values: Any) -> list[Any]:
    """None, one value or several, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


def spellings(values: Any) -> frozenset[str]:
    return frozenset(map(spelling, listed(values)))
