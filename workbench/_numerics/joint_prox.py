"""The proximal step of a sum of blocks on the states, which has no closed form."""

import warnings
from collections.abc import Sequence

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.penalty import Proximal
from workbench._support.errors import ConvergenceWarning

_TOL = 1e-11
_MAX_ITER = 100_000


def joint_prox(blocks: Sequence[Block], v: np.ndarray, rho: float) -> np.ndarray:
    """argmin over (N, K) x of the sum of f(M x), plus rho |x - v|^2 / 2.

    Each block splits off a copy of M x. The copies' weights are the geometric mean of rho and the
    block's own curvature, which is the best fixed choice for a quadratic.
    """
    length, size = v.shape
    weights = []
    system = np.tile(rho * np.eye(size), (length, 1, 1))
    for block in blocks:
        matrix = np.eye(size)[None] if block.matrix is None else block.matrix
        felt = rho / np.maximum((matrix**2).sum(axis=2), 1e-100)
        own = np.full((length, matrix.shape[1]), block.penalty.typical_curvature())
        weight = np.sqrt(felt * np.clip(own, 1e-4 * felt, 1e8 * felt))
        if block.penalty.coupled:
            weight[:] = weight.mean()
        weights.append(weight if block.penalty.convex else np.maximum(weight, 2 * own))
        system += matrix.swapaxes(1, 2) * weights[-1][:, None] @ matrix
    inverse = np.linalg.inv(system)
    x = v
    shifts, copies = ([np.zeros(weight.shape) for weight in weights] for _ in range(2))
    for _ in range(_MAX_ITER):
        right_side = rho * v
        for block, weight, shift, copy in zip(blocks, weights, shifts, copies, strict=True):
            penalty = Proximal.require(block.penalty)
            penalty.prox(block.apply(x, x) + shift, weight, copy.copy(), copy)
            right_side = right_side + block.apply_transpose(weight * (copy - shift))
        x, before = (inverse @ right_side[..., None])[..., 0], x
        change = rho * np.sum((x - before) ** 2)
        for block, weight, shift, copy in zip(blocks, weights, shifts, copies, strict=True):
            gap = block.apply(x, x) - copy
            shift += gap
            change += np.sum(weight * gap**2)
        if change <= _TOL**2 * rho * np.sum(x**2 + v**2):
            return x
    warnings.warn("prox did not converge.", ConvergenceWarning, stacklevel=3)
    return x
