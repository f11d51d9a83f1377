"""Linear Gaussian measurements."""

from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.entrywise import Entrywise, whitening
from workbench._numerics.families import GAUSSIAN
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._base import Linear, columns


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(Linear):
    """y_n ~ N(gain x_n + offset, variance), so L = sum of r_n' variance^-1 r_n / 2.

    Attributes:
        y: (N,) or (N, P); NaN is missing, and the rest of its row still counts.
        gain: a scalar, (P,) for a diagonal, (P, K) or (N, P, K). With P = 1, (K,) is the row.
        offset: a scalar, (P,) or (N, P).
        variance: a scalar, (P,), (P, P) or (N, P, P).
    """

    y: Values
    gain: Values = 1.0
    offset: Values = 0.0
    variance: Values = 1.0

    def __post_init__(self) -> None:
        self._store(
            y=checks.observations("y", self.y),
            variance=checks.covariance("variance", self.variance),
        )
        y = columns(self.y)
        variances, covariance = checks.square("variance", self.variance, y.shape)
        if covariance is None:
            self._observe(GAUSSIAN, y, 1 / variances)
        else:
            self._observe_correlated(y, covariance)

    def _observe_correlated(self, y: np.ndarray, covariance: np.ndarray) -> None:
        gain, matrix = self._predictors(y.shape)
        identity = np.eye(y.shape[1])
        if matrix is None:
            matrix = np.atleast_2d(gain)[..., None] * identity
        missing = np.isnan(y)
        if missing.any():
            # Cutting a missing channel's correlations leaves the others their marginal law.
            cut = missing[:, :, None] | missing[:, None, :]
            covariance = np.where(cut, covariance * identity, covariance)
        unmix, weight = whitening(covariance)
        white = (unmix @ np.where(missing, 0, y - self.offset)[..., None])[..., 0]
        penalty = Entrywise.of(GAUSSIAN, y.shape, np.where(missing, np.nan, white), weight)
        self._store(_block=Block(penalty, unmix @ matrix, EVERY_ROW))
