"""A `Nonlinear` in its place in a problem: its values and derivatives, checked."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from workbench._model.nonlinear.differences import Scales, differences, measured_noise
from workbench._numerics.nonlinear import Nonlinear, wrapped
from workbench._support.checks import Shape
from workbench._support.errors import Declined
from workbench.priors._base import require_built_in

UNKNOWN = Scales()
_MOST_CHECKED, _RECHECKED = 200, 2  # times: at a function's first probe, and at later ones
_PROBED: WeakValueDictionary[tuple[int, int], Nonlinear] = WeakValueDictionary()


class NotFinite(ValueError):
    """A state lies outside a function's domain. A search may turn back from it."""


@dataclass(frozen=True)
class Function:
    """Its methods take one time or (M,) times `n`, and (M, K) states `x`.

    Attributes:
        role: "transition" or "gain".
        width: P, the number of values for each state.
        angles: whether those are angles, which may jump by a whole turn.
        scales: those of the states, which guide its differences.
    """

    given: Nonlinear
    role: str
    width: int
    angles: bool = False
    scales: Scales = UNKNOWN

    def values(self, n: Any, x: np.ndarray) -> np.ndarray:
        """(M, P)."""
        return self._finite("function", n, x, self._call("function", n, x, (self.width,)))

    def where_defined(self, n: Any, x: np.ndarray) -> np.ndarray:
        """(M, P) values, with NaN outside the function's domain."""
        found = self._call("function", n, x, (self.width,))
        return np.where(np.isfinite(found), found, np.nan)

    def slopes(self, n: Any, x: np.ndarray) -> np.ndarray:
        """The (M, P, K) Jacobians."""
        if self.given.jacobian is None:
            return self._finite("differences", n, x, self._differences(n, x)[0])
        found = self._call("jacobian", n, x, (self.width, self.given.size))
        return self._finite("jacobian", n, x, found)

    @np.errstate(all="ignore")
    def noise(self, times: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The (M, P) sds of the values' rounding, or of a solver's errors."""
        changes = partial(self._changes, times, x)
        return measured_noise(changes, x, self.where_defined(times, x), self.scales)[0]

    def change(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """end - start; for angles, by the shorter way round."""
        return wrapped(end - start) if self.angles else end - start

    @np.errstate(all="ignore")
    def probe(self, times: np.ndarray, x: np.ndarray) -> None:
        """Raise `ValueError` unless each row's value depends on its own time and state alone.

        Rows are called together, one by one, and together again. Small discrepancies are honest:
        rounding may depend on the batch's size, and so may the steps of an ODE solver.
        """
        key = id(self.given), len(x)
        count = min(_RECHECKED if key in _PROBED else _MOST_CHECKED, len(x))
        rows = np.linspace(0, len(x) - 1, count).astype(int)
        apart = replace(self, given=Nonlinear(self._one_by_one, self.given.size))
        together = self.where_defined(times, x)
        alone = apart.where_defined(times[rows], x[rows])
        if not len(defined := together[~np.isnan(together).any(axis=1)]):
            return
        size = np.abs(defined).max(axis=0)
        allowed = np.minimum(3e-3 * size, 0.1 * np.ptp(defined, axis=0))
        gaps = np.abs(self.change(together, self.where_defined(times, x)))
        if (wrong := (gaps > 1e-3 * allowed + 1e-14 * size).any(axis=1)).any():
            raise ValueError(
                f"At time {times[wrong][0]}, {self} gives two values for the same state; leave "
                "noise to the prior, and keep nothing from one call to the next."
            )
        gaps = np.nan_to_num(np.abs(self.change(together[rows], alone)) - allowed)
        if (gaps > 0).any():
            worst = rows[gaps.argmax(axis=0)]
            noise = apart.noise(times[worst], x[worst]).diagonal()
            if (wrong := gaps.max(axis=0) > 30 * noise).any():
                raise ValueError(
                    f"At time {times[worst[wrong][0]]}, {self} gives another value for a state "
                    "alone than among others; treat each row of x apart, at its own time in n, "
                    "and give sums and norms axis=1."
                )
        _PROBED[key] = self.given

    def check_jacobian(self, n: Any, x: np.ndarray) -> None:
        """Raise `ValueError` if the user's Jacobian disagrees with differences at these states."""
        if self.given.jacobian is None:
            return
        some = slice(None, None, 1 + len(x) // _MOST_CHECKED)
        n, x = np.full(len(x), n)[some], x[some]
        given = self.slopes(n, x)
        found, doubt = self._differences(n, x)
        # Where coarse values stay the same, their noise is unknown, and slight slopes are lost.
        share = np.where(found.any(axis=2, keepdims=True), 1e-3, 0.05)
        doubt += share * np.abs(given).max(axis=0, initial=0)
        if len(wrong := np.argwhere(np.abs(given - found) > doubt)):
            m, p, k = wrong[0]
            raise ValueError(
                f"The jacobian of {self} disagrees with differences at time {n[m]}: its entry "
                f"[{p}, {k}] is {given[m, p, k]:g}, not {found[m, p, k]:g}; mend it, or leave "
                "it out."
            )

    def __str__(self) -> str:
        return f"the {self.role} {self.given!r}"

    @np.errstate(all="ignore")
    def _differences(self, n: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        changes = partial(self._changes, np.full(len(x), n), x)
        return differences(changes, x, self.values(n, x), self.scales)

    def _changes(
        self, times: np.ndarray, x: np.ndarray, rows: np.ndarray, moves: np.ndarray
    ) -> np.ndarray:
        """f(x + moves) - f(x) at some rows, in one call, so that all share a solver's steps."""
        points = np.concatenate([x[None, rows], x[rows] + moves.reshape(-1, *moves.shape[-2:])])
        found = self.where_defined(
            np.tile(times[rows], len(points)), points.reshape(-1, x.shape[1])
        )
        found = found.reshape(len(points), len(rows), self.width)
        return self.change(found[0], found[1:]).reshape(*moves.shape[:-1], self.width)

    def _one_by_one(self, times: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        return [self.where_defined(n, state[None])[0] for n, state in zip(times, x, strict=True)]

    def _call(self, which: str, n: Any, x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        times = np.full(len(x), n)
        wanted = (len(x), *shape)
        if not len(x):
            return np.empty(wanted)
        try:
            with np.errstate(all="ignore"):  # what is not finite is named later
                # Copies, as plain NumPy code may well work in place, or reuse its output.
                found = np.array(getattr(self.given, which)(times.copy(), x.copy()), float)
        except Exception as error:
            error.add_note(
                f"The {which} of {self} was given states of shape {x.shape}, one a row, and n as "
                "an array with a time for each."
            )
            raise
        squeezed = len(x) == 1 and found.shape == tuple(each for each in shape if each > 1)
        if squeezed or (self.width == 1 and found.shape == (len(x), *shape[1:])):
            found = found.reshape(wanted)
        if found.shape != wanted:
            raise ValueError(
                f"The {which} of {self} returned shape {found.shape} for {len(x)} state(s) from "
                f"time {times[0]}; return shape {wanted}."
            )
        return found

    def _finite(self, which: str, n: Any, x: np.ndarray, found: np.ndarray) -> np.ndarray:
        if not np.isfinite(found).all():
            at = tuple(np.argwhere(~np.isfinite(found))[0])
            raise NotFinite(
                f"The {which} of {self} returned {found[at]} at time {np.full(len(x), n)[at[0]]}, "
                f"for the state {x[at[0]]}; make it finite wherever the states can go."
            )
        return found


def transition_of(transition: Any, scales: Scales = UNKNOWN) -> Function | None:
    """None if it is linear."""
    if not isinstance(transition, Nonlinear):
        return None
    return Function(transition, "transition", transition.size, scales=scales)


def scales_of(prior: Any, initial: Any, shape: Shape) -> Scales:
    """What the priors of the steps and of the first state say of the states' units."""
    step, first = _sd_of(prior, shape), _sd_of(initial, (1, shape[1]))
    extent = np.maximum(step, first)
    np.minimum(step, first, out=step, where=first > 0)  # the steps' prior may be the vague one
    return Scales(step, np.where(extent > 0, extent, 1))


def _sd_of(prior: Any, shape: Shape) -> np.ndarray:
    """(K,), at the last time; 0 where the prior gives none."""
    try:
        law = require_built_in(prior)._law(shape, shape[0] - 1)
    except Declined:
        return np.zeros(shape[1])
    return np.sqrt(np.nan_to_num(np.diagonal(law._typical_covariance()), posinf=0))


def scattered(*shape: int) -> np.ndarray:
    """Numbers from -1 to 1 in no pattern, the same at every call."""
    return np.sin(np.arange(1, math.prod(shape) + 1).reshape(shape) ** 2)


def integrate(transition: Function, steps: np.ndarray) -> np.ndarray:
    """The (N, K) states with x_n = f(n, x_(n-1)) + steps[n]."""
    states = np.array(steps, float)
    for n in range(1, len(states)):
        states[n] += transition.values(n, states[n - 1 : n])[0]
    transition.probe(np.arange(1, len(states)), states[:-1])
    return states
