"""What a window's oldest state leaves behind it: a quadratic in the next one."""

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics.blocks import Block, Penalty
from workbench._numerics.expansion import diagonalised
from workbench._numerics.model import Model
from workbench._numerics.sweeps.reflections import marginal


def absorb_oldest(model: Model, estimate: Estimate, transition: np.ndarray) -> Block:
    """A quadratic in the second state that stands for the first state and the step between them.

    Its slope is that step's multiplier, so dropping the oldest state leaves the optimum where it
    is. Its curvature is the square-root filter's prediction, which is exact for Gaussian terms.
    A term without derivatives lends its rho, which ADMM has tuned towards its curvature.
    """
    states, size = estimate.state, len(transition)
    steps, solved = model.steps(states), estimate._resume
    rows, weights, slope = [np.zeros((1, 2 * size))], [np.zeros(1)], np.zeros(size)
    for block, multiplier, rho in zip(model._blocks, solved.multipliers, solved.rhos, strict=True):
        times = range(1 + block.on_steps)[block.rows]
        if len(times) and block.penalty.smooth:
            rho = block.penalty.derivatives(block.apply(states, steps))[1]
        for row, time in enumerate(times):
            mix, weight = np.eye(size) if block.matrix is None else block.matrix[row], rho[row]
            if weight.ndim == 2:
                (weight,), (mix,) = diagonalised(weight[None])
            if time == 0:
                rows.append(np.hstack([np.zeros(mix.shape), mix]))
            else:
                rows.append(np.hstack([mix, -mix @ transition]))
                slope += multiplier[row] @ mix
            weights.append(np.maximum(weight, 0))
    mix, curvature, columns = marginal(np.vstack(rows), np.concatenate(weights))
    # In the order of its pivots the matrix is a unit triangle, which spreads the slope over it.
    slopes = np.zeros(size)
    for k in np.flatnonzero(curvature):
        slopes[k] = slope[columns[k]]
        slope -= slopes[k] * mix[k]
    order = np.argsort(columns)
    if np.array_equal(mix[order], np.eye(size)):
        return Block(Quadratic(states[1], slopes[order], curvature[order]), None, slice(0, 1))
    return Block(Quadratic(mix @ states[1], slopes, curvature), mix[None], slice(0, 1))


class Quadratic(Penalty):
    """slope (u - centre) + curvature (u - centre)^2 / 2, on one row; a pin if that is infinite."""

    coupled = ()
    smooth = True

    def __init__(self, centre: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> None:
        self.centre, self.weight = centre[None], weight[None]
        self.pinned = self.weight == np.inf
        self.has_pins = bool(self.pinned.any())
        self.slope, self.curvature = np.where(self.pinned, 0, [[slope], [weight]])

    def value(self, u: np.ndarray) -> float:
        away = u - self.centre
        if away[self.pinned].any():
            return np.inf
        return float(np.sum(away * (self.slope + 0.5 * self.curvature * away)))

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        return self.weight, self.centre - self.slope / np.where(self.curvature, self.curvature, 1)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slope + self.curvature * (u - self.centre), self.weight

    def stiffness(self) -> np.ndarray:
        return self.curvature

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        return np.where(self.pinned & (np.abs(u - self.centre) <= slack), self.centre, u)
