"""The sweeps for components that interact: a backward information filter (Riccati's recursion).

The K entries of each step are eliminated one at a time, so their weights may be anything from
zero to infinite. But the information S is a sum of squares, in which a heavy weight can drown a
light one; `factor` measures that, and returns the least share of a pivot that is not cancellation.

For entry k of step n, with weight W, store[n, k] holds row k of S over the pivot S_kk + W (or at
a pin the row itself), and then 1 / pivot, W / pivot, and scratch. Where the step has a matrix,
all this is in the coordinates that the matrix gives.
"""

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined, on_stack, zeroed
from workbench._numerics.sweeps.lanes import add_multiple, add_outer, combine, dot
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
    MIRROR,
    add_gram,
    congruence,
    new_patterns,
    settled,
    small_congruence,
    small_times,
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
    for row in layout.table[layout.table[:, INVERSE] > layout.table[:, MATRIX]]:
        matrices = layout.matrices[row[MATRIX] : row[INVERSE]].reshape(-1, size, size)
        total += 2 * row[COUNT] * float(np.linalg.slogdet(matrices)[1].mean())
    return total


@inner_inlined
def _step_block(
    table: np.ndarray, length: int, size: int, n: int, patterns: np.ndarray
) -> tuple[int, int, int]:
    """Where step n's entries lie, and where its matrix and that one's inverse do, or -1.

    If they are one and the same reflection, it marks their `patterns` so.
    """
    for b in range(len(table)):
        row = n - table[b, FIRST]
        if table[b, INVERSE] >= 0 and 0 <= row < table[b, COUNT]:
            shift = row * table[b, STRIDE]
            if table[b, INVERSE] == table[b, MATRIX]:
                patterns[1, 0] = patterns[2, 0] = table[b, MATRIX] + shift
                patterns[1, 1] = patterns[2, 1] = MIRROR
            return table[b, START] + row * size, table[b, MATRIX] + shift, table[b, INVERSE] + shift
    return (length + n) * size, -1, -1


@inner
def _repeats(table: np.ndarray, weights: np.ndarray, n: int) -> bool:
    """Whether times n and n + 1 have the same blocks, matrices and weights."""
    for b in range(len(table)):
        row, width = n - table[b, FIRST], table[b, WIDTH]
        if row == -1 or row == table[b, COUNT] - 1 or table[b, STRIDE]:
            return False
        first = table[b, START] + row * width
        for i in range(first, first + width if 0 <= row < table[b, COUNT] else first):
            if weights[i] != weights[i + width]:
                return False
    return True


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
        noise, line, patterns = np.zeros(size), np.zeros(size), new_patterns(size)
        grams, steady = np.zeros((len(table) + 1, size, size)), False
    least, total = 1.0, 0.0
    for back in range(length):
        n = np.uint64(length - 1 - back)
        time, first, mix, unmix = length - 1 - back, (2 * length - 1 - back) * size, -1, -1
        if not FIXED_SIZE:
            # While nothing varies the filter reaches a steady state, which needs only copying.
            repeats = not stride and _repeats(table, weights, time)
            steady = repeats and (steady or settled(square, grams[-1]))
            if steady:
                for k in range(size):
                    for j in range(size + 2):
                        kept[n, k, j] = kept[n + np.uint64(1), k, j]
                continue
            grams[-1, 0, 0] = grams[-1, 0, 0] if repeats else np.nan
            first, mix, unmix = _step_block(table, length, size, time, patterns)
        for k in range(size):
            if FIXED_SIZE or weights[np.uint64(time * size + k)]:
                square[k, k] += weights[np.uint64(time * size + k)]
        for b in range(len(table)):
            row, width = time - table[b, FIRST], table[b, WIDTH]
            beyond = table[b, START] >= 2 * length * size and not table[b, ON_STEPS]
            if not (beyond and 0 <= row < table[b, COUNT]):
                continue
            if not FIXED_SIZE:
                add_gram(table, matrices, b, row, weights, grams[b], square)
                continue
            for p in range(width):
                weight = weights[np.uint64(table[b, START] + row * width + p)]
                for k in range(size):
                    line[k] = coefficient(table, matrices, b, row, p, k, size)
                add_outer(square, line, (0, weight, -1, 0.0), size, FIXED_SIZE)
        for k in range(size):
            noise[k] = max(noise[k], abs(square[k, k]))
        if not FIXED_SIZE and mix >= 0:
            congruence(matrices, unmix, patterns[2], False, square, work, noise)
        for k in range(size):
            weight, own = weights[np.uint64(first + k)], square[k, k]
            combine(line, square, (0, k * size, 1.0, False, -1, 0.0), size, FIXED_SIZE)
            pinned = weight == np.inf
            pivot = own if pinned else own + weight
            reciprocal = 1.0 if pinned else 1 / pivot
            keep, total = weight * reciprocal, total + pivot
            place = (time * size + k) * (size + 3)
            combine(store, line, (place, 0, reciprocal, False, -1, 0.0), size, FIXED_SIZE)
            kept[n, k, size], kept[n, k, size + 1] = (0.0, 1.0) if pinned else (reciprocal, keep)
            if pinned:
                continue
            if not pivot > least * noise[k]:
                if not pivot > 0:
                    return np.nan
                least = pivot / noise[k]
            add_outer(square, line, (0, -reciprocal, k, keep), size, FIXED_SIZE)
            combine(square, line, (k * size, 0, keep, False, -1, 0.0), size, FIXED_SIZE)
            noise[k] = max(noise[k] * keep * keep, abs(own * keep))
        if FIXED_SIZE:
            small_congruence(carried, time * stride, square, work, noise, size)
        else:
            if mix >= 0:
                congruence(matrices, mix, patterns[1], False, square, work, noise)
            congruence(carried, time * stride, patterns[0], False, square, work, noise)
    return least if total < 1e290 else np.nan


