"""A `Nonlinear` in its place in a problem: its values and derivatives, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.nonlinear import Nonlinear, wrapped

_STEP = 6e-6  # the cube root of the rounding error, which suits a central difference
_SHORTENINGS = 3
_MOST_CHECKED = 200  # times


class NotFinite(ValueError):
    """A state lies outside a function's domain. A search may turn back from it."""


@dataclass(frozen=True)
class Function:
    """Its methods take one time or (M,) times `n`, and (M, K) states `x`.

    Attributes:
        role: "transition" or "gain".
        width: P, the number of values for each state.
        angles: whether those are angles, which may jump by a whole turn.
    """

    given: Nonlinear
    role: str
    width: int
    angles: bool = False

    def values(self, n: Any, x: np.ndarray) -> np.ndarray:
        """(M, P)."""
        return self._call("function", n, x, (self.width,))

    def slopes(self, n: Any, x: np.ndarray) -> np.ndarray:
        """The (M, P, K) Jacobians."""
        if self.given.jacobian is None:
            return self._differences(n, x)[0]
        return self._call("jacobian", n, x, (self.width, self.given.size))

    def change(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """end - start; for angles, by the shorter way round."""
        return wrapped(end - start) if self.angles else end - start

    def check_jacobian(self, n: Any, x: np.ndarray) -> None:
        """Raise `ValueError` if the user's Jacobian disagrees with differences at these states."""
        if self.given.jacobian is None:
            return
        some = slice(None, None, 1 + len(x) // _MOST_CHECKED)
        n, x = np.full(len(x), n)[some], x[some]
        given = self.slopes(n, x)
        try:
            found, doubt = self._differences(n, x)
        except NotFinite:  # at the edge of the domain
            return
        if len(wrong := np.argwhere(np.abs(given - found) > doubt + 1e-4 * np.abs(found))):
            m, p, k = wrong[0]
            raise ValueError(
                f"The jacobian of {self} disagrees with differences at time {n[m]}: its entry "
                f"[{p}, {k}] is {given[m, p, k]:g}, not {found[m, p, k]:g}; mend it, or leave "
                "it out."
            )

    def __str__(self) -> str:
        return f"the {self.role} {self.given!r}"

    def _differences(self, n: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Central differences and a bound on their error, both (M, P, K).

        A step is shortened where the function bends within it, so the states' units do not matter.
        """
        count, size = x.shape
        times, centre = np.full(count, n), self.values(n, x)
        steps = _STEP * np.maximum(np.abs(x), 1)
        rises, bends = np.empty((2, count, size, self.width))
        rows, columns = np.indices(x.shape).reshape(2, -1)
        for shortenings in range(_SHORTENINGS + 1):
            moves = steps[rows, columns, None] * np.eye(size)[columns]
            ends = self.values(
                np.tile(times[rows], 2), np.vstack([x[rows] + moves, x[rows] - moves])
            )
            up, down = self.change(centre[rows], ends.reshape(2, len(rows), self.width))
            rises[rows, columns], bends[rows, columns] = up - down, np.abs(up + down)
            bent = np.abs(up + down) > 1e-3 * np.abs(up - down) + 1e-9 * np.abs(centre[rows])
            rows, columns = rows[bent.any(axis=1)], columns[bent.any(axis=1)]
            if not len(rows) or shortenings == _SHORTENINGS:
                break
            steps[rows, columns] /= 100
        sizes = np.abs(centre) + np.abs(x).max(axis=1, keepdims=True)
        errors = bends + 1e-14 * sizes[:, None]
        return (rises / (2 * steps[..., None])).swapaxes(1, 2), (
            errors / steps[..., None]
        ).swapaxes(1, 2)

    def _call(self, which: str, n: Any, x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        times, wanted = np.full(len(x), n), (len(x), *shape)
        if not len(x):
            return np.empty(wanted)
        try:
            with np.errstate(all="ignore"):  # what is not finite is named below
                # Copies, as plain NumPy code may well work in place.
                found = np.asarray(getattr(self.given, which)(times.copy(), x.copy()), float)
        except Exception as error:
            error.add_note(f"The {which} of {self} was given states of shape {x.shape}, one a row.")
            raise
        if self.width == 1 and found.shape == (len(x), *shape[1:]):
            found = found[:, None]
        if found.shape != wanted:
            raise ValueError(
                f"The {which} of {self} returned shape {found.shape} for {len(x)} state(s) from "
                f"time {times[0]}; return shape {wanted}."
            )
        if not np.isfinite(found).all():
            at = tuple(np.argwhere(~np.isfinite(found))[0])
            raise NotFinite(
                f"The {which} of {self} returned {found[at]} at time {times[at[0]]}, for the state "
                f"{x[at[0]]}; make it finite wherever the states can go."
            )
        return found


def transition_of(transition: Any) -> Function | None:
    """None if it is linear."""
    if not isinstance(transition, Nonlinear):
        return None
    return Function(transition, "transition", transition.size)


def integrate(transition: Function, steps: np.ndarray) -> np.ndarray:
    """The (N, K) states with x_n = f(n, x_(n-1)) + steps[n]."""
    states = np.array(steps, float)
    for n in range(1, len(states)):
        states[n] += transition.values(n, states[n - 1 : n])[0]
    return states
