"""A linear Gaussian model as independent equations, each with a weight from zero to infinity."""

from typing import NamedTuple

import numpy as np

from workbench._numerics.layout import EndToEnd, LinearMap
from workbench._numerics.matrices import extended


class GaussianModel(NamedTuple):
    """The sum over the entries a of a `map` of weight (a - centre)^2 / 2."""

    map: LinearMap
    weights: np.ndarray
    centres: np.ndarray


class Equations(NamedTuple):
    """matrix[n, p] @ u = values[n, p], with noise of variance 1 / weights[n, p].

    `matrix` is a stack (T, P, U), and the rest are (N, P).
    """

    matrix: np.ndarray
    weights: np.ndarray
    values: np.ndarray


class System:
    """All of a model's equations. Independent components are laid end to end, as one scalar series.

    Attributes:
        map: the one that the equations follow.
        steps: in (x_n, x_(n-1)); at the first time, the second half of the matrix is zero.
        observed: in x_n.
    """

    def __init__(self, model: GaussianModel) -> None:
        self.map, weights, centres = model
        if self.map.dynamics.drift is not None:
            centres = centres - self.map.entries(np.zeros(self.map.shape))
        if self.map.independent and self.map.shape[1] > 1:
            self.map = EndToEnd(self.map)
            weights, centres = weights[self.map.order], centres[self.map.order]
        size = self.map.shape[1]
        transition = self.map.dynamics.matrices()
        basis = np.eye(size)[None] if self.map.basis is None else self.map.basis
        count = max(len(basis), len(transition), 2)
        basis = extended(basis, count)
        both = np.concatenate([basis, -basis @ extended(transition, count)], axis=2)
        both[0, :, size:] = 0
        parts = zip((self.map.gains(), both), *map(self.map.parts, (weights, centres)), strict=True)
        self.observed, self.steps = (Equations(*each) for each in parts)

    def as_given(self, states: np.ndarray) -> np.ndarray:
        """A path of this system, shaped like the model's."""
        return self.map.side_by_side(states) if isinstance(self.map, EndToEnd) else states

    def channels_as_given(self, values: np.ndarray) -> np.ndarray:
        """A value for each of this system's observed entries, shaped (N, P) like the model's."""
        if not isinstance(self.map, EndToEnd):
            return values
        return np.hstack(list(self.map.side_by_side(values.T[..., None])))
