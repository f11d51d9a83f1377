"""ADMM's iterates, and the steps that the compiled loop leaves to Python."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.corners import NO_PARAMETERS
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps import orthogonal
from workbench.admm import _loop, _passes, _secant, _turning
from workbench.admm._passes import (
    CENTRE,
    CONSENSUS,
    FORCE,
    MULTIPLIER,
    POINT,
    RELAXATION,
    RHO,
    SCALE,
    TARGET,
    WEIGHT,
)
from workbench.admm._scaling import fill_scales

HISTORY = ("primal_residual", "dual_residual", "primal_threshold", "dual_threshold")
_LEAST_SHARE = 1e-11  # each iteration corrects the last, so five digits of a move are enough
_CURVATURE_ENDS = 300  # a block that is still unsettled then turns to the secant
_RETUNING_SLOWS = 50  # the gap between retunings grows by one after this many iterations
_RETUNING_ENDS = 5000
_RESUMED_RHO = 1e3  # a resumed secant rho stays within this factor of its scale
TUNE = [3, 0.01, 0.05, 1.0, 0.3]


@dataclass(frozen=True)
class Checkpoint:
    """What a warm start needs besides the states: each block's multiplier and rho."""

    multipliers: list[np.ndarray]
    rhos: list[np.ndarray]


