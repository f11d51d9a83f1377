"""The last few times of a series, with all that came before summed up in one quadratic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench._numerics.penalty import Tabulated
from workbench._support import checks
from workbench._support.errors import Declined
from workbench.admm._arrival import absorb_oldest
from workbench.admm._solver import minimise
from workbench.admm._stopping import Settings

# A jump can be placed only inside the window, and evidence for one takes time to gather.
_SHORTEST = 20


@dataclass(frozen=True)
class Moment:
    """One time's share of a problem: one-row blocks, and the transition and drift into it."""

    blocks: Sequence[Block]
    transition: np.ndarray
    drift: np.ndarray


def require_markov(blocks: Sequence[Block]) -> None:
    if any(0 in block.penalty.coupled for block in blocks):
        raise Declined(
            "An online estimate needs built-in terms that treat each time apart, which rules out "
            "Fourier, LowRank, GroupSparse across time and JumpMixture; use admm."
        )


class Window:
    """Solves for the last max(lag, 20) + 1 states each time that one is added.

    `arrival` holds the blocks that stand for the past, on the oldest state; `None` lets the first
    step share the prior.
    """

    def __init__(self, lag: int, arrival: list[Block] | None, tol: float, max_iter: int) -> None:
        self.lag = checks.whole("lag", lag, least=0)
        tol = checks.single("tol", checks.non_negative("tol", tol))
        self.settings = Settings(checks.whole("max_iter", max_iter), tol)
        self.arrival = arrival
        self.moments: list[Moment] = []
        self.states: np.ndarray | None = None

    def advance(self, moment: Moment) -> Estimate:
        """Add a time; the estimate is of the last lag + 1 states, or of all so far."""
        moments = [*self.moments, moment]
        transitions = np.array([each.transition for each in moments])
        drift = np.array([each.drift for each in moments])
        if self.arrival is not None:
            drift[0] = 0
        dynamics = Dynamics(transitions, transitions.shape[:2], drift)
        model = Model(self._blocks(moments), dynamics)
        start = self.states
        if start is not None and all(block.penalty.convex for block in model._blocks):
            start = np.vstack([start, moment.transition @ start[-1] + moment.drift])
        else:
            start = None
        estimate = minimise(model, self.settings, start)
        self.moments = moments
        self.states = estimate.state.copy()
        if len(moments) > max(self.lag, _SHORTEST):
            self.arrival = [absorb_oldest(model, estimate, transitions[1])]
            self.moments, self.states = moments[1:], self.states[1:]
        shown = slice(-self.lag - 1, None)
        sd = None if estimate.sd is None else estimate.sd[shown]
        covariance = None if sd is None else lambda: np.asarray(estimate.covariance)[shown]
        state = estimate.state[shown]
        return replace(  # type: ignore[call-arg]
            estimate, state=state, sd=sd, covariance=covariance, objective=None, _resume=None
        )

    def _blocks(self, moments: list[Moment]) -> list[Block]:
        """One block for each run of times whose terms are of one kind."""
        blocks = []
        for column in zip_longest(*(moment.blocks for moment in moments)):
            skipped = int(any(row and row.on_steps for row in column) and self.arrival is not None)
            for kind, run in groupby(enumerate(column[skipped:], skipped), lambda e: kind_of(e[1])):
                if kind is not None:
                    blocks.append(_stacked(*zip(*run, strict=True)))
        return blocks + (self.arrival or [])


def kind_of(row: Block | None) -> Any:
    """What two one-row blocks must share if their tables are to be stacked."""
    if row is None:
        return None
    penalty = Tabulated.require(row.penalty)
    return type(penalty), penalty.table.shape, getattr(penalty, "families", None)


def _stacked(times: Sequence[int], rows: Sequence[Block]) -> Block:
    penalties = [Tabulated.require(row.penalty) for row in rows]
    table = np.concatenate([penalty.table for penalty in penalties], axis=-2)
    matrix = next((row.matrix for row in rows if row.matrix is not None), None)
    if matrix is not None:
        identity = np.eye(matrix.shape[2])[None]
        matrix = np.concatenate([identity if row.matrix is None else row.matrix for row in rows])
    span = slice(times[0], times[-1] + 1)
    return Block(penalties[0].with_table(table), matrix, span, rows[0].on_steps)
