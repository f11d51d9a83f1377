"""What a window's oldest state leaves behind it: a quadratic in the next one."""

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.kalman_filter.equations import GaussianModel, System
from workbench._numerics.kalman_filter.passes import filtered
from workbench._numerics.layout import Layout
from workbench._numerics.matrices import diagonalised
from workbench._numerics.model import Model
from workbench._numerics.penalty import Differentiable, Penalty

_SLIGHT = 1e-200  # a weight that only keeps the oldest state from being undetermined


def absorb_oldest(model: Model, estimate: Estimate, transition: np.ndarray) -> Block:
    """A quadratic in the second state that stands for the first state and the step between them.

    Its slope is that step's multiplier, so dropping the oldest state leaves the optimum where it
    is. Its curvature is the Kalman filter's prediction, which is exact for Gaussian terms.
    A term without derivatives lends its rho, which ADMM has tuned towards its curvature.
    """
    states = estimate.state
    size = len(transition)
    steps = model.steps(states)
    solved = estimate._resume
    blocks = [Block(Penalty(), None, slice(0, 1))]
    weights = [_SLIGHT]
    slope = np.zeros(size)
    for block, multiplier, rho in zip(model._blocks, solved.multipliers, solved.rhos, strict=True):
        times = range(1 + block.on_steps)[block.rows]
        if len(times) and block.penalty.smooth:
            rho = Differentiable.require(block.penalty).derivatives(block.apply(states, steps))[1]
        for row, time in enumerate(times):
            matrix = None if block.matrix is None else block.matrix[row, None]
            weight = rho[row, None]
            if weight.ndim == 3:
                weight, matrix = diagonalised(weight)
            blocks.append(Block(Penalty(), matrix, slice(time, time + 1), block.on_steps))
            weights.append(np.maximum(weight, 0))
            if time:
                y = multiplier[row]
                slope += y if block.matrix is None else y @ block.matrix[row]

    layout = Layout(blocks, Dynamics.of((2, size), None, transition[None]))
    system = System(GaussianModel(layout, layout.join(weights), np.zeros(layout.size)))
    belief = filtered(system).last
    # With each row over its pivot, the matrix is a unit triangle in the order of the pivots.
    matrix, curvature, slopes = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    triangle = belief.rows[:size, 1 : 1 + size]
    for row, column, exact in zip(triangle, belief.pivots - 1, belief.exact, strict=False):
        if np.abs(row).max() > 1e-75:
            matrix[column] = row / row[column]
            curvature[column] = np.inf if exact else row[column] ** 2
            slopes[column] = slope[column]
            slope -= slopes[column] * matrix[column]
    if np.count_nonzero(matrix) == np.count_nonzero(curvature):
        return Block(Quadratic(states[1], slopes, curvature), None, slice(0, 1))
    return Block(Quadratic(matrix @ states[1], slopes, curvature), matrix[None], slice(0, 1))


class Quadratic(Differentiable):
    """slope (u - centre) + weight (u - centre)^2 / 2, on one row; exact if that is infinite."""

    coupled = ()
    smooth = True

    def __init__(self, centre: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> None:
        self.centre, self.weight = centre[None], weight[None]
        self.exact = self.weight == np.inf
        self.has_exact = bool(self.exact.any())
        self.slope, self.finite = np.where(self.exact, 0, [[slope], [weight]])

    def value(self, u: np.ndarray) -> float:
        away = u - self.centre
        if away[self.exact].any():
            return np.inf
        return float(np.sum(away * (self.slope + 0.5 * self.finite * away)))

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        return self.weight, self.centre - self.slope / np.where(self.finite, self.finite, 1)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slope + self.finite * (u - self.centre), self.weight

    def typical_curvature(self) -> np.ndarray:
        return self.finite

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        return np.where(self.exact & (np.abs(u - self.centre) <= slack), self.centre, u)
