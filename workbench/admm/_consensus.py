"""ADMM's iterates, and the steps that the compiled loop leaves to Python."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.corners import NO_PARAMETERS
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.smoother import LEAST_SHARE, Smoother
from workbench._numerics.sweeps import orthogonal
from workbench.admm import _loop, _passes, _threads, _turning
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
from workbench.admm._tuning import REVIEW, Tuning

HISTORY = ("primal_residual", "dual_residual", "primal_threshold", "dual_threshold")
_LEAST_SHARE = 1e-11  # each iteration corrects the last, so five digits of a move are enough
_RESUMED_RHO = 1e3  # a resumed secant rho stays within this factor of its scale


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

    def __init__(
        self, blocks: Sequence[Block], dynamics: Dynamics, rho: float | None, threads: int = 1
    ) -> None:
        self.blocks, self.dynamics, self.adaptive = blocks, dynamics, rho is None
        length, size = dynamics.shape
        turns = self.adaptive and size <= _turning.LARGEST
        self._turned = [b for b, block in enumerate(blocks) if block.penalty.isotropic and size > 1]
        unturned, self._turned = ([], self._turned) if turns else (self._turned, [])
        laid = [
            _turning.turnable(block, dynamics.shape) if b in self._turned else block
            for b, block in enumerate(blocks)
        ]
        self.smoother = Smoother(dynamics, laid)
        self.layout = layout = self.smoother.layout
        # Unlike `zeros`, this asks for huge pages, which spares a long series thousands of faults.
        self.rows = rows = np.full((_passes.ROWS, layout.size), 0.0)
        self.states = rows[CONSENSUS, : length * size].reshape(length, size)
        self.smoother.weights = rows[WEIGHT]
        self.iterations, self.determined = 0, True
        self._history: list[np.ndarray] = []
        self._state = np.zeros(_loop.STRIDE + 1)
        self._state[_loop.STALE] = True
        self.direct = [self._describe(b, *at) for b, at in zip(blocks, layout.spans, strict=True)]
        self.all_direct = all(self.direct)
        if not self.all_direct:
            fill_scales(blocks, dynamics, layout, rows[SCALE])

        parts, by_secant = [], []
        parameters: list[tuple[np.ndarray, ...]] = []
        self._stepped_here: list[int] = []  # blocks whose proximal step is not compiled
        for b, (block, (span, _)) in enumerate(zip(blocks, layout.spans, strict=True)):
            part, penalty = (
                [span.start, span.stop, self.direct[b], 0, 0, 0, len(parameters)],
                block.penalty,
            )
            parts.append(part)
            if self.direct[b]:
                continue
            code = penalty.machine_code() if len(parameters) < _loop.SLOTS else None
            if code is None:
                self._stepped_here.append(b)
            else:
                part[_loop.PROX], part[_loop.HAS_CORNERS] = code.prox, code.has_corners
                part[_loop.CURVATURE] = code.curvature if self.adaptive and b not in unturned else 0
                parameters.append(code.parameters)
            if self.adaptive and not part[_loop.CURVATURE]:
                by_secant.append(b)
            matched = self.adaptive and penalty.smooth and penalty.convex and not penalty.coupled
            rows[RELAXATION, span] = 2 if matched or part[_loop.CURVATURE] else 1
            rows[RHO, span] = rows[SCALE, span] if rho is None else rho
        self._parts = np.array(parts, np.int64)
        self._parameters = (*parameters, *[NO_PARAMETERS] * (_loop.SLOTS - len(parameters)))
        self._tuning = Tuning(blocks, self.smoother, rows, self._parts, self._state, by_secant)
        self._shares = _threads.shares(blocks, layout, self._parts, self._parameters, threads)

    def _describe(self, block: Block, span: slice, shape: tuple[int, int]) -> bool:
        """Write down the block's direct entries and its stiffness; true if all are direct."""
        rows, part = self.rows, block.penalty.quadratic_part()
        if part is None:
            rows[CENTRE, span] = np.nan
        else:
            weights, centres = part
            if not self.adaptive:  # the paper's algorithm splits off all but the pins
                centres = np.where(weights == np.inf, centres, np.nan)
            rows[WEIGHT, span].reshape(shape)[:] = weights
            rows[CENTRE, span].reshape(shape)[:] = centres
        rows[SCALE, span].reshape(shape)[:] = block.penalty.stiffness()
        return part is not None and not np.count_nonzero(np.isnan(centres))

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
                if b in self._tuning.by_secant:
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
        """Turn to the smoother's most careful sweeps.

        The first weights are of like sizes, so they show best what the model leaves undetermined,
        as collinear regressors do. Later ones would let rounding pass for information on it.
        """
        self.smoother.use(orthogonal)
        if not self.iterations and not self.smoother.factor_vector(self.rows[WEIGHT]):
            orthogonal.hold_undetermined(self.smoother.system)
            self.determined = False
        self._state[_loop.STALE] = True

    def run(
        self, until: int, tol: float, abs_tol: float, watch: Callable[[], None] | None = None
    ) -> int:
        """Iterate until both residuals are below their threshold, or `iterations` is `until`.

        Returns PASSED, GOING or NOT_FINITE, of `_loop`.
        """
        state = self._state
        state[_loop.TOL] = tol
        if not self.iterations:
            state[_loop.HEADROOM] = min(max(tol / 1e-15, 1e4), 1e8)
        state[_loop.FLOOR] = abs_tol * math.sqrt(sum(n * p for _, (n, p) in self.layout.spans))
        if not self._shares:
            return self._iterate(_loop.advance, until, watch)
        with _threads.advance_with(self._shares) as advance:
            return self._iterate(advance, until, watch)

    def _iterate(
        self, advance: Callable[..., tuple[int, int]], until: int, watch: Callable[[], None] | None
    ) -> int:
        rows, state, smoother = self.rows, self._state, self.smoother
        least_share = LEAST_SHARE if self.all_direct else _LEAST_SHARE
        status, aimed, tuning = _loop.GOING, False, self._tuning
        turned: list[int] = []
        while self.iterations < until and status in (_loop.GOING, _loop.TOO_FEW_DIGITS):
            if status == _loop.GOING:
                aimed &= not tuning.retune(self.iterations)
                if self.iterations and not self.iterations % REVIEW:
                    tuning.review(self.history)
                    aimed = False
                if turned or not aimed:
                    _loop.aim(rows, self._parts)
                for b in self._stepped_here:
                    self._prox(b, RHO)
                turned = [b for b in self._turned if self._parts[b, _loop.CURVATURE]]
                self._turn(turned, back=False)
            # Short runs let an interrupt through.
            count = min(until - self.iterations, REVIEW - self.iterations % REVIEW)
            single = watch or turned or self._stepped_here or tuning.by_secant
            history, sweeps, aimed = np.empty((1 if single else count, 3)), smoother.sweeps, True
            state[_loop.LEAST_SHARE] = least_share * (sweeps is not orthogonal)
            addresses = smoother.address(sweeps.factor), smoother.address(sweeps.solve)
            status, count = advance(
                rows,
                self._parts,
                self._parameters,
                smoother.system,
                *addresses,
                smoother.solution,
                state,
                history,
            )
            if status == _loop.TOO_FEW_DIGITS:
                self.take_care()
            else:
                self._turn(turned, back=True)
            if count:
                self.iterations += count
                self._history.append(history[:count])
                if watch:
                    watch()
        smoother.share = state[_loop.SHARE]
        if turned:
            smoother.factor_vector(rows[WEIGHT])
        return status

    def _turn(self, turned: list[int], *, back: bool) -> None:
        for b in turned:
            _turning.turn(self.rows, self.layout.table[b], self.layout.matrices, back)
            self._state[_loop.STALE] = True
