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
    length, size = model.shape
    if size != 1:
        raise Declined(f"A lattice needs a scalar state, not {size} components.")
    points = np.atleast_1d(checks.numbers("points", points))
    gaps = np.diff(points)
    if points.ndim != 1 or not len(gaps) or not np.ptp(gaps) < 1e-3 * gaps[0]:
        raise ValueError("points must be two or more, rising and evenly spaced; use np.linspace.")
    lag = None if lag is None else checks.whole("lag", lag, least=0)

    # A law that is the same at every time is the same object, so its matrix is built once.
    matrix = lru_cache(maxsize=1)(lambda law, carry: lattice.move(law, carry, points))
    from_origins = lru_cache(maxsize=1)(
        lambda law, x: lattice.spread(law, np.frombuffer(x), points)
    )

    def moves(n: int) -> np.ndarray:
        if isinstance(model, NonlinearStateSpace):
            return from_origins(model.step(n), model.advance(n, points[:, None]).tobytes())
        return matrix(model.step(n), model.transition(n).item())

    law = model.step(0)
    first = (
        np.full(len(points), gaps[0])
        if law is None
        else lattice.spread(law, np.zeros(1), points)[0]
    )
    logs = (model.log_likelihood(n, points[:, None]) for n in range(length))
    (predicted, filtered), total = np.empty((2, length, len(points))), 0.0
    for n, (before, after, gained) in enumerate(lattice.forward(first, moves, logs)):
        if not np.isfinite(gained):
            raise Declined(f"The lattice underflows at time {n}: the data are impossible on it.")
        predicted[n], filtered[n], total = before, after, total + float(gained)
    return lattice.backward(predicted, filtered, moves, lag), total