def solve(
    system: System, weights: Vector, forces: Vector, out: Vector, multipliers: Vector
) -> float:
    table, matrices, transition, store, length = system
    size = FIXED_SIZE or transition.shape[2]
    kept, carried = store.reshape(length, size, size + 3), transition.ravel()
    stride, wanted = size * size if len(transition) > 1 else 0, len(multipliers) > 0
    if FIXED_SIZE:
        vector, work = zeroed(on_stack(4), size), zeroed(on_stack(4), size)
        step = zeroed(on_stack(4), size)
    else:
        vector, work, step = np.zeros(size), np.zeros(size), np.zeros(size)
        patterns = new_patterns(size)
    gather(table, matrices, length, size, 0, forces, out)
    for back in range(length):
        time, n = length - 1 - back, np.uint64(length - 1 - back)
        for k in range(size):
            vector[k] += out[np.uint64(time * size + k)]
        first, mix, unmix = (length + time) * size, -1, -1
        if not FIXED_SIZE:
            first, mix, unmix = _step_block(table, length, size, time, patterns)
            if mix >= 0:
                times(matrices, unmix, patterns[2], True, vector, work)
        for k in range(size):
            own, push = vector[k], forces[np.uint64(first + k)]
            free, place = kept[n, k, size] != 0, (time * size + k) * (size + 3)
            kept[n, k, size + 2] = own
            if free or push:
                left = kept[n, k, size + 1] * own - kept[n, k, k] * push
                given = 0, place, -own - push if free else -push, True, k, left
                combine(vector, store, given, size, FIXED_SIZE)
        if FIXED_SIZE:
            small_times(carried, time * stride, True, vector, work, size)
        else:
            if mix >= 0:
                times(matrices, mix, patterns[1], True, vector, work)
            times(carried, time * stride, patterns[0], True, vector, work)
    for k in range(size):
        vector[k] = 0.0
    for n in range(length):  # type: ignore[assignment]
        first, mix, unmix = (length + n) * size, -1, -1
        if FIXED_SIZE:
            small_times(carried, n * stride, False, vector, work, size)
        else:
            times(carried, n * stride, patterns[0], False, vector, work)
            first, mix, unmix = _step_block(table, length, size, n, patterns)
            if mix >= 0:
                for k in range(size):
                    out[np.uint64(n * size + k)] = vector[k]
                times(matrices, mix, patterns[1], False, vector, work)
            # The sums that do not wait for this time's steps run side by side.
            for k in range(size):
                needed = wanted or kept[n, k, size] != 0
                work[k] = dot(store, (n * size + k) * (size + 3), vector) if needed else 0.0
        for back in range(size):
            k = np.uint64(size - 1 - back)  # type: ignore[assignment]
            push, reciprocal = forces[np.uint64(first) + k], kept[n, k, size]
            felt, own = 0.0, kept[n, k, size + 2]
            if reciprocal or wanted:
                if FIXED_SIZE:
                    for j in range(size):
                        felt += kept[n, k, j] * vector[j]
                else:
                    felt = work[k]
                    for later in range(back):
                        other = np.uint64(size - 1 - later)
                        felt += kept[n, k, other] * step[other]
            step[k] = reciprocal * (own + push) - felt if reciprocal else push
            vector[k] += step[k]
            if wanted and not reciprocal:
                multipliers[np.uint64(first) + k] = own - felt - kept[n, k, k] * push
        if not FIXED_SIZE and mix >= 0:
            for k in range(size):
                out[np.uint64(first + k)] = step[k]
            times(matrices, unmix, patterns[2], False, step, work)
            for k in range(size):
                vector[k] = out[np.uint64(n * size + k)] + step[k]
        for k in range(size):
            out[np.uint64(n * size + k)] = vector[k]
            out[np.uint64((length + n) * size + k)] = step[k]
    spread(table, matrices, length, size, 1, out)
    for i in range(len(multipliers)):
        pull = weights[i] * out[i] - forces[i]
        multipliers[i] = pull if weights[i] < np.inf else multipliers[i]
    return 0.0


