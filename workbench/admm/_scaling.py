"""A curvature for every entry of every block, so that nothing in ADMM depends on units."""

from collections.abc import Sequence

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.layout import Layout


def scales_of(blocks: Sequence[Block], layout: Layout) -> list[np.ndarray]:
    """Each penalty's own (n, P) typical curvature. Where that is zero (a norm, a missing value),
    the curvature that the rest of the model gives to the same components of the state."""
    pairs = zip(blocks, layout.shapes, strict=True)
    scales = [np.full(shape, block.penalty.typical_curvature(), float) for block, shape in pairs]
    lacking = [b for b, scale in enumerate(scales) if not scale.all()]
    of_states = _curvature_of_states(blocks, layout, scales) if lacking else np.empty(0)
    for b in lacking:
        borrowed = of_states
        if (matrix := blocks[b].matrix) is not None:
            variance = (matrix * matrix).dot(1 / of_states)
            borrowed = 1 / np.where(variance > 0, variance, 1 / of_states.max())
        np.copyto(scales[b], borrowed, where=scales[b] == 0)
    for block, scale in zip(blocks, scales, strict=True):
        if block.penalty.coupled and np.ptp(scale):
            scale[:] = np.exp(np.log(scale).mean(axis=block.penalty.coupled, keepdims=True))
    return scales


def _curvature_of_states(
    blocks: Sequence[Block], layout: Layout, scales: Sequence[np.ndarray]
) -> np.ndarray:
    """(K,), as a mean over time."""
    length, size = layout.shape
    measured, of_steps = totals = np.zeros((2, size))
    for block, scale in zip(blocks, scales, strict=True):
        if block.matrix is None:
            totals[int(block.on_steps)] += np.einsum("nk->k", scale) / length
        else:
            totals[int(block.on_steps)] += np.einsum("np,npk->k", scale, block.matrix**2) / length
    # A component that is not measured (a slope) inherits from those that it feeds (a level), or
    # else takes its prior's.
    if layout.dynamics.full is not None and not measured.all():
        feeds = (layout.dynamics.full**2).mean(axis=0)
        while (inherited := measured.dot(feeds) * (measured == 0)).any():
            measured += inherited
    measured = np.where(measured > 0, measured, of_steps)
    return np.where(measured > 0, measured, measured.max() or 1.0)
