"""Refuse sets of free parameters that the data cannot tell apart, and say which to hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem
from workbench.measurements._base import parts_of
from workbench.measurements._linear import Linear

_FLAT = 1e-3  # curvature, in units of a parameter's width
_CONFOUNDED = 1e-4  # an eigenvalue of the curvature as a correlation matrix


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
    start_is_free = isinstance(problem.initial, str)
    start = [] if problem.initial is None or start_is_free else ["initial.mean", "initial.variance"]
    mean = ["prior.mean"] if hasattr(problem.prior, "mean") else []
    if spread in free and all(map(yields, ["measurement.gain", "drift", *mean, *start])):
        return (
            f"{spread} and the gains are not identifiable together, as larger states with smaller "
            f"gains fit alike; hold one gain or {spread} fixed."
        )
    offsets = addresses.expand(problem, "measurement.offset")
    start_moves = start_is_free or "initial.mean" in free
    steps_follow = bool({"prior.mean", "drift"} & set(free)) or (
        np.all(problem.transition == 1) and "transition" not in free
    )
    if start_moves and steps_follow and set(offsets) <= set(free):
        return (
            "The offsets and the first state are not identifiable together, as a shift of the "
            "states fits alike; hold one offset fixed, or give initial a fixed mean."
        )
    return None


def undetermined(hessian: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A mask of the coordinates along which the likelihood is flat, one by one.

    Raises if it is flat along some combination of the others.
    """
    flat = ~(hessian.diagonal() > _FLAT) | ~np.isfinite(hessian).all(axis=1)
    kept = hessian[np.ix_(~flat, ~flat)]
    scale = np.sqrt(kept.diagonal())
    values, vectors = np.linalg.eigh(kept / scale / scale[:, None])
    if len(values) and values[0] < _CONFOUNDED:
        names = " and ".join(dict.fromkeys(labels[~flat][np.abs(vectors[:, 0]) > 0.1]))
        raise ValueError(
            f"{names} are not identifiable together from these data, as a change in one is undone "
            "by the rest; hold one of them fixed."
        )
    return flat


def refuse_constant_data(problems: Sequence[Problem], free: Sequence[str]) -> None:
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
