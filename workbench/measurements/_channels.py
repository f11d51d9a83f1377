"""A measurement as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench._support.checks import as_path


@dataclass(frozen=True, eq=False)
class Channels:
    """One modality's P channels, which are independent given the predictors

        eta[n] = gain[n] @ x_n + offset[n].

    Spikes are reduced to "poisson" counts and exposures. Correlated Gaussian noise is whitened,
    which mixes its y and gain but keeps its density. The arrays are read-only.

    Attributes:
        family: "gaussian", "binomial", "poisson", "negative-binomial", "volatility", "student-t",
            "huber", "laplace" or "von-mises".
        y: (N, P); NaN is missing.
        gain, offset: (N, P, K) and (N, P).
        parameters: (N, P) arrays, named as in the measurement's class, such as "variance",
            "trials" or "exposure". Where y is missing they are finite, and mean nothing.
    """

    family: str
    y: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    parameters: dict[str, np.ndarray]
    _block: Block = field(repr=False)

    def moments(self, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """The (N, P) mean and variance of y given the (N, K) states x; NaN where y is missing."""
        assert isinstance(self._block.penalty, Entrywise)
        states = as_path("x", x, self.gain.shape[::2])
        _, weight, gain, offset = self._block.penalty.table[0]
        eta = gain * self._block.apply(states, states) + offset
        seen = weight > 0
        mean, variance = np.full((2, *eta.shape), np.nan)
        (family,) = self._block.penalty.families
        mean[seen], variance[seen] = family.moments(eta[seen], weight[seen])
        return mean, variance

    @classmethod
    def _of(cls, block: Block, size: int) -> Channels:
        assert isinstance(block.penalty, Entrywise)
        (kind,) = block.penalty.families
        y, weight, gain, offset = block.penalty.table[0]
        seen = weight > 0
        matrix = np.eye(size)[None] if block.matrix is None else block.matrix
        gains = (gain[:1] if (gain == gain[0]).all() else gain)[..., None] * matrix
        named = kind.parameters(np.where(seen, weight, 1))
        return cls(
            kind.name,
            np.broadcast_to(np.where(seen, y, np.nan), y.shape),
            np.broadcast_to(gains, (*y.shape, size)),
            np.broadcast_to(offset, y.shape),
            {name: np.broadcast_to(values, y.shape) for name, values in named.items()},
            block,
        )
