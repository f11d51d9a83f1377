"""The ADMM loop. It sees only blocks f(M z), and knows no model by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import Smoother
from workbench.admm._iterates import Iterates
from workbench.admm._scaling import choose_scales

HISTORY = ("primal_residual", "dual_residual", "primal_threshold", "dual_threshold")
_ROUNDING = 1e-14
_RETUNING_SLOWS = 50  # the gap between retunings grows by one after this many iterations
_RETUNING_ENDS = 5000
_RESUMED_RHO = 1e3  # a resumed rho stays within this factor of its scale


@dataclass(frozen=True)
class Checkpoint:
    """What a warm start needs besides the states: each block's multiplier and rho."""

    multipliers: list[np.ndarray]
    rhos: list[np.ndarray]


class Consensus:
    """Minimises the sum over blocks of f(M z), by splitting off a copy u = M z for each.

    `rho=None` adapts the penalty weights; a number fixes them, as in the paper.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics, rho: float | None) -> None:
        self.dynamics, self.adaptive = dynamics, rho is None
        scales = choose_scales(blocks, dynamics)
        self.parts = [Iterates(b, scale, rho) for b, scale in zip(blocks, scales, strict=True)]
        self.smoother = Smoother(dynamics, blocks)
        self.states = np.zeros(dynamics.shape)
        self.history: list[tuple[float, float, float, float]] = []

    def start_from(self, states: np.ndarray, checkpoint: Checkpoint | None = None) -> None:
        self.states[:] = states
        steps = self.dynamics.steps(self.states)
        for part in self.parts:
            part.consensus[:] = part.block.apply(self.states, steps)
        shapes = [part.rho.shape for part in self.parts]
        if checkpoint is None or shapes != [rho.shape for rho in checkpoint.rhos]:
            return
        for part, y, rho in zip(self.parts, checkpoint.multipliers, checkpoint.rhos, strict=True):
            part.multiplier[:] = y
            if self.adaptive and part.penalty.convex:
                if part.penalty.coupled:
                    rho = rho.mean(axis=part.penalty.coupled, keepdims=True)
                np.clip(rho, part.scale / _RESUMED_RHO, part.scale * _RESUMED_RHO, out=part.rho)

    def checkpoint(self) -> Checkpoint:
        parts = self.parts
        return Checkpoint([p.multiplier.copy() for p in parts], [p.rho.copy() for p in parts])

    def run(
        self, max_iter: int, tol: float, abs_tol: float, watch: Callable[[], None] | None = None
    ) -> bool:
        """Iterate until both residuals are below their thresholds; false if they never were."""
        parts, smoother, squares = self.parts, self.smoother, np.empty(4)
        rhos, forces = [part.rho for part in parts], [part.message for part in parts]
        floor = abs_tol * math.sqrt(sum(rho.size for rho in rhos))
        headroom = min(max(tol / 1e-15, 1e4), 1e8)
        retune_at = 1 if self.adaptive else 0
        smoother.factor(rhos)
        for iteration in range(1, max_iter + 1):
            for part in parts:
                part.propose()
            # Solving for the move, not for z, keeps rounding relative to something that shrinks.
            smoother.solve(forces)
            self.states += smoother.states
            squares[:] = 0
            for part in parts:
                part.settle(smoother.states, smoother.steps, squares)

            primal, dual, multipliers, size = map(math.sqrt, squares.tolist())
            threshold = tol * multipliers + floor + _ROUNDING * size
            self.history.append((primal, dual, threshold, threshold))
            if watch:
                watch()
            if not math.isfinite(primal + dual + threshold):
                return False
            if primal <= threshold and dual <= threshold:
                return True

            if iteration == retune_at:
                for part in parts:
                    part.retune(iteration, headroom)
                if iteration > 1:
                    smoother.factor(rhos)
                if iteration < _RETUNING_ENDS:
                    retune_at += 1 + iteration // _RETUNING_SLOWS
                else:
                    for part in parts:
                        part.freeze()
        return False