def variances(system: System, _w: Vector, _f: Vector, out: Vector, _m: Vector) -> float:
    """Returns the least share of a state's variance that is not cancellation."""
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    kept, carried = store.reshape(length, size, size + 3), transition.ravel()
    stride, beyond = size * size if len(transition) > 1 else 0, len(out) > 2 * length * size
    square, work, last = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    row, line, noise, patterns = np.zeros(size), np.zeros(size), np.zeros(size), new_patterns(size)
    least, steady, last_mix = 1.0, False, -1
    for n in range(length):
        first, mix, unmix = _step_block(table, length, size, n, patterns)
        repeats, last_mix = n > 0 and not (stride or beyond) and mix == last_mix, mix
        for k in range(size):
            for j in range(size + 2 if repeats else 0):
                repeats &= kept[n, k, j] == kept[n - 1, k, j]
        steady = repeats and (steady or settled(square, last))
        if steady:
            for i in range(n * size, (n + 1) * size):
                out[i], out[length * size + i] = out[i - size], out[(length - 1) * size + i]
            continue
        last[0, 0] = last[0, 0] if repeats else np.nan
        congruence(carried, n * stride, patterns[0], True, square, work, noise)
        if mix >= 0:
            congruence(matrices, mix, patterns[1], True, square, work, noise)
        for back in range(size):
            k = np.uint64(size - 1 - back)  # type: ignore[assignment]
            own, keep, share = kept[n, k, size], kept[n, k, size + 1], kept[n, k, k]
            if not own:
                continue
            # The other components' part in this step, whose covariance with each is `line`.
            for j in range(size):
                row[j], line[j] = kept[n, k, j], 0.0
            row[k], terms = 0.0, keep * keep * noise[k]
            for i in range(size):
                add_multiple(line, 0, square, i * size, row[i], size)
                terms = max(terms, row[i] * row[i] * noise[i])
            others, before, joint = dot(row, 0, line), square[k, k], line[k]
            if first < len(out):
                moved = others + share * (2 * joint + share * before)
                out[first + size - 1 - back] = own + max(moved, 0.0)
            for j in range(size):
                square[k, j] = square[j, k] = keep * square[k, j] - line[j]
            square[k, k] = own + max(others + keep * (keep * before - 2 * joint), 0.0)
            noise[k] = max(terms, square[k, k])
        if mix >= 0:
            congruence(matrices, unmix, patterns[2], True, square, work, noise)
        for k in range(size):
            out[n * size + k] = variance = max(square[k, k], 0.0)
            if variance < least * noise[k]:
                least = variance / noise[k]
            noise[k] = max(noise[k], variance)
        for b in range(len(table) if beyond else 0):
            at = n - table[b, FIRST]
            apart = table[b, START] >= 2 * length * size and not table[b, ON_STEPS]
            for p in range(table[b, WIDTH] if apart and 0 <= at < table[b, COUNT] else 0):
                for k in range(size):
                    row[k] = coefficient(table, matrices, b, at, p, k, size)
                total = 0.0
                for k in range(size):
                    total += row[k] * dot(square.ravel(), k * size, row) if row[k] else 0.0
                out[table[b, START] + at * table[b, WIDTH] + p] = max(total, 0.0)
    return least
