"""Two checks on a solver's result that owe nothing to the way in which it was found."""

import numpy as np

from workbench._numerics.compiled import inner, kernel
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps import diagonal
from workbench._numerics.sweeps.layout import add_products, gather, spread

ROUNDING = 1e-13  # of an entry, beside the size of the states that make it up
PIN_ROUNDING = 1e-11  # wider, as a pin that others imply gathers the rounding of them all
BALANCED = 1e-6  # an `imbalance` above this means that the smoother has lost its digits
CONTRADICTION = (
    "No path was found that meets all the pins and zero variances. Either they contradict each "
    "other, or they force an unstable recursion over many times, which fis may treat."
)


def entries(smoother: Smoother, states: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """(2, M): every entry of every block at these states, and the size of the terms in each."""
    table, matrices, transition, _, length = smoother.system
    out = np.empty((2, smoother.layout.size)) if out is None else out
    _entries(table, matrices, transition, smoother.sweeps is diagonal, states.ravel(), length, out)
    return out


def imbalance(smoother: Smoother, multipliers: np.ndarray, forces: np.ndarray) -> float:
    """The net force that the multipliers put on the states, over the size of its terms.

    It is zero to rounding if they came from a sound solve for these `forces`.
    """
    table, matrices, transition, _, length = smoother.system
    is_diagonal = smoother.sweeps is diagonal
    return _imbalance(
        table, matrices, transition, is_diagonal, length, smoother.weights, multipliers, forces
    )


@kernel
def agree(tracked: np.ndarray, located: np.ndarray) -> bool:
    """Where `tracked` is further than rounding from the `entries` of the states, take those.
    Returns whether it was nowhere."""
    actual, sizes, apart = located[0], located[1], 0
    for i in range(len(tracked)):
        near = abs(tracked[i] - actual[i]) <= ROUNDING * sizes[i]
        tracked[i] = tracked[i] if near else actual[i]
        apart += not near
    return apart == 0


@kernel
def is_lost(moves: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether every move is well within the rounding of its entry."""
    felt = 0
    for i in range(len(moves)):
        felt += not abs(moves[i]) <= 0.1 * ROUNDING * sizes[i]
    return felt == 0


@kernel
def _entries(
    table: np.ndarray,
    matrices: np.ndarray,
    transition: np.ndarray,
    is_diagonal: bool,
    states: np.ndarray,
    length: int,
    out: np.ndarray,
) -> None:
    size, count = transition.shape[2], len(states)
    values, sizes = out[0], out[1]
    for i in range(count):
        values[i] = values[count + i] = states[i]
    largest = _largest(states, 0, 1)
    # Rounding is handed on in time, so a state's size is the largest so far. The small shares of
    # other sizes are for a state that is zero.
    so_far = (1e-7 if size > 1 else 1e-15) * largest
    for i in range(count):
        own = abs(states[i])
        so_far = own if own > so_far else so_far
        before = sizes[np.uint64(i - size)] if size > 1 and i >= size else 0.0
        own = max(own, before, 1e-8 * so_far) if size > 1 else so_far
        sizes[i] = sizes[np.uint64(count + i)] = own
    steps, step_sizes = values[count + size :], sizes[count + size :]
    if is_diagonal:
        carried = transition.ravel()[size:]
        for i in range(count - size):
            steps[i] -= carried[i] * states[i]
            step_sizes[i] += abs(carried[i]) * sizes[i]
    else:
        stride = size * size * (len(transition) > 1)
        links, strides = transition.ravel()[stride:], (stride, size, 1)
        add_products(links, strides, (length - 1, size, size), -1.0, states, steps)
        add_products(links, strides, (length - 1, size, size), 0.0, sizes, step_sizes)
    for row in range(2):
        spread(table, _absolute(matrices) if row else matrices, length, size, 2, out[row])


@inner
def _largest(values: np.ndarray, first: int, stride: int) -> float:
    """The largest size among every `stride`-th value; NaN counts as the largest of all."""
    bits, most = values.view(np.int64), 0  # sizes order as their bits do, and those vectorise
    if stride == 1:
        for i in range(len(bits)):
            most = max(most, bits[i] & 0x7FFFFFFFFFFFFFFF)
    for i in range(first, len(bits) if stride > 1 else 0, stride):
        most = max(most, bits[i] & 0x7FFFFFFFFFFFFFFF)
    return np.int64(most).view(np.float64)  # type: ignore[return-value]


@kernel
def _absolute(values: np.ndarray) -> np.ndarray:
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = abs(values[i])
    return out


@kernel
def _imbalance(
    table: np.ndarray,
    matrices: np.ndarray,
    transition: np.ndarray,
    is_diagonal: bool,
    length: int,
    weights: np.ndarray,
    multipliers: np.ndarray,
    forces: np.ndarray,
) -> float:
    size = transition.shape[2]
    count, terms = length * size, np.empty(len(forces))
    for i in range(len(forces)):
        terms[i] = abs(multipliers[i]) + (abs(forces[i]) if weights[i] < np.inf else 0.0)
    net, pushed, largest = np.empty(count), np.empty(count), np.zeros((2, size))
    for bulk in range(2):
        mix, values = (_absolute(matrices), terms) if bulk else (matrices, multipliers)
        for side in range(2):
            gather(table, mix, length, size, side, values, pushed if side else net)
        sign, later = 1.0 if bulk else -1.0, pushed[size:]
        for i in range(count):
            net[i] += pushed[i]
        links = _absolute(transition.ravel()) if bulk else transition.ravel()
        if is_diagonal:
            links = links[size:]
            for i in range(count - size):
                net[i] += sign * links[i] * later[i]
        else:
            stride = size * size * (len(transition) > 1)
            shape = length - 1, size, size
            add_products(links[stride:], (stride, 1, size), shape, sign, later, net)
        for k in range(size):
            largest[bulk, k] = _largest(net, k, size)
    # A component that bears next to no force still picks up the rounding of the others.
    ratio, floor = 0.0, 1e-6 * _largest(largest[1], 0, 1) + 1e-300
    for k in range(size):
        ratio = max(ratio, largest[0, k] / (largest[1, k] + floor))
    return ratio if floor < np.inf else np.inf
