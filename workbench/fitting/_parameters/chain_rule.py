"""From derivatives in the problems' arrays to derivatives in the coordinates.

The function that builds the problems is a black box, so its Jacobian comes from differences: one
call for each coordinate, and no smoothing. An array that it passes on unchanged takes one call in
all, which makes 500 loadings of 50 trials as cheap as one.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._search.derivatives import irregular
from workbench.measurements._base import Joint, parts_of

# For each problem: address -> a function that gives the gradient and information in that array.
Scores = Sequence[Mapping[str, Callable[[], tuple[np.ndarray, np.ndarray]]]]
Place = tuple[int, str]  # a problem's number, and an address in it

_STEP = 1e-5  # of a coordinate's width


def pulled_back(
    coordinates: Coordinates,
    point: np.ndarray,
    widths: np.ndarray,
    problems: Sequence[Problem],
    scores: Scores,
) -> np.ndarray:
    """(2, D): the gradient and a rough information, at the point that gave these problems.

    They are NaN for a coordinate that moves anything without a score.
    """
    here = _arguments(problems)
    derivatives = cache(lambda number, address: scores[number][address]())

    def changes(move: np.ndarray) -> dict[Place, Any] | None:
        """The new value at each place that changes, if all of those have scores."""
        try:
            there = _arguments(coordinates.problems_at(point + move))
        except (ValueError, ArithmeticError):
            return None
        moved = {place: new for place, new in there.items() if _differs(new, here.get(place))}
        scored = all(
            address in scores[number] and np.shape(new) == np.shape(here[number, address])
            for (number, address), new in moved.items()
        )
        return moved if scored else None

    def passed_on(name: str) -> list[Place] | None:
        """The places that hold the parameter itself, if it changes nothing else."""
        parameter = coordinates.parameters[name]
        if parameter.addressed:
            return [(number, name) for number in range(len(problems))]
        # Unequal moves, so that no rearrangement of the array can pass for the array.
        move = (coordinates.labels == name) * steps * irregular(len(point))
        moved = changes(move) if parameter.value.size > 1 else None
        value = coordinates.values(point + move)[name]
        if moved and all(np.array_equal(new, value) for new in moved.values()):
            return list(moved)
        return None

    found = np.full((2, len(point)), np.nan)
    steps = (point + _STEP * widths) - point
    for name in coordinates.parameters:
        own = coordinates.labels == name
        if places := passed_on(name):
            if all(address in scores[number] for number, address in places):
                total = np.sum([derivatives(*place) for place in places], axis=0)
                found[:, own] = coordinates.pulled_back(name, point, *total)
            continue
        for index in np.flatnonzero(own):
            moved = changes(np.where(np.arange(len(point)) == index, steps, 0))
            if moved is None:
                continue
            found[:, index] = 0
            for place, new in moved.items():
                slopes = np.where(new == here[place], 0, new - here[place]) / steps[index]
                gradient, information = derivatives(*place)
                found[:, index] += np.sum(gradient * slopes), np.sum(information * slopes**2)
    return found


def _arguments(problems: Sequence[Problem]) -> dict[Place, Any]:
    """All that makes up the problems: each term's class, and its arguments."""
    found = {}
    for number, problem in enumerate(problems):
        for field in addresses.FIELDS:
            term = getattr(problem, field)
            for place, part in enumerate(parts_of(term)):
                name = f"{field}[{place}]" if isinstance(term, Joint) else field
                found[number, name] = part
                if type(part).__module__.startswith("workbench."):
                    found[number, name] = type(part).__name__
                    for each in dataclasses.fields(part):
                        found[number, f"{name}.{each.name}"] = getattr(part, each.name)
    return found


def _differs(new: Any, old: Any) -> bool:
    """A user's own term always does, as it may have been changed in place."""
    if isinstance(new, np.ndarray | float) and isinstance(old, np.ndarray | float):
        return not (np.array_equal(new, old) or np.array_equal(new, old, equal_nan=True))
    return not (isinstance(new, str | int | None) and isinstance(old, type(new)) and new == old)
