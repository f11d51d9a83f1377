"""What the Huber and Laplace losses share: linear tails, about a middle that may be empty."""

import numpy as np

from workbench._numerics import kinks
from workbench._numerics.compiled import kernel
from workbench._numerics.family import LocationScale
from workbench._numerics.tilted import EMPTY, moments_of, read, with_piece, write


class LinearTails(LocationScale):
    """r^2 / (2 variance) for |r| <= slope variance, and linear with that slope beyond."""

    has_kinks = True

    def pieces(self) -> tuple[float, float]:
        """The tails' slope, and the middle's variance: 1, or 0 for a plain kink."""
        raise NotImplementedError

    def prox(self, r: np.ndarray, step: np.ndarray) -> np.ndarray:
        slope, variance = self.pieces()
        size = np.abs(r)
        return np.copysign(np.maximum(size - slope * step, size * variance / (variance + step)), r)

    def smoothed_curvature(self, r: np.ndarray, step: np.ndarray, smoothing: float) -> np.ndarray:
        return _smoothed_curvature(*self.pieces(), r, step, smoothing)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        _tilted(*self.pieces(), cavities, out)

    def majorant(self, r: np.ndarray) -> np.ndarray:
        slope, variance = self.pieces()
        return slope / np.maximum(np.abs(r), slope * variance)


@kernel
def _smoothed_curvature(
    slope: float, variance: float, r: np.ndarray, step: np.ndarray, smoothing: float
) -> np.ndarray:
    out = np.empty(len(r))
    for i in range(len(r)):
        edge = slope * (variance + step[i])
        middle, tails = kinks.shares(-edge - r[i], edge - r[i], smoothing * step[i])
        # A quadratic middle has its own curvature, which needs no margin.
        margin = 1.0 if variance and middle >= tails else kinks.safety_factor(middle, tails)
        out[i] = margin * middle * step[i] / (variance + tails * step[i])
    return out


@kernel
def _tilted(slope: float, variance: float, cavities: np.ndarray, out: np.ndarray) -> None:
    edge = slope * variance
    for i in range(out.shape[1]):
        cavity = read(cavities, i)
        parts = with_piece(EMPTY, cavity, -edge, edge, 0.0, 0.0, 1.0)
        parts = with_piece(parts, cavity, -np.inf, -edge, 0.5 * slope * edge, -slope, 0.0)
        parts = with_piece(parts, cavity, edge, np.inf, 0.5 * slope * edge, slope, 0.0)
        write(out, i, moments_of(parts))
