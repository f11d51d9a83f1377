"""The consensus path z, and the step that moves it towards every block's copy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import summing_kernel
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.expansion import quadratic_parts
from workbench._numerics.layout import Layout
from workbench._numerics.penalty import Proximal
from workbench._numerics.smoother import Smoother
from workbench._numerics.smoother.choice import LEAST_ACCURACY
from workbench.admm._rotated_split import RotatedSplit
from workbench.admm._scaling import scales_of
from workbench.admm._split import Split

_LEAST_ACCURACY = 1e-11  # each iteration corrects the last, so five digits of a move are enough


@dataclass(frozen=True)
class Checkpoint:
    """Each block's last (n, P) multipliers, for a warm start, and its rho, for a moving window."""

    multipliers: list[np.ndarray]
    rhos: Sequence[np.ndarray] = ()


class Quadratics:
    """The entries whose penalty is weight (a - centre)^2 / 2, with a weight from zero to infinity.

    The smoother takes them as they are. The vectors cover all entries, and are zero at the others.

    Attributes:
        mask: which entries these are.
        exact: which of them have an infinite weight.
        finite: the weights, with zero at those.
    """

    def __init__(self, weights: np.ndarray, centres: np.ndarray) -> None:
        self.mask = centres == centres
        self.weights = np.where(self.mask, weights, 0)
        self.centres = np.where(self.mask, centres, 0)
        self.exact = self.weights == np.inf
        self.finite = np.where(self.exact, 0, self.weights)
        self._factors = np.where(self.exact, 1, self.weights)

    def right_hand_side(self, entries: np.ndarray) -> np.ndarray:
        """weight (centre - a) for these entries a; for an exact one, the move centre - a itself."""
        return self._factors * (self.centres - entries)


class Consensus:
    """The (N, K) `states` z, their `entries` A z, and the `splits` that hold copies of those.

    With `split_all`, as in the paper, only exact entries go without a copy. Otherwise none of the
    `quadratics` has one, so a linear Gaussian model takes a single step.

    Attributes:
        weights: the last step's, for all entries: rho, or a quadratic's own.
        scales: each block's (n, P) curvatures, which make ADMM free of units.
        determined: false if the model leaves part of the first state open.
        origin: the (N, K) states to which `restart` returns.
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics, *, split_all: bool) -> None:
        self.blocks, self.split_all = blocks, split_all
        self.layout = layout = Layout(blocks, dynamics)
        self.smoother = Smoother(layout)
        weights, centres = quadratic_parts(blocks, layout)
        if split_all:
            for index in layout.indices:
                centres[index] = np.where(weights[index] == np.inf, centres[index], np.nan)
        self.quadratics = Quadratics(weights, centres)
        self.weights = self.quadratics.weights.copy()

        masks = layout.split(~self.quadratics.mask)
        copied = [b for b, mask in enumerate(masks) if mask.any()]
        self.scales = scales_of(blocks, layout) if copied else []
        self.splits = [self._split(b, masks[b]) for b in copied]
        self._rotated = [split for split in self.splits if isinstance(split, RotatedSplit)]
        self.determined, self._stale = True, True
        self.states = np.zeros(layout.shape)
        self.origin = np.zeros(layout.shape)
        self.entries = np.zeros(layout.size)
        if dynamics.drift is not None:
            self.start_from(self.states)

    def _split(self, b: int, mask: np.ndarray) -> Split:
        penalty = Proximal.require(self.blocks[b].penalty)
        rotated = penalty.isotropic and 1 < self.layout.shape[1] <= RotatedSplit.MOST_COMPONENTS
        kind = RotatedSplit if rotated and not self.split_all else Split
        return kind(b, penalty, mask, self.layout.indices[b], self.scales[b])

    def start_from(self, states: np.ndarray) -> None:
        self.states = np.array(states, order="C")
        self.entries = self.layout.entries(self.states)
        self.share_entries()

    def restart(self) -> None:
        self.start_from(self.origin)
        for split in self.splits:
            split.multiplier = np.zeros(len(split.scale))
            split.rho = split.scale.copy()

    def share_entries(self) -> None:
        for split in self.splits:
            split.consensus = self.entries[split.index]

    def take_step(self) -> None:
        """Minimise over z the quadratics plus the sum over splits of rho (M z - u + y / rho)^2 / 2.

        Solving for the move, not for z, keeps rounding relative to something that shrinks.
        """
        right_side = self.quadratics.right_hand_side(self.entries)
        for split in self.splits:
            right_side[split.index] = split.right_hand_side()
        states, self._move, _ = self._factored_for_this_step().solve(right_side)
        for split in self.splits:
            self._move[split.index] = split.receive(self._move[split.index])
        self.states += states
        self.entries += self._move
        self.share_entries()

    def rho_has_changed(self) -> None:
        self._stale = True

    def factored(self) -> Smoother:
        """The smoother, for the splits' present rho."""
        if self._stale:
            first = self.smoother.weights is None
            self._stale = False
            definite = self._factor(self.smoother)
            # The first weights are of like sizes, so they show best what the model leaves open,
            # as collinear regressors do. Later ones would let rounding pass for information on it.
            if first and not definite and self.smoother.square_root:
                self.smoother.hold_undetermined()
                self.determined = False
        return self.smoother

    def _factored_for_this_step(self) -> Smoother:
        if not self._rotated:
            return self.factored()
        if self.smoother.weights is None:
            self.factored()
        blocks = list(self.blocks)
        for split in self._rotated:
            blocks[split.block] = split.as_seen_by_smoother(blocks[split.block])
        smoother = self.smoother.for_map(Layout(blocks, self.layout.dynamics))
        self._factor(smoother)
        self._stale = True
        return smoother

    def _factor(self, smoother: Smoother) -> bool:
        for split in self.splits:
            self.weights[split.index] = split.rho
        return smoother.factor(self.weights, _LEAST_ACCURACY if self.splits else LEAST_ACCURACY)

    def squared_norms(self) -> tuple[float, float, float, float]:
        """The quadratics' squared primal and dual residuals, multipliers and entries; all scaled.

        Their copy is the last step's start.
        """
        quadratics = self.quadratics
        return _squared_norms(self.entries, self._move, quadratics.finite, quadratics.centres)

    def checkpoint(self, multipliers: np.ndarray) -> Checkpoint:
        return Checkpoint(self.layout.split(multipliers), self.layout.split(self.weights.copy()))


@summing_kernel
def _squared_norms(
    a: np.ndarray, move: np.ndarray, weights: np.ndarray, centres: np.ndarray
) -> tuple[float, float, float, float]:
    residual = multiplier = consensus = 0.0
    for i in range(len(a)):
        residual += weights[i] * move[i] * move[i]
        multiplier += weights[i] * (a[i] - centres[i]) * (a[i] - centres[i])
        consensus += weights[i] * a[i] * a[i]
    return residual, residual, multiplier, consensus
