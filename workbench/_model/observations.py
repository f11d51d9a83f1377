"""Built-in measurements one time after another, as filters read them."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import Family, Loss
from workbench._numerics.matrices import extended

# One channel at one time, as kernels read it. `kind` numbers its family.
_CHANNEL = np.dtype(
    [(name, float) for name in ("y", "weight", "gain", "offset", "shape")]
    + [("kind", np.int32), ("quadratic", np.int32)]
)


def channel_table(blocks: Sequence[Block]) -> tuple[list[type[Family]], np.ndarray]:
    """The distinct families of blocks that each hold one, and the (N, P) table of `_CHANNEL`."""
    kinds: list[type[Family]] = []
    tables = []
    for block in blocks:
        assert isinstance(block.penalty, Entrywise)
        (family,) = block.penalty.families
        y, weight, gain, offset = block.penalty.table[0]
        if type(family) not in kinds:
            kinds.append(type(family))
        tables.append(table := np.empty(y.shape, _CHANNEL))
        table["y"], table["weight"], table["gain"], table["offset"] = y, weight, gain, offset
        table["shape"] = family.shape
        table["quadratic"] = family.quadratic
        table["kind"] = kinds.index(type(family))
    return kinds, np.concatenate(tables, axis=1)


class Observations:
    """From blocks that each hold one family, on P channels in all."""

    def __init__(self, blocks: Sequence[Block], size: int) -> None:
        self._blocks = blocks
        self._size = size
        # For each block: its family, its (N, 4, width) table, and a stack of its matrices.
        self._parts: list[tuple[Family, np.ndarray, np.ndarray | None]] = []
        for block in blocks:
            assert isinstance(block.penalty, Entrywise)
            table = block.penalty.table[0].swapaxes(0, 1)
            self._parts.append((block.penalty.families[0], table, block.matrix))

    def losses(self, n: int, states: np.ndarray) -> np.ndarray:
        """(M,) losses at time n of (M, K) states."""
        total = np.zeros(len(states))
        for family, table, stack in self._parts:
            if table.shape[2] == 1:  # plain numbers are quicker than arrays of one
                u = states[:, 0] if stack is None else states.dot(stack[min(n, len(stack) - 1), 0])
                total += Loss(family, *table[n, :, 0].tolist()).values(u)
            else:
                u = states if stack is None else states.dot(stack[min(n, len(stack) - 1)].T)
                total += Loss(family, *table[n]).values(u).sum(axis=1)
        return total

    def expansions(self, n: int, state: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For each block at time n: its (P, K) matrix, and its (P,) slopes and curvatures."""
        for family, table, stack in self._parts:
            matrix = np.eye(self._size) if stack is None else stack[min(n, len(stack) - 1)]
            yield matrix, *Loss(family, *table[n]).slopes(matrix.dot(state))

    @cached_property
    def by_channel(self) -> tuple[list[type[Family]], np.ndarray, np.ndarray]:
        """For kernels: the `channel_table`, and the stack (T, P, K) of the channels' matrices."""
        stacks = [np.eye(self._size)[None] if each is None else each for _, _, each in self._parts]
        count = max(map(len, stacks))
        gain = np.concatenate([extended(each, count) for each in stacks], axis=1)
        return *channel_table(self._blocks), np.ascontiguousarray(gain)
