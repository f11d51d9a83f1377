"""Sites for a user's density of several components, which need a K x K precision at each time.

The update is that of `_sites`, with matrices: the new site's precision is the inverse of the tilted
covariance, less the cavity's precision. The tilted moments come from cubature.
"""

import math
from dataclasses import replace

import numpy as np

from workbench._numerics import cubature
from workbench._numerics.blocks import Block
from workbench._numerics.layout import Index
from workbench._numerics.penalty import Tilted
from workbench._support.errors import Declined
from workbench.ep._sites import Sites
from workbench.measurements._per_time import PerTime


class JointSites(Sites):
    """The smoother sees each component, and the sum of each pair.

    Precisions on those make up any symmetric matrix, and their variances give the covariance.
    """

    def __init__(self, penalty: Tilted, index: Index, shape: tuple[int, int]) -> None:
        assert isinstance(penalty, PerTime)
        self.penalty = penalty
        self.index = index
        self.mismatch = 0.0
        self.precisions, self.information = np.zeros((2, math.prod(shape)))
        self.approximate = np.ones(len(self.precisions), bool)
        self.exact = False
        self.cavities = np.empty((3, 0))
        self._densities = penalty.densities()
        self._probes = probes = _probes(penalty.size)
        self._squares = (probes[:, :, None] * probes[:, None]).reshape(len(probes), -1)
        self._undo = np.linalg.pinv(self._squares)
        self._log_mass = -math.inf
        self._step_size = 1.0
        self._worst = math.inf

    @staticmethod
    def suit(block: Block) -> bool:
        return isinstance(block.penalty, PerTime) and block.penalty.size > 1

    @staticmethod
    def seen_as(block: Block) -> Block:
        assert isinstance(block.penalty, PerTime)
        if block.penalty.size not in cubature.ORDERS:
            raise Declined(
                f"ep integrates your own density over at most {max(cubature.ORDERS)} components, "
                f"not {block.penalty.size}; use laplace or smc."
            )
        return replace(block, matrix=_probes(block.penalty.size)[None])

    def update(self, means: np.ndarray, variances: np.ndarray, damping: float) -> None:
        means, variances = means[self.index], variances[self.index]
        count, size = self._probes.shape
        precisions, information = (
            self.precisions.reshape(-1, count),
            self.information.reshape(-1, count),
        )
        centres = means.reshape(-1, count)[:, :size]
        square = (-1, size, size)
        covariances = (variances.reshape(-1, count) @ self._undo.T).reshape(square)
        try:
            roots = np.linalg.cholesky(covariances)
        except np.linalg.LinAlgError:
            raise Declined("ep cannot integrate your own density over exact states.") from None
        sites = (precisions @ self._squares).reshape(square)
        cavity_precisions = np.linalg.inv(covariances) - sites
        cavity_information = _times(sites, centres) - information @ self._probes
        cavities = zip(centres, cavity_information, cavity_precisions, strict=True)
        with np.errstate(all="ignore"):
            found = list(map(cubature.in_space, self._densities, cavities, covariances))
        log_masses, shifts, tilted = map(np.array, zip(*found, strict=True))
        volumes = 0.5 * np.linalg.slogdet(2 * math.pi * covariances)[1]
        self._log_mass = float(np.sum(log_masses - volumes))
        lost = np.isnan(shifts).any()
        shifts = np.nan_to_num(shifts)

        # In the marginal's own units, where the site's negative directions are clipped.
        back = np.linalg.inv(roots)
        turned = roots.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(
            turned @ (np.linalg.inv(tilted) - cavity_precisions) @ roots
        )
        change = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
        change -= turned @ sites @ roots
        worst = max(np.abs(_times(back, shifts)).max(), 0.5 * np.abs(change).max())
        factor = 0.7 if worst > self._worst else 1.1
        self._step_size = min(max(self._step_size * factor, 0.1), 1)
        self._worst = worst
        step = (1 - damping) * self._step_size
        sites += step * back.swapaxes(1, 2) @ change @ back
        precisions[:] = sites.reshape(len(sites), -1) @ self._undo
        information[:, :size] = (
            _times(sites, centres)
            + _times(cavity_precisions + sites, step * shifts)
            - cavity_information
        )
        self.mismatch = math.inf if lost else worst

    def freeze_determined(self, means: np.ndarray, variances: np.ndarray) -> bool:
        return True

    def log_mass(self, means: np.ndarray) -> float:
        return self._log_mass


def _probes(size: int) -> np.ndarray:
    identity = np.eye(size)
    (first, second) = np.triu_indices(size, 1)
    return np.vstack([identity, identity[first] + identity[second]])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
