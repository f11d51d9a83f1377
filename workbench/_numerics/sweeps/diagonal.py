"""The sweeps for components that do not interact: a scalar information filter for each.

For positive weights they subtract nothing, so any range of them keeps its digits. They take pins
on steps, but not on states. `transition` is (1, N, K) here. With S the information that times n
and later hold on x_n, and W the weight of its step, the four rows of `store` are

    1 / (S + W),    D W / (S + W),    D S / (S + W) or at a pin S,    and scratch.
"""

import numpy as np

from workbench._numerics.sweeps.layout import Layout, System, Vector, gather, spread
from workbench._support.checks import Shape

FIXED_SIZE = 0  # 1 in the code for a scalar state, whose recurrences then stay in registers


def store_size(layout: Layout, shape: Shape) -> int:
    return 4 * shape[0] * shape[1]


def log_determinant(layout: Layout, shape: Shape, store: np.ndarray) -> float:
    inverses = store[: shape[0] * shape[1]]
    return -float(np.log(inverses, where=inverses > 0, out=np.zeros(len(inverses))).sum())


def factor(system: System, weights: Vector, _f: Vector, _o: Vector, _m: Vector) -> float:
    table, matrices, transition, store, length = system
    size = FIXED_SIZE or transition.shape[2]
    count = length * size
    inverse, link, lean, later = store, store[count:], store[2 * count :], store[3 * count :]
    carried, linked = transition.ravel(), weights[count:]
    measured = weights if len(weights) == 2 * count else inverse
    if len(weights) > 2 * count:
        gather(table, matrices, length, size, 0, weights, measured)
    for i in range(count - size, count):
        later[i] = 0.0
    passed, definite, finite = 0.0, True, True
    for back in range(count):
        i = np.uint64(count - 1 - back)  # type: ignore[assignment]  # unsigned: no check for negative indices
        information = measured[i] + (passed if FIXED_SIZE else later[i])
        pivot = information + linked[i]
        if 0 < pivot < np.inf:
            reciprocal = 1 / pivot
            inverse[i], link[i] = reciprocal, carried[i] * linked[i] * reciprocal
            lean[i] = carried[i] * information * reciprocal
            passed = (carried[i] * carried[i] * linked[i] * information) * reciprocal
        else:
            definite &= pivot > 0
            inverse[i], link[i], lean[i] = 0.0, carried[i], information if pivot > 0 else 0.0
            passed = carried[i] * carried[i] * information
            finite &= information < 1e290
        if not FIXED_SIZE and back < count - size:
            later[i - np.uint64(size)] = passed
    return np.nan if not finite else 1.0 if definite else -1.0


def solve(
    system: System, weights: Vector, forces: Vector, out: Vector, multipliers: Vector
) -> float:
    table, matrices, transition, store, length = system
    size = FIXED_SIZE or transition.shape[2]
    count, shift = length * size, np.uint64(size)
    inverse, link, lean, pull = store, store[count:], store[2 * count :], store[3 * count :]
    carried, linked, pushed, steps = (
        transition.ravel(),
        weights[count:],
        forces[count:],
        out[count:],
    )
    measured = forces if len(forces) == 2 * count else out
    if len(forces) > 2 * count:
        gather(table, matrices, length, size, 0, forces, measured)
    for i in range(count - size, count):
        pull[i] = 0.0
    passed = 0.0
    for back in range(count):
        i = np.uint64(count - 1 - back)  # type: ignore[assignment]
        resisted = pushed[i] * lean[i] * (carried[i] if linked[i] == np.inf else 1.0)
        if FIXED_SIZE:
            pull[i] = measured[i] + passed
            passed = link[i] * passed + (link[i] * measured[i] - resisted)
        else:
            pull[i] += measured[i]
            if back < count - size:
                pull[i - shift] = link[i] * pull[i] - resisted
    state = 0.0
    for i in range(count):
        before = state if FIXED_SIZE else out[np.uint64(i) - shift] if i >= size else 0.0
        pinned = linked[i] == np.inf
        free = pushed[i] if pinned else inverse[i] * (pull[i] + pushed[i])
        steps[i] = free if pinned else free - lean[i] * before
        out[i] = state = link[i] * before + free
    spread(table, matrices, length, size, 1, out)
    for i in range(len(multipliers)):
        multipliers[i] = weights[i] * out[i] - forces[i]
    for i in range(count if len(multipliers) else 0):
        if linked[i] == np.inf:
            multipliers[count + i] = pull[i] - lean[i] * out[i]
    return 0.0


def variances(system: System, _w: Vector, _f: Vector, out: Vector, _m: Vector) -> float:
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    count = length * size
    inverse, link, lean, steps = store, store[count:], store[2 * count :], out[count:]
    for i in range(count):
        before = out[np.uint64(i - size)] if i >= size else 0.0
        out[i] = inverse[i] + link[i] ** 2 * before
        steps[i] = inverse[i] + lean[i] ** 2 * before if inverse[i] else 0.0
    spread(table, matrices, length, size, 1, out)
    return 0.0
