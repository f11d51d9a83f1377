"""The changes to rho that are made between runs of the compiled loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps import diagonal
from workbench.admm import _loop, _secant
from workbench.admm._passes import CONSENSUS, MULTIPLIER, RELAXATION, RHO, SCALE

REVIEW = 20  # iterations between looks at how a pace is doing
_RETUNING_SLOWS = 50  # the gap between retunings grows by one after this many iterations
_RETUNING_ENDS = 5000


class Pace(NamedTuple):
    """How boldly rho follows the curvature of rounded corners.

    Attributes:
        caution: the softness, over the typical rho (u - a)^2.
        fastest: the least factor on the softness from one iteration to the next.
        stride: the largest factor on rho.
        patience: the iterations after which it gives way to the next pace, and at last the secant.
    """

    caution: float
    fastest: float
    stride: float
    patience: int


PACES = (Pace(1.5, 0.01, 1e3, 140), Pace(3, 0.1, 30, 360))
_SCALAR_CAUTION = 0.4  # at first, where no component passes its overshoot on to another


class Tuning:
    """Slows a pace that is failing, and finds rho by the secant for the blocks in `by_secant`."""

    def __init__(
        self,
        blocks: Sequence[Block],
        smoother: Smoother,
        rows: np.ndarray,
        parts: np.ndarray,
        state: np.ndarray,
        by_secant: list[int],
    ) -> None:
        self._blocks, self._layout, self._rows = blocks, smoother.layout, rows
        self._parts, self._state, self.by_secant = parts, state, by_secant
        self._pace, self._retune_at = 0, 1
        state[_loop.CAUTION :] = PACES[0][:-1]
        if smoother.sweeps is diagonal:
            state[_loop.CAUTION] = _SCALAR_CAUTION

    def review(self, history: np.ndarray) -> None:
        """Give up the present pace if it has run away or is taking too long."""
        rows, state, parts = self._rows, self._state, self._parts
        followers = np.flatnonzero(parts[:, _loop.CURVATURE])
        if not len(followers):
            return
        residuals = history[-int(state[_loop.AGE]) :, :2].max(axis=1)
        progress = residuals[-1] / (residuals[:3].max() + 1e-300)
        if progress < 1e3 and state[_loop.AGE] < PACES[self._pace].patience:
            return
        if not progress < (1e-3 if parts[followers, _loop.HAS_CORNERS].any() else 1):
            rows[CONSENSUS] = rows[MULTIPLIER] = 0
            rows[RHO] = rows[SCALE]
        self._pace += 1
        rows[RELAXATION], state[_loop.STALE] = 1, True
        if self._pace < len(PACES):
            state[_loop.AGE], state[_loop.CAUTION :] = 0, PACES[self._pace][:-1]
        else:
            parts[:, _loop.CURVATURE] = 0
            self.by_secant += followers.tolist()

    def retune(self, done: int) -> bool:
        """Adapt the secant's rhos, if it is time to after this many iterations."""
        if not self.by_secant or done < self._retune_at:
            return False
        for b in self.by_secant:
            where, headroom = self._layout.spans[b], self._state[_loop.HEADROOM]
            _secant.retune(self._rows, *where, self._blocks[b].penalty, done, headroom)
        self._state[_loop.STALE] = True
        self._retune_at = done + 1 + done // _RETUNING_SLOWS
        if done >= _RETUNING_ENDS:
            # With rho fixed from here on, a relaxation below 2 guarantees convergence.
            np.minimum(self._rows[RELAXATION], 1.8, out=self._rows[RELAXATION])
            self.by_secant = []
        return True
