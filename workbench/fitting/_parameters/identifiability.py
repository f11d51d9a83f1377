"""Refuse sets of free parameters that the data cannot tell apart, and say which to hold."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem
from workbench._summaries.signal import channel_gain
from workbench._support import labels
from workbench.fitting._parameters.coordinates import Coordinates
from workbench.fitting._standard_errors import StandardErrors
from workbench.measurements._base import parts_of
from workbench.measurements._linear import Linear


def refuse_symmetries(problems: Sequence[Problem], free: Sequence[str]) -> None:
    """Rescaling or shifting the hidden states must change something that is held fixed."""
    complaints = {_symmetry(problem, free) for problem in problems}
    if len(complaints) == 1 and (complaint := complaints.pop()):
        raise ValueError(complaint)


def _symmetry(problem: Problem, free: Sequence[str]) -> str | None:
    parts = parts_of(problem.measurement)
    if not (problem.is_linear and all(isinstance(part, Linear) for part in parts)):
        return None

    def yields(name: str) -> bool:
        held = [address for address in addresses.expand(problem, name) if address not in free]
        # No scale changes a zero, or the infinite variance of a free start.
        return all(np.isin(addresses.read(problem, each), (0, np.inf)).all() for each in held)

    names = [name for name in ("variance", "beta", "rate") if hasattr(problem.prior, name)]
    spread = f"prior.{names[0] if names else 'scale'}"
    start = ["initial.mean", "initial.variance"] if hasattr(problem.initial, "mean") else []
    mean = ["prior.mean"] if hasattr(problem.prior, "mean") else []
    if spread in free and all(map(yields, ["measurement.gain", "drift", *mean, *start])):
        return (
            f"{spread} and the gains are not identifiable together, as larger states with smaller "
            f"gains fit alike; hold one gain or {spread} fixed."
        )
    offsets = addresses.expand(problem, "measurement.offset")
    # For each component: whether its start can shift, and whether the later states then can too.
    start_moves = problem._free | ("initial.mean" in free)
    length, size = problem.shape
    steps_follow = (problem._dynamics.matrices()[1 - length :] == np.eye(size)).all(axis=(0, 1))
    steps_follow &= "transition" not in map(addresses.field_of, free)
    steps_follow |= bool({"prior.mean", "drift"} & set(free))
    if set(offsets) <= set(free) and _offsets_absorb(parts, start_moves & steps_follow):
        return (
            "The offsets and the first state are not identifiable together, as a shift of the "
            "states fits alike; hold one offset fixed, or give initial a fixed mean."
        )
    return None


def _offsets_absorb(parts: Sequence[Any], movable: np.ndarray) -> bool:
    """Whether some shift of these components moves the signals just as the offsets can."""
    if not movable.any():
        return False
    gains = [channel_gain(part)[..., movable] for part in parts]
    unabsorbed = [
        gain - (gain[0] if np.ndim(part.offset) else gain[0, 0])
        for gain, part in zip(gains, parts, strict=True)
    ]
    whole, left = (
        np.vstack([rows for gain in each for rows in gain]) for each in (gains, unabsorbed)
    )
    units = np.maximum(np.abs(whole).max(axis=0), 1e-300)
    return np.linalg.matrix_rank(left / units, 1e-10) < np.linalg.matrix_rank(whole / units, 1e-10)


def undetermined(errors: StandardErrors) -> np.ndarray:
    """A mask of the coordinates along which the likelihood is flat, within one parameter.

    Raises if it is flat along a combination of parameters; unless that moves the loadings of
    several channels on several states, as a rotation of the states does.
    """
    coordinates = errors.cost.coordinates
    moved = (np.abs(errors.confounded) > 0.1).any(axis=0)
    for _, change in _gains(coordinates, errors.point, moved * errors.units):
        if change.shape[1] > 1 and change.any(axis=1).sum() > 1:
            return errors.flat
    if len(set(coordinates.labels[moved])) > 1:
        raise ValueError(
            f"{coordinates.named(moved).replace(', ', ' and ')} are not identifiable together from "
            "these data, as a change in one is undone by the rest; hold one of them fixed."
        )
    return errors.flat | moved


def warn_of_idle_states(coordinates: Coordinates, point: np.ndarray, widths: np.ndarray) -> None:
    """Near zero the loadings have a local maximum, if the first state is vague."""
    for gain, change in _gains(coordinates, point, widths):
        if np.count_nonzero(change) > 1 and (np.abs(gain) < 3 * change)[change > 0].all():
            labels.warn(
                "The learnt loadings are all near zero, so the states explain nothing. That may be "
                "a local maximum; start them larger, or give initial a smaller variance."
            )
            return


def _gains(
    coordinates: Coordinates, point: np.ndarray, move: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each (P, K) gain at the point, and the size of its change along the move, to first order."""

    def at(where: np.ndarray) -> list[np.ndarray]:
        problems = coordinates.problems_at(where)
        gains = [getattr(part, "gain", None) for p in problems for part in parts_of(p.measurement)]
        return [gain for gain in gains if isinstance(gain, np.ndarray) and gain.ndim == 2]

    with suppress(ValueError):  # at the model's edge
        if move.any() and (here := at(point)):
            pairs = zip(here, at(point + 1e-6 * move), strict=True)
            return [(old, np.abs(new - old) / 1e-6) for old, new in pairs]
    return []


def refuse_constant_data(problems: Sequence[Problem], free: Sequence[str]) -> None:
    """And warn of a single channel that is constant or missing, as a silent neuron is."""
    idle: set[int] = set()
    for name in free:
        address = addresses.split(name)[0]
        data: list[Any] = [getattr(addresses.owner(each, address), "y", None) for each in problems]
        if not all(isinstance(y, np.ndarray) and y.dtype.kind in "biuf" for y in data):
            continue
        seen = np.concatenate([y[~np.isnan(y)] for y in data])
        if not seen.size:
            raise ValueError(f"{name} has no data, as all of its y is missing; hold it fixed.")
        if seen.min() == seen.max():
            raise ValueError(
                f"{name} cannot be learnt, as its y is constant at {seen[0]:g}; hold it fixed, "
                "or leave that measurement out."
            )
        if np.ndim(addresses.read(problems[0], address)) and len({y.shape[1:] for y in data}) == 1:
            y = np.concatenate(data)
            idle.update(np.flatnonzero(~(np.fmin.reduce(y) < np.fmax.reduce(y))).tolist())
    if idle:
        labels.warn(
            f"Channel(s) {sorted(idle)} of y are constant or missing throughout, so their learnt "
            "parameters mean nothing; leave them out."
        )
