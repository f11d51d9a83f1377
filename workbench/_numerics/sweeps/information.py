"""The sweeps for components that interact: a backward information filter (Riccati's recursion).

The K entries of each step are eliminated one at a time, so their weights may be anything from
zero to infinite. But the information S is a sum of squares, in which a heavy weight can drown a
light one; `factor` measures that, and returns the least share of a pivot that is not cancellation.

For entry k of step n, with weight W, store[n, k] holds row k of S over the pivot S_kk + W (or at
a pin the row itself), and then 1 / pivot, W / pivot, and scratch. Where the step has a matrix,
all this is in the coordinates that the matrix gives.
"""

import numpy as np

from workbench._numerics.compiled import (
    inner_inlined,
    on_stack,
    zeroed,
)
from workbench._numerics.sweeps.layout import (
    COUNT,
    FIRST,
    INVERSE,
    MATRIX,
    ON_STEPS,
    START,
    STRIDE,
    WIDTH,
    Layout,
    System,
    Vector,
    coefficient,
    gather,
    spread,
)
from workbench._numerics.sweeps.products import (
    add_gram,
    carry_noise,
    congruence,
    small_congruence,
    times,
)
from workbench._support.checks import Shape

FIXED_SIZE = 0  # K in the code for a small state, whose loops then unroll
LARGEST_FIXED_SIZE = 4


def store_size(layout: Layout, shape: Shape) -> int:
    return shape[0] * shape[1] * (shape[1] + 3)


def log_determinant(layout: Layout, shape: Shape, store: np.ndarray) -> float:
    size = shape[1]
    inverses = store[size :: size + 3]
    total = -float(np.log(inverses[inverses > 0]).sum())
    for row in layout.table[layout.table[:, INVERSE] >= 0]:
        matrices = layout.matrices[row[MATRIX] : row[INVERSE]].reshape(-1, size, size)
        total += 2 * row[COUNT] * float(np.linalg.slogdet(matrices)[1].mean())
    return total


@inner_inlined
def _step_block(table: np.ndarray, length: int, size: int, n: int) -> tuple[int, int, int]:
    """Where step n's entries lie, and where its matrix and that one's inverse do, or -1."""
    for b in range(len(table)):
        row = n - table[b, FIRST]
        if table[b, INVERSE] >= 0 and 0 <= row < table[b, COUNT]:
            shift = row * table[b, STRIDE]
            return table[b, START] + row * size, table[b, MATRIX] + shift, table[b, INVERSE] + shift
    return (length + n) * size, -1, -1


def factor(system: System, weights: Vector, _f: Vector, _o: Vector, _m: Vector) -> float:
    table, matrices, transition, store, length = system
    size = FIXED_SIZE or transition.shape[2]
    kept, carried = store.reshape(length, size, size + 3), transition.ravel()
    stride = size * size if len(transition) > 1 else 0
    if FIXED_SIZE:
        square, work = zeroed(on_stack(16), (size, size)), zeroed(on_stack(16), (size, size))
        noise, line = zeroed(on_stack(4), size), zeroed(on_stack(4), size)
    else:
        square, work = np.zeros((size, size)), np.zeros((size, size))
        noise, line = np.zeros(size), np.zeros(size)
    # The last sum over a block with a constant matrix, which serves while its weights repeat.
    grams = np.empty((0 if FIXED_SIZE else len(table), size, size))
    least, total = 1.0, 0.0
    for back in range(length):
        n = length - 1 - back
        for k in range(size):
            square[k, k] += weights[np.uint64(n * size + k)]
        for b in range(len(table)):
            row, width = n - table[b, FIRST], table[b, WIDTH]
            beyond = table[b, START] >= 2 * length * size and not table[b, ON_STEPS]
            if not (beyond and 0 <= row < table[b, COUNT]):
                continue
            first = table[b, START] + row * width
            if not FIXED_SIZE:
                add_gram(table, matrices, b, row, weights, grams[b], square)
                continue
            for p in range(width):
                for k in range(size):
                    line[k] = coefficient(table, matrices, b, row, p, k, size)
                for k in range(size):
                    for j in range(size):
                        square[k, j] += weights[np.uint64(first + p)] * (line[k] * line[j])
        for k in range(size):
            noise[k] = max(noise[k], abs(square[k, k]))
        first, mix, unmix = (length + n) * size, -1, -1
        if not FIXED_SIZE:
            first, mix, unmix = _step_block(table, length, size, n)
            if mix >= 0:
                congruence(matrices, unmix, False, square, work)
                carry_noise(matrices, unmix, noise, line, size)
        for k in range(size):
            weight = weights[np.uint64(first + k)]
            for j in range(size):
                line[j] = square[k, j]
            if weight == np.inf:
                for j in range(size):
                    kept[n, k, j] = line[j]
                kept[n, k, size] = 0.0
                total += line[k]
                continue
            pivot = line[k] + weight
            if not pivot > 0:
                return np.nan
            reciprocal = 1 / pivot
            keep = weight * reciprocal
            least = min(least, pivot / max(noise[k], pivot))
            for i in range(size):
                share = line[i] * reciprocal
                kept[n, k, i] = share
                for j in range(size):
                    square[i, j] -= share * line[j]
            for j in range(size):
                square[k, j] = square[j, k] = line[j] * keep
            kept[n, k, size], kept[n, k, size + 1] = reciprocal, keep
            noise[k] = max(noise[k] * keep * keep, abs(square[k, k]))
            total += pivot
        if not FIXED_SIZE and mix >= 0:
            congruence(matrices, mix, False, square, work)
            carry_noise(matrices, mix, noise, line, size)
        if FIXED_SIZE:
            small_congruence(carried, n * stride, square, work, size)
        else:
            congruence(carried, n * stride, False, square, work)
        carry_noise(carried, n * stride, noise, line, size)
    return least if total < 1e290 else np.nan


