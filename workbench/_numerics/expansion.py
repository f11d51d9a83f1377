"""A smooth objective to second order, as the weights and forces of a smoother."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps.layout import NOTHING


class Expansion:
    """Its arguments are vectors of `points`: every entry of every block, as `layout` orders them.

    Attributes:
        pinned, pins: the places of the pinned entries, and their values.
        gradient: at the points last given to `expand`.
    """

    def __init__(
        self, blocks: Sequence[Block], dynamics: Dynamics, smoother: Smoother | None = None
    ) -> None:
        self.blocks, self.dynamics = blocks, dynamics
        self._plain = self.smoother = smoother or Smoother(dynamics, blocks)
        self.layout = layout = self.smoother.layout
        self.imbalance = 0.0
        self._bases: list[np.ndarray | None] = []
        weights, centres = np.zeros((2, layout.size))
        for block, (span, _) in zip(blocks, layout.spans, strict=True):
            if block.penalty.has_pins and (part := block.penalty.quadratic_part()):
                weights[span], centres[span] = part[0].ravel(), part[1].ravel()
        self.pinned = np.flatnonzero(weights == np.inf)
        self.pins = centres[self.pinned]

    def locate(
        self, states: np.ndarray, points: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The entries at these states, the size of each one's terms, and how far the pins are
        missed if any is. Entries that agree with `points` to rounding keep those finer values."""
        actual, sizes = optimality.entries(self._plain, states)
        self._misses = misses = self.pins - actual[self.pinned]
        met = (np.abs(misses) <= optimality.PIN_ROUNDING * sizes[self.pinned]).all()
        if points is not None:
            np.copyto(actual, points, where=np.abs(actual - points) <= optimality.ROUNDING * sizes)
        actual[self.pinned] = self.pins
        return actual, sizes, None if met else misses

    def value(self, points: np.ndarray) -> float:
        pairs = zip(self.blocks, self.layout.split(points), strict=True)
        return sum(block.penalty.value(u) for block, u in pairs)

    def expand(self, points: np.ndarray, *, positive: bool = False) -> bool:
        """Factor the Hessian, or one with `positive` curvatures; false unless it is definite."""
        gradients, curvatures = [], []
        for block, u in zip(self.blocks, self.layout.split(points), strict=True):
            gradient, curvature = block.penalty.derivatives(u)
            gradients.append(gradient)
            curvatures.append(
                block.penalty.positive_curvature(u, curvature) if positive else curvature
            )
        self.gradient = self.layout.join(gradients)
        if any(curvature.ndim == 3 for curvature in curvatures):
            return self._expand_in_bases(curvatures)
        weights = self.layout.join(curvatures)
        if np.array_equal(weights, self.smoother.weights):
            return self.smoother.refine()
        return self.smoother.factor_vector(weights)

    def _expand_in_bases(self, curvatures: list[np.ndarray]) -> bool:
        """A block whose Hessians are matrices becomes one with a matrix, and plain weights."""
        blocks, self._bases = list(self.blocks), [None] * len(curvatures)
        for i, curvature in enumerate(curvatures):
            if curvature.ndim == 3:
                curvatures[i], self._bases[i] = diagonalised(curvature)
                blocks[i] = replace(blocks[i], matrix=self._bases[i])
        self.smoother = Smoother(self.dynamics, blocks)
        return self.smoother.factor(curvatures)

    def step(self, *, checked: bool) -> tuple[np.ndarray, float]:
        """Newton's move of the points, and its gain; that of the states is `smoother.states`.

        It also makes up the rounding by which the states last located miss their pins.
        """
        forces = -self.gradient
        forces[self.pinned] = self._misses
        move = self._solve(forces, checked)
        move[self.pinned] = 0
        weights, solution = self.smoother.weights, self.smoother.solution
        return move, 0.5 * float((np.where(weights < np.inf, weights, 0) * solution) @ solution)

    def move_pins(self, misses: np.ndarray) -> np.ndarray:
        """The least move of the states, as the Hessian measures it, that makes these up."""
        forces = np.zeros(self.layout.size)
        forces[self.pinned] = misses
        self._solve(forces, False)
        return self.smoother.states

    def _solve(self, forces: np.ndarray, checked: bool) -> np.ndarray:
        smoother = self.smoother
        if self._bases:
            pairs = zip(self._bases, self.layout.split(forces), strict=True)
            turned = [f if b is None else _solved(b.swapaxes(1, 2), f) for b, f in pairs]
            forces = smoother.layout.join(turned)
        multipliers = np.zeros(len(forces)) if checked else NOTHING
        smoother.solve_vector(forces, multipliers)
        if checked:
            self.imbalance = optimality.imbalance(smoother, multipliers, forces)
        if not self._bases:
            return smoother.solution
        move = optimality.entries(self._plain, smoother.states)[0]
        for basis, view, own in zip(
            self._bases, self.layout.split(move), smoother.moves, strict=True
        ):
            if basis is None:
                view[:] = own
        return move


def diagonalised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, K) weights d and (n, K, K) invertible B, such that each matrix is B' diag(d) B."""
    units = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))[:, None]
    units = np.where(units > 0, units, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices / units / units.swapaxes(1, 2)))
    return np.where(np.abs(values) > 1e-14, values, 0), vectors.swapaxes(1, 2) * units


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
