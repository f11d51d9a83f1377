"""The smoothing system, solved in time linear in N, with pins as exact constraints.

The consensus step of ADMM and a Newton step are both this solve, which is a Kalman smoother.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.sweeps import diagonal, information, orthogonal
from workbench._numerics.sweeps.layout import INVERSE, NOTHING, Layout, machine_code, sweep
from workbench._support.errors import Declined

# The least share of a pivot that must outlast cancellation, which leaves it about eleven digits.
LEAST_SHARE = 1e-5


class Smoother:
    """Minimises the sum over all entries a of all blocks M z of weight a^2 / 2 - force a.

    A weight may be zero or negative. An infinite one is a pin: its entry's `force` is then the
    value that the entry must take. It begins with the cheapest sweeps that suit the blocks, and
    turns to the orthogonal ones if the weights would cost those their digits.

    After `solve`, `states` and `steps` hold z and its steps, and `moves` each block's M z; the
    next call reuses those arrays.
    """

    def __init__(self, dynamics: Dynamics, blocks: Sequence[Block]) -> None:
        self.dynamics, self.blocks = dynamics, blocks
        self.layout = layout = Layout(blocks, dynamics.shape)
        self.solution = np.zeros(layout.size)
        # `share` is the last factor's verdict: how much of a pivot is sound, or -1 if indefinite.
        self.weights, self.share = NOTHING, np.nan
        if not layout.regular:
            self.use(orthogonal)
        else:
            self.use(diagonal if layout.plain and dynamics.full is None else information)

    def use(self, sweeps: ModuleType) -> None:
        dynamics, layout = self.dynamics, self.layout
        length, size = dynamics.shape
        self.sweeps, self._fixed_size = sweeps, 0
        if sweeps is diagonal:
            assert dynamics.diagonal is not None
            transition, self._fixed_size = dynamics.diagonal[None], int(size == 1)
        else:
            transition = np.require(dynamics.matrices(), float, ["C", "W"])
            small = size <= information.LARGEST_FIXED_SIZE and layout.table[:, INVERSE].max() < 0
            self._fixed_size = size if small and sweeps is information else 0
        room = np.zeros if sweeps is orthogonal else np.empty
        self._store = room(sweeps.store_size(layout, dynamics.shape))
        self.system = layout.table, layout.matrices, transition, self._store, length

    def address(self, template: Any) -> int:
        return machine_code(template, self._fixed_size).address

    @property
    def states(self) -> np.ndarray:
        return self._side(0)

    @property
    def steps(self) -> np.ndarray:
        return self._side(1)

    @property
    def moves(self) -> list[np.ndarray]:
        return self.layout.split(self.solution)

    def _side(self, side: int) -> np.ndarray:
        length, size = self.dynamics.shape
        return self.solution[: 2 * length * size].reshape(2, length, size)[side]

    def factor(self, weights: Sequence[np.ndarray]) -> bool:
        """Factor for each block's (n, P) weights; false unless positive definite where free."""
        return self.factor_vector(self.layout.join(weights))

    def factor_vector(self, weights: np.ndarray) -> bool:
        """The same for one vector, as `layout` orders it, which must not change while in use."""
        self.weights = weights
        self.share = sweep(self.address(self.sweeps.factor), self.system, weights, *[NOTHING] * 3)
        return self.refine()

    def refine(self) -> bool:
        """Factor again with more care if too few digits are left; false unless definite."""
        if self.share >= LEAST_SHARE or self.share < 0 or self.sweeps is orthogonal:
            return self.share > 0
        self.use(orthogonal)
        return self.factor_vector(self.weights)

    def solve(self, forces: Sequence[np.ndarray]) -> None:
        """Solve for each block's (n, P) forces."""
        self.solve_vector(self.layout.join(forces))

    def solve_vector(self, forces: np.ndarray, multipliers: np.ndarray = NOTHING) -> None:
        """`multipliers`, if given, gets weight a - force for each entry, or its limit at a pin."""
        address = self.address(self.sweeps.solve)
        sweep(address, self.system, self.weights, forces, self.solution, multipliers)

    def variances(self) -> np.ndarray:
        """The (N, K) diagonal of the inverse: the variances of the states."""
        length, size = self.dynamics.shape
        return self._variances(2 * length * size)[: length * size].reshape(length, size)

    def block_variances(self) -> list[np.ndarray]:
        """For each block the (n, P) variances of M z, which are zero at its pins."""
        variances = self.entry_variances()
        variances[self.weights == np.inf] = 0
        return self.layout.split(variances)

    def entry_variances(self) -> np.ndarray:
        """The variance of every entry of `solution`; at a pin, zero to rounding."""
        return self._variances(self.layout.size)

    def _variances(self, count: int) -> np.ndarray:
        if self.sweeps is orthogonal and orthogonal.outgrown(self.system):
            raise Declined("The states' variances span more than double precision holds; use fis.")
        out = np.zeros(count)
        address = machine_code(self.sweeps.variances).address
        share = sweep(address, self.system, self.weights, NOTHING, out, NOTHING)
        # The digits that this sweep loses add to those that the factor lost.
        if self.sweeps is not information or share * self.share >= LEAST_SHARE / 100:
            return out
        self.use(orthogonal)
        self.factor_vector(self.weights)
        return self._variances(count)

    def log_determinant(self) -> float:
        """With pins, the limit of the log-determinant less the logs of their weights.

        A pin that the others imply counts -log(2 pi), and so adds nothing to a Gaussian integral.
        """
        return self.sweeps.log_determinant(self.layout, self.dynamics.shape, self._store)