def solve(
    system: System, weights: Vector, forces: Vector, out: Vector, multipliers: Vector
) -> float:
    table, matrices, transition, store, length = system
    size = FIXED_SIZE or transition.shape[2]
    kept, carried = store.reshape(length, size, size + 3), transition.ravel()
    stride = size * size if len(transition) > 1 else 0
    if FIXED_SIZE:
        vector, work = zeroed(on_stack(4), size), zeroed(on_stack(4), size)
        step = zeroed(on_stack(4), size)
    else:
        vector, work, step = np.zeros(size), np.zeros(size), np.zeros(size)
    gather(table, matrices, length, size, 0, forces, out)
    for back in range(length):
        n = length - 1 - back
        for k in range(size):
            vector[k] += out[np.uint64(n * size + k)]
        first, mix, unmix = (length + n) * size, -1, -1
        if not FIXED_SIZE:
            first, mix, unmix = _step_block(table, length, size, n)
            if mix >= 0:
                times(matrices, unmix, 1, size, vector, work, size)
        for k in range(size):
            own, push = vector[k], forces[np.uint64(first + k)]
            kept[n, k, size + 2] = own
            if kept[n, k, size]:
                for j in range(size):
                    vector[j] -= kept[n, k, j] * (own + push)
                vector[k] = kept[n, k, size + 1] * own - kept[n, k, k] * push
            elif push:
                for j in range(size):
                    vector[j] -= kept[n, k, j] * push
        if mix >= 0:
            times(matrices, mix, 1, size, vector, work, size)
        times(carried, n * stride, 1, size, vector, work, size)
    for k in range(size):
        vector[k] = 0.0
    for n in range(length):
        times(carried, n * stride, size, 1, vector, work, size)
        first, mix, unmix = (length + n) * size, -1, -1
        if not FIXED_SIZE:
            first, mix, unmix = _step_block(table, length, size, n)
            if mix >= 0:
                for k in range(size):
                    out[np.uint64(n * size + k)] = vector[k]
                times(matrices, mix, size, 1, vector, work, size)
        for back in range(size):
            k = size - 1 - back
            push, reciprocal = forces[np.uint64(first + k)], kept[n, k, size]
            felt = 0.0
            for j in range(size if reciprocal or len(multipliers) else 0):
                felt += kept[n, k, j] * vector[j]
            step[k] = reciprocal * (kept[n, k, size + 2] + push) - felt if reciprocal else push
            vector[k] += step[k]
            if len(multipliers) and not reciprocal:
                multipliers[first + k] = kept[n, k, size + 2] - felt - kept[n, k, k] * push
        if mix >= 0:
            for k in range(size):
                out[np.uint64(first + k)] = step[k]
            times(matrices, unmix, size, 1, step, work, size)
            for k in range(size):
                vector[k] = out[np.uint64(n * size + k)] + step[k]
        for k in range(size):
            out[np.uint64(n * size + k)] = vector[k]
            out[np.uint64((length + n) * size + k)] = step[k]
    spread(table, matrices, length, size, 1, out)
    for i in range(len(multipliers)):
        if weights[i] < np.inf:
            multipliers[i] = weights[i] * out[i] - forces[i]
    return 0.0


def variances(system: System, _w: Vector, _f: Vector, out: Vector, _m: Vector) -> float:
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    kept, carried = store.reshape(length, size, size + 3), transition.ravel()
    stride = size * size if len(transition) > 1 else 0
    square, work = np.zeros((size, size)), np.empty((size, size))
    row, line = np.empty(size), np.empty(size)
    for n in range(length):
        congruence(carried, n * stride, True, square, work)
        first, mix, unmix = _step_block(table, length, size, n)
        if mix >= 0:
            congruence(matrices, mix, True, square, work)
        for back in range(size):
            k = np.uint64(size - 1 - back)
            own, keep, share = kept[n, k, size], kept[n, k, size + 1], kept[n, k, k]
            if not own:
                continue
            # The other components' part in this step, whose covariance with each is `line`.
            for j in range(size):
                row[j], line[j] = kept[n, k, j], 0.0
            row[k], others = 0.0, 0.0
            for i in range(size):
                for j in range(size):
                    line[j] += row[i] * square[i, j]
            for j in range(size):
                others += row[j] * line[j]
            before, joint = square[k, k], line[k]
            if first < len(out):
                moved = others + share * (2 * joint + share * before)
                out[first + size - 1 - back] = own + max(moved, 0)
            for j in range(size):
                line[j] = keep * square[k, j] - line[j]
            for j in range(size):
                square[k, j] = square[j, k] = line[j]
            square[k, k] = own + max(others + keep * (keep * before - 2 * joint), 0)
        if mix >= 0:
            congruence(matrices, unmix, True, square, work)
        for k in range(size):
            out[n * size + k] = max(square[k, k], 0)
        for b in range(len(table) if len(out) > 2 * length * size else 0):
            at = n - table[b, FIRST]
            beyond = table[b, START] >= 2 * length * size and not table[b, ON_STEPS]
            for p in range(table[b, WIDTH] if beyond and 0 <= at < table[b, COUNT] else 0):
                for k in range(size):
                    row[k] = coefficient(table, matrices, b, at, p, k, size)
                total = 0.0
                for k in range(size):
                    for j in range(size if row[k] else 0):
                        total += row[k] * square[k, j] * row[j]
                out[table[b, START] + at * table[b, WIDTH] + p] = max(total, 0)
    return 0.0
