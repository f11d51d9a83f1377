"""A curvature for every entry of every block, so that nothing in ADMM depends on units."""

from collections.abc import Sequence

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics


def choose_scales(blocks: Sequence[Block], dynamics: Dynamics) -> list[np.ndarray]:
    """(n, P) for each block: the penalty's own stiffness where it has one.

    Elsewhere (a norm, a missing value) it is the stiffness that the rest of the model gives to
    the same state components.
    """
    length, size = dynamics.shape
    scales = []
    for block in blocks:
        width = size if block.matrix is None else block.matrix.shape[1]
        scale = np.empty((len(range(length)[block.rows]), width))
        scale[:] = block.penalty.stiffness()
        scales.append(scale)
    lacking = [(b, scale) for b, scale in zip(blocks, scales, strict=True) if not scale.all()]
    if not lacking:
        return scales

    measured, modelled = np.zeros((2, size))
    for block, scale in zip(blocks, scales, strict=True):
        total = modelled if block.on_steps else measured
        if block.matrix is None:
            total += scale.sum(axis=0) / length
        else:
            total += np.einsum("np,npk->k", scale, block.matrix**2) / length
    borrowed = _for_every_component(measured, modelled, dynamics)
    for block, scale in lacking:
        if block.matrix is None:
            fallback = borrowed
        else:
            spread = block.matrix**2 @ (1 / borrowed)
            fallback = 1 / np.where(spread > 0, spread, 1 / borrowed.max())
        np.copyto(scale, fallback, where=scale == 0)
        if block.penalty.coupled:
            scale[:] = np.exp(np.log(scale).mean(axis=block.penalty.coupled, keepdims=True))
    return scales


def _for_every_component(
    measured: np.ndarray, modelled: np.ndarray, dynamics: Dynamics
) -> np.ndarray:
    """(K,) positive stiffnesses. A component that is not measured (a slope) inherits from those
    that it feeds (a level), or else takes its prior's."""
    if measured.all():
        return measured
    if dynamics.full is not None:
        feeds = (dynamics.full**2).mean(axis=0)
        for _ in range(len(measured) - 1):
            measured = np.where(measured > 0, measured, measured @ feeds)
    measured = np.where(measured > 0, measured, modelled)
    return np.where(measured > 0, measured, measured.max() or 1.0)
