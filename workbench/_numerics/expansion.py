"""A smooth objective to second order, as the weights and linear terms of a smoother.

For a sum of f(a) over the entries a = A z, Newton's move d solves A' f'' A d = -A' f'. So the
weights are the curvatures f'', and the linear terms are -f'.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import Block
from workbench._numerics.layout import Layout
from workbench._numerics.matrices import diagonalised, transposed
from workbench._numerics.penalty import Differentiable
from workbench._numerics.smoother import Smoother
from workbench._numerics.smoother.form import Solution


class Expansion:
    """Its arguments are vectors of `points`: every entry of every block, as `layout` orders them.

    Attributes:
        exact, values: the places of the entries that must take given values, and those values.
        gradient: at the points last given to `expand`.
        smoother: factored for the Hessian there.
    """

    def __init__(
        self, blocks: Sequence[Block], layout: Layout, smoother: Smoother | None = None
    ) -> None:
        self.blocks = blocks
        self.layout = layout
        self.smoother = smoother or Smoother(layout)
        self._bases: dict[int, np.ndarray] = {}
        self.exact, self.values = np.empty(0, np.int64), np.empty(0)
        if any(block.penalty.has_exact for block in blocks):
            weights, centres = quadratic_parts(blocks, layout)
            self.exact = np.flatnonzero(weights == np.inf)
            self.values = centres[self.exact]

    def value(self, points: np.ndarray) -> float:
        pairs = zip(self.blocks, self.layout.split(points), strict=True)
        return sum(block.penalty.value(u) for block, u in pairs)

    def expand(self, points: np.ndarray, *, positive: bool = False) -> bool:
        """Factor the Hessian, or one with `positive` curvatures; false unless it is definite."""
        gradients, curvatures = [], []
        for b, (block, u) in enumerate(zip(self.blocks, self.layout.split(points), strict=True)):
            penalty = Differentiable.require(block.penalty)
            gradient, curvature = penalty.derivatives(u)
            if positive:
                curvature = penalty.positive_curvature(u, curvature)
            if curvature.ndim == 3:  # in the basis of its eigenvectors, a Hessian is plain weights
                curvature, self._bases[b] = diagonalised(curvature)
            gradients.append(gradient)
            curvatures.append(curvature)
        self.gradient, weights = self.layout.join(gradients), self.layout.join(curvatures)
        if self._bases:
            blocks = [
                replace(block, matrix=self._bases.get(b, block.matrix))
                for b, block in enumerate(self.blocks)
            ]
            self.smoother = Smoother(Layout(blocks, self.layout.dynamics))
        elif self.smoother.weights is not None and (weights == self.smoother.weights).all():
            return self.smoother.require_accuracy()
        return self.smoother.factor(weights)

    def step(self, misses: np.ndarray, *, checked: bool) -> tuple[Solution, float, float]:
        """Newton's move, which also makes up the exact entries' `misses`; its gain; and, if
        `checked`, the imbalance of its multipliers."""
        linear = -self.gradient
        smoother = self.smoother
        weights = np.array(smoother.weights)
        for b, basis in self._bases.items():
            own = linear[self.layout.indices[b]].reshape(*basis.shape[:2], 1)
            linear[self.layout.indices[b]] = np.linalg.solve(transposed(basis), own).ravel()
        linear[self.exact] = misses
        move = smoother.solve(linear, multipliers=checked)
        imbalance = 0.0
        if move.multipliers is not None:
            imbalance = optimality.imbalance(smoother.map, weights, linear, move.multipliers)
        move.entries[self.exact] = 0
        weights[self.exact] = 0
        gain = 0.5 * float((weights * move.entries).dot(move.entries))
        for b, basis in self._bases.items():
            own = move.entries[self.layout.indices[b]].reshape(*basis.shape[:2], 1)
            move.entries[self.layout.indices[b]] = np.linalg.solve(basis, own).ravel()
        return move, gain, imbalance

    def make_up(self, misses: np.ndarray) -> np.ndarray:
        """The least move of the states, as the Hessian measures it, that makes these up."""
        linear = np.zeros(self.layout.size)
        linear[self.exact] = misses
        return self.smoother.solve(linear).states


def quadratic_parts(blocks: Sequence[Block], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The vectors of weights and centres, as `Penalty.quadratic_part` gives them."""
    parts = [block.penalty.quadratic_part() or (0.0, np.nan) for block in blocks]
    return layout.join([part[0] for part in parts]), layout.join([part[1] for part in parts])
