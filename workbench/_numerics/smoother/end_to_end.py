"""The square-root form for independent components, in time N K: as one long scalar series."""

import numpy as np

from workbench._numerics.layout import EndToEnd, LinearMap
from workbench._numerics.smoother.form import Form, Solution, Variances
from workbench._numerics.smoother.square_root import SquareRoot


class SquareRootEndToEnd(Form):
    def __init__(self, linear_map: LinearMap) -> None:
        super().__init__(linear_map)
        self._series = EndToEnd(linear_map)
        self._inner = SquareRoot(self._series)

    def factor(self, weights: np.ndarray) -> float:
        self.weights = weights
        return self._inner.factor(weights[self._series.order])

    def solve(self, linear: np.ndarray, multipliers: bool) -> Solution:
        series = self._series
        found = self._inner.solve(linear[series.order], multipliers)
        restored = None if found.multipliers is None else found.multipliers[series.back]
        return Solution(series.side_by_side(found.states), found.entries[series.back], restored)

    def deviations(self, noise: np.ndarray) -> np.ndarray:
        return self._series.side_by_side(self._inner.deviations(noise.reshape(len(noise), -1, 1)))

    def variances(self) -> Variances:
        found = self._inner.variances()
        series = self._series
        return Variances(series.side_by_side(found.states), found.entries[series.back])

    def log_determinant(self) -> float:
        return self._inner.log_determinant()
