"""A curvature for every entry of every block, so that nothing in ADMM depends on units."""

from collections.abc import Sequence

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.compiled import kernel
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.sweeps.layout import (
    COUNT,
    MATRIX,
    ON_STEPS,
    START,
    WIDTH,
    Layout,
    coefficient,
)

_NO_FEEDS = np.empty((0, 0))


def fill_scales(
    blocks: Sequence[Block], dynamics: Dynamics, layout: Layout, scales: np.ndarray
) -> None:
    """`scales` has each penalty's own stiffness. Where that is zero (a norm, a missing value),
    write the stiffness that the rest of the model gives to the same state components."""
    feeds = _NO_FEEDS if dynamics.full is None else (dynamics.full**2).mean(axis=0)
    _borrow(layout.table, layout.matrices, feeds, *dynamics.shape, scales)
    for block, (span, shape) in zip(blocks, layout.spans, strict=True):
        if block.penalty.coupled and np.ptp(scales[span]):
            scale = scales[span].reshape(shape)
            scale[:] = np.exp(np.log(scale).mean(axis=block.penalty.coupled, keepdims=True))


@kernel
def _borrow(
    table: np.ndarray,
    matrices: np.ndarray,
    feeds: np.ndarray,
    length: int,
    size: int,
    scales: np.ndarray,
) -> None:
    totals = np.zeros((2, size))
    for b in range(len(table)):
        own, width, plain = scales[table[b, START] :], table[b, WIDTH], table[b, MATRIX] < 0
        for p in range(width):
            for k in range(p if plain else 0, p + 1 if plain else size):
                total = 0.0
                for row in range(table[b, COUNT]):
                    mix = 1.0 if plain else coefficient(table, matrices, b, row, p, k, size)
                    total += own[np.uint64(row * width + p)] * mix * mix
                totals[table[b, ON_STEPS], k] += total / length
    # A component that is not measured (a slope) inherits from those that it feeds (a level), or
    # else takes its prior's.
    measured, largest = totals[0], 0.0
    for _ in range(len(feeds)):
        for k in range(size):
            for j in range(0 if measured[k] else size):
                measured[k] += measured[j] * feeds[j, k] * (j != k)
    for k in range(size):
        measured[k] = measured[k] or totals[1, k]
        largest = max(largest, measured[k])
    largest = largest or 1.0
    for k in range(size):
        measured[k] = measured[k] or largest
    for b in range(len(table)):
        own, width, plain = scales[table[b, START] :], table[b, WIDTH], table[b, MATRIX] < 0
        for row in range(table[b, COUNT]):
            for p in range(width):
                i = np.uint64(row * width + p)
                if own[i]:
                    continue
                spread = 0.0
                for k in range(0 if plain else size):
                    spread += coefficient(table, matrices, b, row, p, k, size) ** 2 / measured[k]
                own[i] = measured[p] if plain else 1 / spread if spread else largest
