"""A linear Gaussian model as independent equations, each with unit noise or none."""

import math
from typing import NamedTuple

import numpy as np

from workbench._model.state_space import StateSpace
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import QUADRATIC
from workbench._support import checks
from workbench._support.covariances import precision, whitening

LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)
Smoothed = tuple[np.ndarray, np.ndarray, float]  # (N, K) means and sds, and the log-likelihood


class Equations(NamedTuple):
    """scales[n, p] matrix[n, p] @ u = values[n, p], with N(0, 1) noise unless `exact[n, p]`.

    `matrix` is (M, P, U), and the rest are (M, P). An array that is the same at all M times may
    have length 1. An equation that is missing has scale and value 0.
    """

    matrix: np.ndarray
    scales: np.ndarray
    values: np.ndarray
    exact: np.ndarray

    def pull(self, values: np.ndarray) -> np.ndarray:
        """(M, U): the transposed equations times (M, P) values."""
        if len(self.matrix) == len(self.scales) == 1:
            return values @ (self.scales.T * self.matrix[0])
        return _products(self.matrix.swapaxes(1, 2), self.scales * values)

    def residuals(self, *parts: np.ndarray) -> np.ndarray:
        """(M, P), for (M, U) unknowns given in equal blocks of columns."""
        matrices = np.split(self.matrix, len(parts), axis=2)
        residuals = _products(matrices[0], parts[0])
        for matrix, part in zip(matrices[1:], parts[1:], strict=True):
            residuals += _products(matrix, part)
        residuals *= self.scales
        residuals -= self.values
        return residuals


class System(NamedTuple):
    """All of a model's equations.

    Attributes:
        first: in x_0. A free start has none.
        links: in (x_(n+1), x_n), for n from 0 to N - 2.
        seen: in x_n. Channels that are not Gaussian are missing, until `modes` fills them.
        transitions: (1 or N - 1, K, K), the matrices within `links`.
        constant: the log of the Gaussian densities' normalising constants.
    """

    first: Equations
    links: Equations
    seen: Equations
    transitions: np.ndarray
    constant: float

    @classmethod
    def of(cls, model: StateSpace) -> "System":
        (length, size), start, later = model.shape, model.step(0), model._later
        if start is None:
            first = _weighted(np.empty((1, 0, size)), np.empty((1, 0)), np.empty((1, 0)), 1)
        else:
            first = _of_law(start.mean, start.covariance, 1)
        steps, constant = _of_law(later.mean, later.covariance, length - 1)
        carry = model._transitions[len(model._transitions) > 1 :]
        both = np.concatenate(np.broadcast_arrays(steps.matrix, -steps.matrix @ carry), axis=2)
        links, seen = steps._replace(matrix=np.ascontiguousarray(both)), _observed(model)
        return cls(first[0], links, seen[0], carry, first[1] + constant + seen[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.seen.values), self.seen.matrix.shape[2]


def _products(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors @ matrix[0].T if len(matrix) == 1 else np.einsum("npk,nk->np", matrix, vectors)


def _of_law(mean: np.ndarray, covariance: np.ndarray, times: int) -> tuple[Equations, float]:
    covariance, mean = np.array(covariance, ndmin=3), np.atleast_2d(mean)
    variances, full = checks.diagonal_or_full(covariance)
    if full is None:
        return _weighted(np.eye(mean.shape[1])[None], np.asarray(precision(variances)), mean, times)
    unmix, weights = whitening(full)
    return _weighted(unmix, weights, (unmix @ mean[..., None])[..., 0], times)


def _observed(model: StateSpace) -> tuple[Equations, float]:
    blocks = [part._entrywise() for part in model._ours]
    only = blocks[0].penalty if len(blocks) == 1 else None
    if isinstance(only, Entrywise) and only.families[0].quadratic and model.shape[1] > 1:
        y, weights, gains, offsets = only.table[0]  # as they lie, which spares two transpositions
        matrix = np.eye(model.shape[1])[None] if blocks[0].matrix is None else blocks[0].matrix
    else:
        codes, _, table, matrix = model._observed
        y, weights, gains, offsets = table.transpose(1, 2, 0)
        weights = np.where(codes[:, QUADRATIC], weights, 0)
    return _weighted(matrix, _brief(weights), y - offsets, len(y), _brief(gains))


def _brief(values: np.ndarray) -> np.ndarray:
    return values[:1] if (values[1:] == values[:-1]).all() else values


def _weighted(
    matrix: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    times: int,
    gains: np.ndarray | float = 1.0,
) -> tuple[Equations, float]:
    """gains matrix @ u = values, with noise of variance 1 / weights; and its log constant."""
    exact = weights == np.inf
    roots = np.sqrt(np.where(exact, 1, weights))
    noisy = roots[(weights > 0) & ~exact]
    constant = (np.log(noisy).sum() - len(noisy) * LOG_ROOT_2_PI) * times / max(len(weights), 1)
    arrays = matrix, roots * gains, roots * values, exact
    return Equations(*(np.require(each, None, ["C", "W"]) for each in arrays)), float(constant)