class Consensus:
    """Minimises the sum over blocks of f(M z), by splitting off a copy u = M z for each.

    `rho=None` adapts the penalty weights; a number fixes them, as in the paper. `rows` holds the
    iterates, named as in `_passes`, in the order of the smoother's layout.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics, rho: float | None) -> None:
        self.blocks, self.dynamics, self.adaptive = blocks, dynamics, rho is None
        length, size = dynamics.shape
        turns = self.adaptive and 1 < size <= _turning.LARGEST
        self._turned = [b for b, block in enumerate(blocks) if turns and block.penalty.isotropic]
        laid = list(blocks)
        for b in self._turned:
            count = len(range(length)[blocks[b].rows])
            laid[b] = replace(blocks[b], matrix=np.broadcast_to(np.eye(size), (count, size, size)))
        self.smoother = Smoother(dynamics, laid)
        self.layout = layout = self.smoother.layout
        self.rows = rows = np.zeros((_passes.ROWS, layout.size))
        self.states = rows[CONSENSUS, : length * size].reshape(length, size)
        self.smoother.weights = rows[WEIGHT]
        self.iterations, self._retune_at = 0, 1
        self._history: list[np.ndarray] = []
        self._state = np.r_[np.zeros(_loop.DONE + 1), TUNE]
        self._state[_loop.STALE] = True

        self.direct = [
            self._describe(b, *where) for b, where in zip(blocks, layout.spans, strict=True)
        ]
        self.all_direct = all(self.direct)
        if not self.all_direct:
            fill_scales(blocks, dynamics, layout, rows[SCALE])
        parts, parameters = [], []
        # Blocks whose proximal step, and whose rho, the compiled loop cannot find.
        self._stepped_here: list[int] = []
        self._tuned_here: list[int] = []
        for b, (block, (span, _)) in enumerate(zip(blocks, layout.spans, strict=True)):
            part = [span.start, span.stop, self.direct[b], 0, 0, 0, len(parameters)]
            parts.append(part)
            if self.direct[b]:
                continue
            rows[RHO, span] = rows[SCALE, span] if rho is None else rho
            code = block.penalty.machine_code() if len(parameters) < _loop.SLOTS else None
            if block.penalty.isotropic and size > 1 and b not in self._turned:
                code = None
            if code is None:
                self._turned = [other for other in self._turned if other != b]
                self._stepped_here.append(b)
            else:
                part[_loop.PROX], part[_loop.CURVATURE] = code.prox, code.curvature * self.adaptive
                part[_loop.HAS_CORNERS] = code.has_corners
                parameters.append(code.parameters)
            if self.adaptive and not part[_loop.CURVATURE]:
                self._tuned_here.append(b)
            penalty = block.penalty
            matched = penalty.smooth and penalty.convex and not penalty.coupled
            newtons = part[_loop.CURVATURE] or (matched and self.adaptive)
            rows[RELAXATION, span] = 2 if newtons else 1
        self._parts = np.array(parts, np.int64)
        self._parameters = (*parameters, *[NO_PARAMETERS] * (_loop.SLOTS - len(parameters)))

    def _describe(self, block: Block, span: slice, shape: tuple[int, int]) -> bool:
        """Write down the block's direct entries and its stiffness; true if all are direct."""
        rows, part = self.rows, block.penalty.quadratic_part()
        if part is None:
            rows[CENTRE, span] = np.nan
        else:
            weights, centres = part
            if not self.adaptive:  # the paper's algorithm splits off all but the pins
                centres = np.where(weights == np.inf, centres, np.nan)
            rows[WEIGHT, span].reshape(shape)[:], rows[CENTRE, span].reshape(shape)[:] = (
                weights,
                centres,
            )
        rows[SCALE, span].reshape(shape)[:] = block.penalty.stiffness()
        return part is not None and not math.isnan(centres.sum())

    def view(self, row: int, b: int) -> np.ndarray:
        """Block b's (n, P) share of one row."""
        span, shape = self.layout.spans[b]
        return self.rows[row, span].reshape(shape)

    @property
    def history(self) -> np.ndarray:
        """(iterations, 3): both residuals and their threshold."""
        return np.concatenate(self._history)

    @property
    def latest(self) -> np.ndarray:
        return self._history[-1][-1]

    def start_from(self, entries: np.ndarray, checkpoint: Checkpoint | None = None) -> None:
        self.rows[CONSENSUS] = entries
        shapes = [shape for _, shape in self.layout.spans]
        if checkpoint is None or shapes != [rho.shape for rho in checkpoint.rhos]:
            return
        for b, (y, rho) in enumerate(zip(checkpoint.multipliers, checkpoint.rhos, strict=True)):
            self.view(MULTIPLIER, b)[:] = y
            penalty, scale = self.blocks[b].penalty, self.view(SCALE, b)
            if self.adaptive and penalty.convex and not self.direct[b]:
                rho = np.where((rho > 0) & (rho < np.inf), rho, scale)
                if penalty.coupled:
                    rho = rho.mean(axis=penalty.coupled, keepdims=True)
                if b in self._tuned_here:
                    rho = np.clip(rho, scale / _RESUMED_RHO, scale * _RESUMED_RHO)
                self.view(RHO, b)[:] = rho

    def checkpoint(self, multipliers: np.ndarray) -> Checkpoint:
        return Checkpoint(
            self.layout.split(multipliers), self.layout.split(self.rows[WEIGHT].copy())
        )

    def sharpen(self) -> None:
        """Where rho is tiny, u is far less accurate than a. A proximal step from a, with the last
        subgradient, leaves each entry at a unless it belongs on a kink."""
        for b, (start, stop, _, _, tuned, cornered, _) in enumerate(self._parts.tolist()):
            if tuned and cornered and not self.blocks[b].penalty.smooth:
                _loop.aim_along(
                    self.rows, start, stop, 0.0 if self.blocks[b].penalty.coupled else 1e-4
                )
                self._prox(b, FORCE)

    def _prox(self, b: int, rho: int) -> None:
        self.blocks[b].penalty.prox(*(self.view(row, b) for row in (TARGET, rho, CONSENSUS, POINT)))

    def take_care(self) -> None:
        """Turn to the smoother's most careful sweeps."""
        self.smoother.use(orthogonal)
        self._state[_loop.STALE] = True

    def run(
        self, until: int, tol: float, abs_tol: float, watch: Callable[[], None] | None = None
    ) -> int:
        """Iterate until both residuals are below their threshold, or `iterations` is `until`.

        Returns PASSED, GOING or NOT_FINITE, of `_loop`.
        """
        rows, state, smoother = self.rows, self._state, self.smoother
        state[_loop.TOL] = tol
        if not self.iterations:
            state[_loop.HEADROOM] = min(max(tol / 1e-15, 1e4), 1e8)
        state[_loop.FLOOR] = abs_tol * math.sqrt(sum(n * p for _, (n, p) in self.layout.spans))
        status, aimed = _loop.GOING, False
        while self.iterations < until and status in (_loop.GOING, _loop.TOO_FEW_DIGITS):
            if status == _loop.GOING:
                if self._retune() or self._turned or not aimed:
                    _loop.aim(rows, self._parts)
                for b in self._stepped_here:
                    self._prox(b, RHO)
                self._turn(back=False)
            # Short runs let an interrupt through.
            count = (
                1
                if watch or self._stepped_here or self._tuned_here or self._turned
                else 1 + 5_000_000 // rows[0].size
            )
            count = min(
                count, until - self.iterations, _CURVATURE_ENDS - self.iterations % _CURVATURE_ENDS
            )
            history, sweeps, aimed = np.empty((count, 3)), smoother.sweeps, True
            state[_loop.LEAST_SHARE] = _LEAST_SHARE * (sweeps is not orthogonal)
            status, count = _loop.advance(
                rows,
                self._parts,
                self._parameters,
                smoother.system,
                smoother.address(sweeps.factor),
                smoother.address(sweeps.solve),
                smoother.solution,
                state,
                history,
            )
            if status == _loop.TOO_FEW_DIGITS:
                self.take_care()
            else:
                self._turn(back=True)
            if count:
                self.iterations += count
                self._history.append(history[:count])
                if watch:
                    watch()
        smoother.share = state[_loop.SHARE]
        if self._turned:
            smoother.factor_vector(rows[WEIGHT])
        return status

    def _turn(self, *, back: bool) -> None:
        for b in self._turned:
            _turning.turn(self.rows, self.layout.table[b], self.layout.matrices, back)
            self._state[_loop.STALE] = True

    def _retune(self) -> bool:
        """Adapt the rhos that are found here, if it is time to."""
        done, parts = self.iterations, self._parts
        if done == _CURVATURE_ENDS:
            self._turned = []
            for b in np.flatnonzero(parts[:, _loop.CURVATURE]):
                parts[b, _loop.CURVATURE] = 0
                self._tuned_here.append(b)
                self.view(RELAXATION, b)[:] = 1
        if not self._tuned_here or done < self._retune_at:
            return False
        for b in self._tuned_here:
            where, headroom = self.layout.spans[b], self._state[_loop.HEADROOM]
            _secant.retune(self.rows, *where, self.blocks[b].penalty, done, headroom)
        self._state[_loop.STALE] = True
        self._retune_at = done + 1 + done // _RETUNING_SLOWS
        if done >= _RETUNING_ENDS:
            # With rho fixed from here on, a relaxation below 2 guarantees convergence.
            np.minimum(self.rows[RELAXATION], 1.8, out=self.rows[RELAXATION])
            self._tuned_here = []
        return True
