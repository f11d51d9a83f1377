"""One block's share of the ADMM state, and the steps that act on it alone."""

import numpy as np

from workbench._numerics.blocks import Block
from workbench.admm import _passes
from workbench.admm._passes import CONSENSUS, MESSAGE, MULTIPLIER, POINT, RELAXATION, RHO, SCALE


class Iterates:
    """The (n, P) arrays of one block, named as in `_passes`."""

    def __init__(self, block: Block, scale: np.ndarray, rho: float | None) -> None:
        self.block, self.penalty = block, block.penalty
        self._rows = rows = np.zeros((_passes.ROWS, *scale.shape))
        self._flat = rows.reshape(_passes.ROWS, -1)
        self.consensus, self.multiplier, self.rho = rows[CONSENSUS], rows[MULTIPLIER], rows[RHO]
        self.point, self.message, self.scale = rows[POINT], rows[MESSAGE], rows[SCALE]
        rows[SCALE], rows[RHO] = scale, scale if rho is None else rho
        matched = rho is None and self.penalty.smooth and self.penalty.convex
        rows[RELAXATION] = 2.0 if matched and not self.penalty.coupled else 1.0

    def propose(self) -> None:
        """The measurement step or the prior step. It leaves its force in `message`."""
        _passes.aim(self._flat)
        self.penalty.prox(self.message, self.rho, self.consensus, self.point)
        _passes.propose(self._flat)

    def settle(self, states: np.ndarray, steps: np.ndarray, squares: np.ndarray) -> None:
        """The multiplier step, given the consensus's move."""
        _passes.settle(self._flat, self.block.apply(states, steps), squares)

    def retune(self, iteration: int, headroom: float) -> None:
        """Adapt rho and the relaxation, as finely as the penalty's proximal step allows.

        Rho multiplies the rounding of a, and 1 / rho that of y; `headroom` caps both factors.
        """
        coupled = self.penalty.coupled
        stride = 30.0 if self.penalty.smooth and self.penalty.convex else 4.0
        lowest = 1 / headroom
        if not self.penalty.convex:
            # Only a rho above the negative curvature is safe. If that is not enough, more is.
            lowest = 0.25 * 1.02 ** min(max(iteration - 200, 0), 150)
        limits = stride, lowest, headroom
        if iteration == 1:
            _passes.remember(self._flat)
        elif not coupled:
            _passes.retune_entries(self._flat, limits)
        else:
            down, across = (1 if i in coupled else n for i, n in enumerate(self.rho.shape))
            # One rho for a mix of kinks and flats has no curvature to settle on: follow it slowly.
            damping = max(2 / iteration, 0.15) * 0.99 if len(coupled) == 2 else 1.0
            _passes.retune_groups(self._rows, down, across, limits, damping)

    def freeze(self) -> None:
        """With rho fixed from here on, a relaxation below 2 guarantees convergence."""
        np.minimum(self._rows[RELAXATION], 1.8, out=self._rows[RELAXATION])
