"""The exact posterior of a scalar state on given points."""

from functools import lru_cache
from typing import Any

import numpy as np

from workbench._model.nonlinear.state_space import NonlinearStateSpace
from workbench._model.state_space import StateSpace
from workbench._numerics import lattice
from workbench._support import checks
from workbench._support.errors import Declined


def on_lattice(model: StateSpace, points: Any, lag: int | None = None) -> tuple[np.ndarray, float]:
    """The (N, G) posterior probabilities of G evenly spaced, rising points, and log p(y).

    With `lag`, a state sees the data that far ahead only. A point mass at zero is exact if zero
    is one of the points.
    """
    lag = None if lag is None else checks.whole("lag", lag, least=0)
    predicted, filtered, moves, total = _filter(model, points)
    return lattice.backward(predicted, filtered, moves, lag), total


def draw_on_lattice(
    model: StateSpace, points: Any, rng: np.random.Generator, draws: int
) -> np.ndarray:
    """(draws, N, 1) paths from the posterior of `on_lattice`, by backward sampling.

    Each state is spread evenly over its cell, which adds spacing^2 / 12 to its variance. A step
    within a cell's width of a point mass is put on it exactly.
    """
    _, filtered, moves, _ = _filter(model, points)
    cells = lattice.draw_backward(filtered, moves, rng, checks.whole("draws", draws))
    spacing = points[1] - points[0]
    paths = np.asarray(points, float)[cells, None]
    before = np.zeros(paths.shape[1:])  # the last time's points, before they were spread
    for n, at in enumerate(paths):
        steps = at - model.advance(n, before)
        before = at.copy()
        at += spacing * rng.uniform(-0.5, 0.5, at.shape)
        if (law := model.step(n)) is not None:
            origins = model.advance(n, paths[n - 1])
            chance, place = law._atom()
            at_atom = (chance > 0) & (np.abs(steps - place) < (1 - 1e-9) * spacing)
            # Spreading must not turn a one-sided step round, nor carry one beyond its bounds.
            barred = law.log_density(at - origins)[:, None] == -np.inf
            at[:] = np.where(at_atom, origins + place, np.where(barred, origins + steps, at))
    return paths.swapaxes(0, 1)


def _filter(model: StateSpace, points: Any) -> tuple[np.ndarray, np.ndarray, lattice.Moves, float]:
    """The (N, G) predicted and filtered probabilities, the moves between them, and log p(y)."""
    length, size = model.shape
    if size != 1:
        raise Declined(f"A lattice needs a scalar state, not {size} components.")
    points = np.atleast_1d(checks.numbers("points", points))
    gaps = np.diff(points)
    if points.ndim != 1 or not len(gaps) or not np.ptp(gaps) < 1e-3 * gaps[0]:
        raise ValueError("points must be two or more, rising and evenly spaced; use np.linspace.")

    # A law that is the same at every time is the same object, so its matrix is built once.
    matrix = lru_cache(maxsize=1)(lambda law, carry: lattice.move(law, carry, points))
    from_origins = lru_cache(maxsize=1)(
        lambda law, x: lattice.spread(law, np.frombuffer(x), points)
    )

    def moves(n: int) -> np.ndarray:
        if isinstance(model, NonlinearStateSpace):
            return from_origins(model.step(n), model.advance(n, points[:, None]).tobytes())
        return matrix(model.step(n), model.transition(n).item())

    first = np.full(len(points), gaps[0])  # the flat measure of a free start
    if (law := model.step(0)) is not None:
        first = lattice.spread(law, np.zeros(1), points)[0]
    logs = (model.log_likelihood(n, points[:, None]) for n in range(length))
    predicted, filtered = np.empty((2, length, len(points)))
    total = 0.0
    for n, (before, after, gained) in enumerate(lattice.forward(first, moves, logs)):
        if not np.isfinite(gained):
            raise Declined(f"The lattice underflows at time {n}: the data are impossible on it.")
        predicted[n], filtered[n] = before, after
        total += float(gained)
    return predicted, filtered, moves, total
