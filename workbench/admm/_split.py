"""A block's own copy of its entries, with its multiplier and rho."""

import numpy as np

from workbench._numerics.compiled import summing_kernel
from workbench._numerics.layout import Index
from workbench._numerics.penalty import Proximal, ProximalStep, Tabulated


class Split:
    """The entries of one block that need a copy. All arrays are flat.

    Attributes:
        block: the block's number; `mask` marks these entries among its (n, P), or is None for all.
        penalty, shape: f of these entries alone, and the shape of its argument.
        index: their places in the vector of all entries.
        consensus: a = M z; and `move`, its change in the last consensus step.
        copy: u, the result of the proximal step from `argument`.
        multiplier: y, signed so that it tends to a subgradient of f.
        subgradient: g, the one at u that the proximal step found.
        relaxation: 1 is the paper's step. With rho at f's curvature, 2 is Newton's.
        scale: the curvature that makes the residuals free of units.
        smoothed: whether rho follows the curvature of smoothed kinks.
    """

    def __init__(
        self, block: int, penalty: Proximal, mask: np.ndarray, index: Index, scale: np.ndarray
    ) -> None:
        self.block = block
        self.penalty = penalty
        self.index = index
        self.shape = mask.shape
        self.mask = None if mask.all() else mask
        if self.mask is not None:
            selected, self.shape = Tabulated.require(penalty).selected(mask)
            self.penalty = Proximal.require(selected)
            places = np.flatnonzero(mask)
            self.index = places + index.start if isinstance(index, slice) else index[places]
        self.scale = self.share_of(scale)
        self.rho = self.scale.copy()
        self.relaxation = np.ones(len(self.scale))
        self.consensus, self.multiplier, self.copy = np.zeros((3, len(self.scale)))
        self.smoothed = False

    def share_of(self, values: np.ndarray) -> np.ndarray:
        """These entries of the whole block's (n, P) values."""
        return values.ravel() if self.mask is None else values[self.mask]

    def take_proximal_step(self) -> None:
        """u = argmin f(u) + rho (u - a - y / rho)^2 / 2."""
        self.argument = self.consensus + self.multiplier / self.rho
        self.prox(self.argument, self.rho, out=self.copy)
        self.residual = self.copy - self.consensus
        self.subgradient = self.multiplier - self.rho * self.residual

    def right_hand_side(self) -> np.ndarray:
        """For the consensus step's move. With no relaxation it is rho (u - a) - y."""
        self._right_side = (self.relaxation - 1) * self.rho * self.residual - self.subgradient
        return self._right_side

    def receive(self, move: np.ndarray) -> np.ndarray:
        """Take this block's share of the consensus step, and return it as a move of M z."""
        self.move = move
        return move

    def update_multiplier(self) -> None:
        """With no relaxation this is y += rho (a - u), for the new a."""
        self.multiplier = self.rho * self.move - self._right_side

    def prox(self, v: np.ndarray, rho: np.ndarray, out: np.ndarray) -> None:
        shape = self.shape
        guess = self.consensus.reshape(shape)
        self.penalty.prox(v.reshape(shape), rho.reshape(shape), guess, out.reshape(shape))

    def last_step(self) -> ProximalStep:
        return ProximalStep(self.argument, self.rho, self.consensus, self.copy)

    def squared_norms(self) -> tuple[float, float, float, float]:
        """Squared norms of the primal residual u - a, the dual residual g - y, y and a; scaled."""
        iterates = self.consensus, self.copy, self.multiplier, self.subgradient
        return _squared_norms(*iterates, self.rho, self.scale, self.smoothed)


@summing_kernel
def _squared_norms(
    a: np.ndarray,
    u: np.ndarray,
    y: np.ndarray,
    g: np.ndarray,
    rho: np.ndarray,
    scale: np.ndarray,
    smoothed: bool,
) -> tuple[float, float, float, float]:
    """A `smoothed` rho is tiny on a linear piece, where u - a means little, and huge at a kink,
    where g - y does; so it takes the place of the scale there."""
    primal = dual = multiplier = consensus = 0.0
    for i in range(len(a)):
        own = rho[i] if smoothed else scale[i]
        primal += min(scale[i], own) * (u[i] - a[i]) ** 2
        dual += (g[i] - y[i]) ** 2 / max(scale[i], own)
        multiplier += y[i] ** 2 / scale[i]
        consensus += scale[i] * a[i] ** 2
    return primal, dual, multiplier, consensus
