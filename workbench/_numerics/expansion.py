"""A smooth objective to second order, as the weights and forces of a smoother."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench._numerics import optimality
from workbench._numerics.blocks import Block
from workbench._numerics.compiled import summing_kernel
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
        self.pinned, self.pins = np.empty(0, np.int64), NOTHING
        if any(block.penalty.has_pins for block in blocks):
            weights, centres = np.zeros((2, layout.size))
            for block, (span, _) in zip(blocks, layout.spans, strict=True):
                if block.penalty.has_pins and (part := block.penalty.quadratic_part()):
                    weights[span], centres[span] = part[0].ravel(), part[1].ravel()
            self.pinned = np.flatnonzero(weights == np.inf)
            self.pins = centres[self.pinned]
        self._misses = self.pins

    def locate(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """`optimality.entries` with the pins in place, and how far those are missed if any is."""
        located = optimality.entries(self._plain, states)
        if not len(self.pins):
            return located, None
        actual, sizes = located
        self._misses = misses = self.pins - actual[self.pinned]
        met = (np.abs(misses) <= optimality.PIN_ROUNDING * sizes[self.pinned]).all()
        actual[self.pinned] = self.pins
        return located, None if met else misses

    def value(self, points: np.ndarray) -> float:
        total = 0.0
        for block, (span, shape) in zip(self.blocks, self.layout.spans, strict=True):
            total += block.penalty.value(points[span].reshape(shape))
        return total

    def expand(self, points: np.ndarray, *, positive: bool = False) -> bool:
        """Factor the Hessian, or one with `positive` curvatures; false unless it is definite."""
        self.gradient, weights = np.zeros(len(points)), np.zeros(len(points))
        curvatures, diagonal = [], True
        for block, (span, shape) in zip(self.blocks, self.layout.spans, strict=True):
            u = points[span].reshape(shape)
            gradient, curvature = block.penalty.derivatives(u)
            if positive:
                curvature = block.penalty.positive_curvature(u, curvature)
            self.gradient[span].reshape(shape)[:] = gradient
            curvatures.append(curvature)
            if diagonal := diagonal and curvature.ndim < 3:
                weights[span].reshape(shape)[:] = curvature
        if not diagonal:
            return self._expand_in_bases(curvatures)
        known = self.smoother.weights
        if len(known) == len(weights) and not np.count_nonzero(weights != known):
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
        return move, _gain(self.smoother.weights, self.smoother.solution)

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


@summing_kernel
def _gain(weights: np.ndarray, moves: np.ndarray) -> float:
    total = 0.0
    for i in range(len(moves)):
        total += (weights[i] if weights[i] < np.inf else 0.0) * moves[i] * moves[i]
    return 0.5 * total


def diagonalised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, K) weights d and (n, K, K) invertible B, such that each matrix is B' diag(d) B."""
    units = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))[:, None]
    units = np.where(units > 0, units, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices / units / units.swapaxes(1, 2)))
    return np.where(np.abs(values) > 1e-14, values, 0), vectors.swapaxes(1, 2) * units


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
