"""Two checks on a solver's result that owe nothing to the way in which it was found."""

import numpy as np

from workbench._numerics.compiled import kernel
from workbench._numerics.smoother import Smoother
from workbench._numerics.sweeps import diagonal
from workbench._numerics.sweeps.layout import gather, spread

ROUNDING = 1e-13  # of an entry, beside the size of the states that make it up
PIN_ROUNDING = 1e-11  # wider, as a pin that others imply gathers the rounding of them all
BALANCED = 1e-6  # an `imbalance` above this means that the smoother has lost its digits
CONTRADICTION = "No path meets all the pins, bounds and zero variances: they contradict each other."


def entries(smoother: Smoother, states: np.ndarray) -> np.ndarray:
    """(2, M): every entry of every block at these states, and the size of the terms in each."""
    table, matrices, transition, _, length = smoother.system
    out = np.empty((2, smoother.layout.size))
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
    values, sizes, largest = out[0], out[1], 0.0
    for i in range(count):
        values[i] = values[count + i] = states[i]
        largest = max(largest, abs(states[i]))
    # Rounding is handed on in time, so a state's size is the largest so far. The small shares of
    # other sizes are for a state that is zero.
    so_far = 1e-7 * largest
    for n in range(length):
        for k in range(size):
            i = np.uint64(n * size + k)
            so_far = max(so_far, abs(states[i]))
            before = sizes[i - np.uint64(size)] if n else 0.0
            sizes[i] = sizes[np.uint64(count) + i] = max(abs(states[i]), before, 1e-8 * so_far)
    steps, step_sizes = values[count + size :], sizes[count + size :]
    if is_diagonal:
        carried = transition.ravel()[size:]
        for i in range(count - size):
            steps[i] -= carried[i] * states[i]
            step_sizes[i] += abs(carried[i]) * sizes[i]
    for n in range(0 if is_diagonal else length - 1):
        time = min(n + 1, len(transition) - 1)
        for k in range(size):
            total = bulk = 0.0
            for j in range(size):
                total += transition[time, k, j] * states[np.uint64(n * size + j)]
                bulk += abs(transition[time, k, j]) * sizes[np.uint64(n * size + j)]
            steps[np.uint64(n * size + k)] -= total
            step_sizes[np.uint64(n * size + k)] += bulk
    for row in range(2):
        spread(table, _absolute(matrices) if row else matrices, length, size, 2, out[row])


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
        for k in range(size):
            worst = total = 0.0
            for n in range(length):
                i = np.uint64(n * size + k)
                force, time = net[i] + pushed[i], min(n + 1, len(transition) - 1)
                for j in range(0 if n == length - 1 else 1 if is_diagonal else size):
                    link = transition[0, n + 1, k] if is_diagonal else transition[time, j, k]
                    later = pushed[np.uint64((n + 1) * size + (k if is_diagonal else j))]
                    force += (abs(link) if bulk else -link) * later
                worst = max(worst, abs(force))
                total += force
            largest[bulk, k] = worst if total == total else np.inf
    ratio = 0.0
    for k in range(size):
        if largest[0, k]:
            ratio = max(ratio, largest[0, k] / largest[1, k] if largest[1, k] < np.inf else np.inf)
    return ratio
