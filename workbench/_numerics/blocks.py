"""The form in which solvers see a model: a sum of blocks f(M x)."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.matrices import times, transposed
from workbench._numerics.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Block:
    """One summand: `penalty` of `matrix` times each of some rows of the states or the steps.

    `matrix` is (1 or n, P, K) for the n rows, or None for the identity. On steps it is invertible,
    and may be known to be `orthogonal`. Several blocks may share those K entries, each holding P
    of them from its `first_step`. On states it may have fewer columns, for the leading components.
    """

    penalty: Penalty
    matrix: np.ndarray | None
    rows: slice
    on_steps: bool = False
    orthogonal: bool = False
    first_step: int = 0

    def width(self, size: int) -> int:
        """P, for states of this size."""
        return size if self.matrix is None else self.matrix.shape[1]

    def apply(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """M x, (n, P), from the (N, K) states and their steps."""
        source = (steps if self.on_steps else states)[self.rows]
        return source if self.matrix is None else times(self.matrix, source)

    def apply_transpose(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `matrix` times (n, P) values: (n, K)."""
        return values if self.matrix is None else times(transposed(self.matrix), values)


EVERY_ROW = slice(0, None)
