"""The smoothing system (H_x + A' H_w A) z = b, solved in time linear in N.

A takes states to steps; H_x and H_w hold one K x K weight for each time. The consensus step of
ADMM and a Newton step are both this solve, which is a Kalman smoother in information form.
"""

from collections.abc import Sequence

import numpy as np

from workbench._numerics import banded
from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._numerics.dynamics import Dynamics, diagonal_steps, full_steps


class Smoother:
    """Minimises the sum over blocks of (M z)' W (M z) / 2 - force' (M z), for weights W.

    After `solve`, `states` and `steps` hold z and A z; the next call reuses those arrays.
    """

    def __init__(self, dynamics: Dynamics, blocks: Sequence[Block], *, dense: bool = False) -> None:
        self.dynamics, self.blocks = dynamics, blocks
        length, size = dynamics.shape
        self.states, self.steps = np.empty((length, size)), np.empty((length, size))
        self.dense = dense or dynamics.full is not None or any(b.matrix is not None for b in blocks)
        if self.dense:
            self._transition = dynamics.matrices()
            self._factor = np.empty((length * size, 2 * size))
        else:
            self._factor = np.empty((2, length * size))
        self._sides = [[i for i, b in enumerate(blocks) if b.on_steps == s] for s in (False, True)]
        # A side that is one plain block on every row needs no summing.
        self._plain = [
            len(side) == 1
            and blocks[side[0]].matrix is None
            and blocks[side[0]].rows == slice(0, None)
            for side in self._sides
        ]

    def factor(self, weights: Sequence[np.ndarray]) -> bool:
        """Factor for each block's (n, P) or (n, P, P) weights; false unless positive definite."""
        if not self.dense:
            on_states, on_steps = self._sum(weights, 0), self._sum(weights, 1)
            return _factor_diagonal(self.dynamics.diagonal, on_states, on_steps, self._factor)
        length, size = self.dynamics.shape
        sides = np.zeros((2, length, size, size))
        for block, weight in zip(self.blocks, weights, strict=True):
            target = sides[int(block.on_steps), block.rows]
            if weight.ndim == 3:
                target += weight
            elif block.matrix is None:
                target.reshape(len(weight), -1)[:, :: size + 1] += weight
            else:
                banded.add_gram(block.matrix, weight, target)
        banded.assemble(self._transition, sides[0], sides[1], self._factor)
        return banded.factor(self._factor)

    def solve(self, forces: Sequence[np.ndarray]) -> None:
        """Solve for each block's (n, P) forces."""
        on_states, on_steps = self._sum(forces, 0), self._sum(forces, 1)
        if self.dense:
            banded.right_side(self._transition, on_states, on_steps, self.states)
            banded.solve(self._factor, self.states.ravel())
            full_steps(self._transition, self.states, self.steps)
        else:
            _solve_diagonal(
                self.dynamics.diagonal, self._factor, on_states, on_steps, self.states, self.steps
            )

    def variances(self) -> np.ndarray:
        """The (N, K) diagonal of the inverse."""
        if self.dense:
            return banded.inverse_diagonal(self._factor).reshape(self.dynamics.shape)
        return _variances_diagonal(self._factor, self.dynamics.shape[1]).reshape(
            self.dynamics.shape
        )

    def log_determinant(self) -> float:
        inverse_pivots = self._factor[:, 0] if self.dense else self._factor[0]
        return -float(np.log(inverse_pivots).sum())

    def _sum(self, values: Sequence[np.ndarray], side: int) -> np.ndarray:
        if self._plain[side]:
            return values[self._sides[side][0]]
        total = np.zeros(self.dynamics.shape)
        for index in self._sides[side]:
            total[self.blocks[index].rows] += self.blocks[index].pull_back(values[index])
        return total


@kernel
def _factor_diagonal(
    transition: np.ndarray, on_states: np.ndarray, on_steps: np.ndarray, factor: np.ndarray
) -> bool:
    """An information filter for each component; `factor` gets inverse pivots and smoother gains.

    For positive weights it subtracts nothing, so any range of them keeps its digits.
    """
    size = transition.shape[1]
    measured, inverse, gains = on_states.ravel(), factor[0], factor[1]
    carried, linked = transition.ravel()[size:], on_steps.ravel()[size:]
    filtered, upcoming = inverse, inverse[size:]  # each becomes a pivot once it has been used
    for k in range(size):
        filtered[k] = measured[k] + on_steps[0, k]
    definite, later = True, measured[size:]
    for i in range(len(linked)):
        information = filtered[i]
        pivot = information + carried[i] * carried[i] * linked[i]
        definite &= pivot > 0
        reciprocal = 1 / pivot if pivot > 0 else 0.0
        upcoming[i] = later[i] + linked[i] * information * reciprocal
        inverse[i], gains[i] = reciprocal, carried[i] * linked[i] * reciprocal
    for i in range(len(linked), len(inverse)):
        definite &= filtered[i] > 0
        inverse[i] = 1 / filtered[i] if filtered[i] > 0 else 0.0
    return definite


@kernel
def _solve_diagonal(
    transition: np.ndarray,
    factor: np.ndarray,
    on_states: np.ndarray,
    on_steps: np.ndarray,
    states: np.ndarray,
    steps: np.ndarray,
) -> None:
    size = transition.shape[1]
    z, inverse, gains = states.ravel(), factor[0], factor[1]
    measured, pushed, after = on_states.ravel(), on_steps.ravel(), z[size:]
    carried, pushed_after = transition.ravel()[size:], pushed[size:]
    for i in range(len(z)):
        z[i] = measured[i] + pushed[i]
    for i in range(len(after)):
        z[i] -= carried[i] * pushed_after[i]
    for i in range(len(after)):
        after[i] += gains[i] * z[i]
    for i in range(len(z)):
        z[i] *= inverse[i]
    for back in range(len(after)):
        j = np.uint64(len(after) - 1 - back)  # unsigned: no check for negative indices
        z[j] += gains[j] * after[j]
    diagonal_steps(transition, states, steps)


@kernel
def _variances_diagonal(factor: np.ndarray, size: int) -> np.ndarray:
    variances = factor[0].copy()
    for i in range(len(variances) - size - 1, -1, -1):
        variances[i] += factor[1, i] ** 2 * variances[i + size]
    return variances
