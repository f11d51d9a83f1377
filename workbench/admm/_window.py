"""The last few times of a series, with all that came before summed up in one quadratic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench._model.estimate import Estimate
from workbench._numerics.blocks import Block, Penalty
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.model import Model
from workbench._support import checks
from workbench._support.errors import Declined
from workbench.admm._solver import Settings, minimise

_FIRST = slice(0, 1)
# A jump can be placed only inside the window, and evidence for one takes time to gather.
_SHORTEST = 20


@dataclass(frozen=True)
class Moment:
    """One time's share of a problem: one-row blocks, and the (K, K) transition into it."""

    blocks: Sequence[Block]
    transition: np.ndarray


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
        dynamics = Dynamics(transitions, transitions.shape[:2])
        model = Model(self._blocks(moments), dynamics)
        start = self.states
        if start is not None and all(block.penalty.convex for block in model._blocks):
            start = np.vstack([start, moment.transition @ start[-1]])
        else:
            start = None
        estimate = minimise(model, self.settings, start)
        self.moments, self.states = moments, estimate.state.copy()
        if len(moments) > max(self.lag, _SHORTEST):
            self.arrival = [_absorb_oldest(model, estimate, transitions[1])]
            self.moments, self.states = moments[1:], self.states[1:]
        shown = slice(-self.lag - 1, None)
        sd = None if estimate.sd is None else estimate.sd[shown]
        return replace(estimate, state=estimate.state[shown], sd=sd, objective=None, _resume=None)

    def _blocks(self, moments: list[Moment]) -> list[Block]:
        blocks = []
        for column in zip(*(moment.blocks for moment in moments), strict=True):
            first = int(column[0].on_steps and self.arrival is not None)
            if rows := column[first:]:
                table = np.concatenate([row.penalty.table for row in rows], axis=-2)
                matrices = [row.matrix for row in rows if row.matrix is not None]
                matrix = np.concatenate(matrices) if matrices else None
                penalty = rows[0].penalty.with_table(table)
                blocks.append(Block(penalty, matrix, slice(first, None), rows[0].on_steps))
        return blocks + (self.arrival or [])


def _absorb_oldest(model: Model, estimate: Estimate, transition: np.ndarray) -> Block:
    """A quadratic in the second state that stands for the first state and the step between them.

    Its slope is that step's multiplier, so dropping the oldest state leaves the optimum where it
    is. Its curvature is the information filter's prediction, which is exact for Gaussian terms.
    A term without derivatives lends its rho, which ADMM has tuned towards its curvature.
    """
    states, size = estimate.state, len(transition)
    steps, solved = model.steps(states), estimate._resume
    oldest, link, slope = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for block, multiplier, rho in zip(model._blocks, solved.multipliers, solved.rhos, strict=True):
        if block.penalty.smooth:
            rho = np.maximum(block.penalty.derivatives(block.apply(states, steps))[1], 0)
        for row, time in enumerate(range(2)[block.rows]):
            mix = np.eye(size) if block.matrix is None else block.matrix[row]
            if time == 0:
                oldest += mix.T * rho[row] @ mix
            elif block.on_steps:
                link += mix.T * rho[row] @ mix
                slope += multiplier[row] @ mix
    joint = oldest + transition.T @ link @ transition
    units = _units(joint)
    gain = np.linalg.pinv(joint / units / units.T, hermitian=True) / units / units.T
    gain = gain @ transition.T @ link
    unexplained = np.eye(size) - transition @ gain
    curvature = gain.T @ oldest @ gain + unexplained.T @ link @ unexplained

    diagonal, full = checks.diagonal_or_full(curvature)
    if full is None:
        return Block(Quadratic(states[1], slope, diagonal), None, _FIRST)
    units = _units(curvature)
    values, vectors = np.linalg.eigh(curvature / units / units.T)
    mix = vectors.T * units
    penalty = Quadratic(mix @ states[1], (slope / units[0]) @ vectors, np.maximum(values, 0))
    return Block(penalty, mix[None], _FIRST)


def _units(matrix: np.ndarray) -> np.ndarray:
    """(1, K) factors that give a positive semidefinite matrix a unit diagonal."""
    return np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))[None]


class Quadratic(Penalty):
    """slope (u - centre) + curvature (u - centre)^2 / 2, on one row."""

    coupled = ()
    smooth = True

    def __init__(self, centre: np.ndarray, slope: np.ndarray, curvature: np.ndarray) -> None:
        self.centre, self.slope, self.curvature = np.array([[centre], [slope], [curvature]])

    def value(self, u: np.ndarray) -> float:
        away = u - self.centre
        return float(np.sum(away * (self.slope + 0.5 * self.curvature * away)))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        out[:] = self.centre + (rho * (v - self.centre) - self.slope) / (rho + self.curvature)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.slope + self.curvature * (u - self.centre), self.curvature

    def stiffness(self) -> np.ndarray:
        return self.curvature
