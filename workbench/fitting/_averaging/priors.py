"""The priors under which `Fit.averaged` averages.

A real parameter has a flat prior. A positive one is flat in the spread that it stands for, such as
the sd for a variance (Gelman 2006): flat in its logarithm would put infinite mass at zero, where
the likelihood levels off. A covariance is flat in its Cholesky factor.

Binary data can leave the likelihood level at infinity too. So each spread's prior is in fact
half-normal, but wide: its scale is ten times the spread at which the log-likelihood has fallen by
1/2 from its maximum. A parameter that had a weak prior in the search keeps that one.
"""

import numpy as np

from workbench._model import addresses
from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._search.boundary import rise

_WIDTH = 10.0
_SPREADS = {1.0: "it", 0.5: "its square root", -1.0: "its inverse", -0.5: "its inverse square root"}


class Priors:
    """A density of the coordinates, to multiply whatever weak priors the cost holds.

    Attributes:
        powers: (D,) a spread is exp(power * coordinate); 0 for a coordinate that is no spread.
        edges: (D,) the coordinate of a spread at which the log-likelihood has fallen by 1/2, or
            NaN if it never does; 0 for the other coordinates.
    """

    def __init__(self, cost: MarginalCost, maximum: np.ndarray) -> None:
        self._coordinates = coordinates = cost.coordinates
        weak = cost.weak_priors(coordinates.problems_at(maximum))
        self._weak = {name for name in coordinates.parameters if addresses.split(name)[0] in weak}
        self.powers = coordinates.logarithmic * np.array(
            [0 if n in self._weak else coordinates.parameters[n].power for n in coordinates.labels]
        )
        self.edges = np.zeros(len(maximum))
        for index in np.flatnonzero(self.powers):
            self.edges[index] = rise(cost, maximum, index, np.copysign(2, self.powers[index]))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """(M,) for (M, D) points, up to a constant. It includes the coordinates' Jacobian."""
        logs = self.powers * (points - self.edges)
        half_normal = logs - (np.exp(logs) / _WIDTH) ** 2 / 2
        # An entry of a Cholesky factor is its coordinate times the sd that scales its column.
        scaled_by = self._coordinates.scaled_by
        columns = scaled_by[scaled_by != np.arange(len(scaled_by))]
        return half_normal.sum(axis=1) + logs[:, columns].sum(axis=1)

    def restraining(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(D,) whether a fifth of the posterior lies where the half-normal is no longer flat."""
        return weights @ (self.powers * (points - self.edges) > np.log(_WIDTH / 2)) > 0.2

    def described(self) -> dict[str, str]:
        """Name -> its prior, in words."""
        return {name: self._described(name) for name in self._coordinates.parameters}

    def _described(self, name: str) -> str:
        parameter = self._coordinates.parameters[name]
        if name in self._weak:
            return "the weak prior of the search"
        if parameter.kind == "real":
            return "flat"
        own = (self._coordinates.labels == name) & (self.powers != 0)
        scales = ", ".join(f"{s:.3g}" for s in _WIDTH * np.exp(self.powers * self.edges)[own])
        if parameter.kind == "covariance":
            return f"a Cholesky factor that is flat, with a half-normal diagonal of scale {scales}"
        return f"half-normal of scale {scales} on {_SPREADS[parameter.power]}"
