"""The linear map A from the states to every entry of every block, and where each block lies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.dynamics import Dynamics
from workbench._numerics.matrices import extended, times, transposed

Index = slice | np.ndarray  # of some places in a vector of entries


@dataclass(eq=False)
class LinearMap:
    """From (N, K) states to a vector of entries: (N, P) observed ones, and then (N, K) steps.

    Attributes:
        channels: P.
        gain: the stack (T, P, K) that gives the observed entries. None stands for P / K copies of
            the states, side by side.
        basis: the stack (T, K, K) of invertible matrices that act on the steps, or None.
        orthogonal: whether those matrices are orthogonal.
    """

    dynamics: Dynamics
    channels: int
    gain: np.ndarray | None
    basis: np.ndarray | None = None
    orthogonal: bool = False

    def __post_init__(self) -> None:
        self.shape = length, size = self.dynamics.shape
        self.size, self._boundary = length * (self.channels + size), length * self.channels
        unmixed = self.gain is None or size == 1
        # Whether each component is a series of its own.
        self.independent = unmixed and self.dynamics.full is None and self.basis is None

    def parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the (N, P) observed entries and of the (N, K) steps."""
        observed = vector[: self._boundary].reshape(self.shape[0], self.channels)
        return observed, vector[self._boundary :].reshape(self.shape)

    def gains(self) -> np.ndarray:
        """`gain` as a stack, whatever its structure."""
        if self.gain is not None:
            return self.gain
        return np.tile(np.eye(self.shape[1]), (1, self.channels // self.shape[1], 1))

    def observe(self, states: np.ndarray, gain: np.ndarray | None = None) -> np.ndarray:
        """(N, P): the gain, or one in its place such as its square, times the states."""
        if self.gain is not None:
            return times(self.gain if gain is None else gain, states)
        copies = self.channels // self.shape[1]
        return states if copies == 1 else np.tile(states, copies)

    def apply_transpose(self, observed: np.ndarray, gain: np.ndarray | None = None) -> np.ndarray:
        """(N, K): the transpose of `observe`."""
        if self.gain is not None:
            return times(transposed(self.gain if gain is None else gain), observed)
        length, size = self.shape
        if self.channels == size:
            return observed
        return observed.reshape(length, self.channels // size, size).sum(axis=1)

    def in_basis(self, steps: np.ndarray) -> np.ndarray:
        return steps if self.basis is None else times(self.basis, steps)

    def entries(self, states: np.ndarray) -> np.ndarray:
        """Every entry at these states. Its steps allow for the drift."""
        steps = self.in_basis(self.dynamics.steps(states))
        return np.concatenate((self.observe(states), steps), axis=None)

    def restore_forecast(self, states: np.ndarray, entries: np.ndarray, used: np.ndarray) -> None:
        """After the last observed entry that is `used`, rebuild the states from `entries`' steps.

        A basis mixes the rounding of large components into small ones, which a trend's long
        forecast would magnify. The transition itself keeps them apart.
        """
        if self.basis is None:
            return
        last = np.flatnonzero(self.parts(used)[0].any(axis=1)).max(initial=0)
        if last + 1 == len(states):
            return
        inputs = times(np.linalg.inv(self.basis), self.parts(entries)[1])
        if self.dynamics.drift is not None:
            inputs += self.dynamics.drift
        inputs[:last] = 0
        inputs[last] = states[last]
        states[last:] = self.dynamics.accumulate(inputs)[last:]


class EndToEnd(LinearMap):
    """K independent components as one scalar series of N K times, which starts afresh K times.

    Attributes:
        order, back: the indices that bring a vector of entries into this map's order, and back.
    """

    def __init__(self, original: LinearMap) -> None:
        self._original_shape = length, size = original.shape
        assert original.dynamics.diagonal is not None
        transition = original.dynamics.diagonal.T.copy()
        transition[:, 0] = 0
        dynamics = Dynamics.of((length * size, 1), transition.reshape(-1, 1), None)
        super().__init__(dynamics, original.channels // size, None)
        observed, steps = original.parts(np.arange(original.size))
        observed = observed.reshape(length, self.channels, size).transpose(2, 0, 1)
        self.order = np.concatenate((observed, steps.T), axis=None)
        self.back = np.argsort(self.order)

    def side_by_side(self, states: np.ndarray) -> np.ndarray:
        """(..., N K, 1) as (..., N, K)."""
        length, size = self._original_shape
        return states.reshape(*states.shape[:-2], size, length).swapaxes(-1, -2).copy()


class Layout(LinearMap):
    """The map for some blocks. No two of them act on the same step.

    Attributes:
        indices, shapes: for each block, its places in the vector and its (n, P).
    """

    def __init__(self, blocks: Sequence[Block], dynamics: Dynamics) -> None:
        length, size = dynamics.shape
        on_states = [block for block in blocks if not block.on_steps]
        mixed_steps = [block for block in blocks if block.on_steps and block.matrix is not None]
        channels = sum(block.width(size) for block in on_states)
        super().__init__(
            dynamics,
            channels,
            _gain(on_states, length, size),
            _basis(mixed_steps, length, size),
            all(block.orthogonal for block in mixed_steps),
        )
        self.indices: list[Index] = []
        self.shapes: list[tuple[int, int]] = []
        column = 0
        for block in blocks:
            rows = range(length)[block.rows]
            width = block.width(size)
            self.shapes.append((len(rows), width))
            start, stride = (length * channels, size) if block.on_steps else (0, channels)
            if width == stride:
                self.indices.append(slice(start + rows.start * width, start + rows.stop * width))
            else:
                start += block.first_step if block.on_steps else column
                starts = start + stride * np.arange(rows.start, rows.stop)[:, None]
                self.indices.append((starts + np.arange(width)).ravel())
            if not block.on_steps:
                column += width

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Each block's (n, P) entries, to be read only."""
        return [vector[i].reshape(s) for i, s in zip(self.indices, self.shapes, strict=True)]

    def join(self, values: Sequence[np.ndarray | float]) -> np.ndarray:
        """One vector from values that broadcast to each block's shape, with zero elsewhere."""
        vector = np.zeros(self.size)
        for index, shape, value in zip(self.indices, self.shapes, values, strict=True):
            if isinstance(index, slice):
                vector[index].reshape(shape)[:] = value
            else:
                vector[index.reshape(shape)] = value
        return vector


def _gain(blocks: Sequence[Block], length: int, size: int) -> np.ndarray | None:
    if all(block.matrix is None for block in blocks):
        return None
    stacks = [_from_time_zero(block, length, size) for block in blocks]
    if len(stacks) == 1:
        return np.require(stacks[0], float, ["C", "W"])
    count = max(map(len, stacks))
    return np.concatenate([extended(stack, count) for stack in stacks], axis=1)


def _from_time_zero(block: Block, length: int, size: int) -> np.ndarray:
    if block.matrix is None:
        return np.eye(size)[None]
    if len(block.matrix) in (1, length) and block.matrix.shape[2] == size:
        return block.matrix
    stack = np.zeros((length, block.width(size), size))
    stack[block.rows, :, : block.matrix.shape[2]] = block.matrix
    return stack


def _basis(blocks: Sequence[Block], length: int, size: int) -> np.ndarray | None:
    if not blocks:
        return None
    # The stack reaches the last time at which the basis changes.
    count = 1
    for block in blocks:
        assert block.matrix is not None
        rows = range(length)[block.rows]
        reach = rows.start + len(block.matrix) if rows.stop == length else rows.stop + 1
        count = max(count, reach)
    stack = np.tile(np.eye(size), (count, 1, 1))
    for block in blocks:
        stack[block.rows, block.first_step : block.first_step + block.width(size)] = block.matrix
    return stack
