"""The sweeps for any weights at all: a square-root information filter, which squares nothing.

Each entry of a block is a weighted row in (x_(n-1), w_n), with a slot of its own; the last K slots
carry what later times say. At each time the rows on x_n are reduced to K. Those are rewritten in
x_(n-1) and w_n and joined by the step's rows, and w_n is eliminated.
"""

import math

import numpy as np

from workbench._numerics.compiled import (
    inner,
    inner_inlined,
    kernel,
)
from workbench._numerics.sweeps.layout import (
    COUNT,
    FIRST,
    ON_STEPS,
    START,
    WIDTH,
    Layout,
    System,
    Vector,
    coefficient,
    spread,
)
from workbench._numerics.sweeps.reflections import (
    CANCELLED,
    COLUMN,
    LOG_SCALE,
    PIVOT_FIELDS,
    SLOT,
    WEIGHT,
    reduce,
    replay,
    rewind,
)
from workbench._support.checks import Shape

_NEARLY_A_PIN = 1e230


def store_size(layout: Layout, shape: Shape) -> int:
    length, size = shape
    slots = size + int(layout.table[:, WIDTH].sum())
    moving = size + int(layout.table[:, WIDTH] @ layout.table[:, ON_STEPS])
    a_time = slots + size * (2 * PIVOT_FIELDS + 2 * size + 3 * (slots + moving))
    return 1 + size + (length + 1) * a_time


def log_determinant(layout: Layout, shape: Shape, store: np.ndarray) -> float:
    return float(store[0])


def outgrown(system: System) -> bool:
    """Whether weights grew until they were taken for pins, and so a variance may be lost."""
    table, _, transition, store, length = system
    weights = _parts(table, store, length, transition.shape[2])[1][..., WEIGHT]
    return bool(((weights > _NEARLY_A_PIN) & (weights < np.inf)).any())


def hold_undetermined(system: System) -> None:
    """From now on, leave at rest the first state's components that the last factor left open."""
    table, _, transition, store, length = system
    size = transition.shape[2]
    pivots = _parts(table, store, length, size)[1][0, 1]
    store[1 : 1 + size] = 1
    store[1 + pivots[pivots[:, SLOT] >= 0, COLUMN].astype(int) - size] = 0


@kernel
def _parts(table: np.ndarray, store: np.ndarray, length: int, size: int) -> tuple[np.ndarray, ...]:
    """After the log-determinant and a mask of the components at rest: the weights of the rows left
    over, the pivots of both reductions, the triangle that gives each step, and the tape."""
    slots = size
    for b in range(len(table)):
        slots += table[b, WIDTH]
    first = 1 + size + (length + 1) * slots
    second = first + length * 2 * size * PIVOT_FIELDS
    third = second + length * size * 2 * size
    return (
        store[1 + size : first].reshape(length + 1, slots),
        store[first:second].reshape(length, 2, size, PIVOT_FIELDS),
        store[second:third].reshape(length, size, 2 * size),
        store[third : third + (len(store) - third) // 3 * 3].reshape(-1, 3),
    )


@inner
def _locate(table: np.ndarray, n: int, side: int, places: np.ndarray) -> int:
    """Write (slot, block, row, channel, place in the vector) for each entry of one side at time n,
    and return how many there are."""
    slot = found = 0
    for b in range(len(table)):
        row, width = n - table[b, FIRST], table[b, WIDTH]
        for p in range(width if table[b, ON_STEPS] == side and 0 <= row < table[b, COUNT] else 0):
            places[found, 0], places[found, 1], places[found, 2] = slot + p, b, row
            places[found, 3], places[found, 4] = p, table[b, START] + row * width + p
            found += 1
        slot += width
    return found


@inner_inlined
def _product(line: np.ndarray, matrix: np.ndarray, k: int) -> float:
    """(line @ matrix)[k], or zero if that is only rounding."""
    total = bulk = 0.0
    for j in range(len(matrix)):
        total += line[j] * matrix[j, k]
        bulk += abs(line[j] * matrix[j, k])
    return total if abs(total) > CANCELLED * bulk else 0.0


def factor(system: System, weights: Vector, _f: Vector, _o: Vector, _m: Vector) -> float:
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    left, pivots, triangles, tape = _parts(table, store, length, size)
    slots = left.shape[1]
    room, carried = np.zeros((2, slots, 2 * size)), np.zeros((size, 2 * size))
    rows = room[0]
    held, log_scales, places = np.zeros(slots), np.zeros(slots), np.empty((slots, 5), np.int64)
    cursor, total, definite = np.int64(0), 0.0, True
    for n in range(length - 1, -1, -1):
        for side in range(2):
            low = side * size
            for e in range(_locate(table, n, side, places)):
                slot, b, row, p, place = places[e]
                held[slot], log_scales[slot] = weights[place], 0.0
                for k in range(size):
                    rows[slot, k] = 0.0
                    rows[slot, low + k] = coefficient(table, matrices, b, row, p, k, size)
            triangle = triangles[n] if side else carried
            cursor = reduce(
                room, held, log_scales, low, low + size, triangle, pivots[n, side], tape, cursor
            )
            if side:
                break
            for slot in range(slots):
                left[n + 1, slot], held[slot] = held[slot], 0.0
            for j in range(size):
                slot = slots - size + j
                held[slot], log_scales[slot] = pivots[n, 0, j, WEIGHT], pivots[n, 0, j, LOG_SCALE]
                line, matrix = carried[j], transition[min(n, len(transition) - 1)]
                for k in range(size):
                    rows[slot, k] = _product(line, matrix, k) if n else 0.0
                    rows[slot, size + k] = line[k] if n or not store[1 + k] else 0.0
        for j in range(size):
            weight = pivots[n, 1, j, WEIGHT]
            definite &= weight > 0
            if weight > 0:
                total += pivots[n, 1, j, LOG_SCALE] if weight == np.inf else math.log(weight)
    for slot in range(slots):
        left[0, slot] = held[slot]
    implied = 0
    for weight in left.ravel():
        implied += weight == np.inf
    store[0] = total - implied * math.log(2 * math.pi)
    return 1.0 if definite else -1.0


def solve(
    system: System, weights: Vector, forces: Vector, out: Vector, multipliers: Vector
) -> float:
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    left, pivots, triangles, tape = _parts(table, store, length, size)
    slots = left.shape[1]
    targets, places = np.zeros(slots), np.empty((slots, 5), np.int64)
    residuals, aims = np.empty((length + 1, slots)), np.empty((length, size))
    # An entry of no weight has no target. Its force is `loose`, until the triangle holds it.
    loose, held, both = np.zeros(2 * size), np.zeros((length, size)), np.zeros(2 * size)
    for n in range(length - 1, -1, -1):
        matrix = transition[min(n, len(transition) - 1)]
        for side in range(2):
            for e in range(_locate(table, n, side, places)):
                slot, b, row, p, place = places[e]
                weight, force = weights[place], forces[place]
                targets[slot] = force if weight == np.inf else force / weight if weight else 0.0
                for k in range(size if force and not weight else 0):
                    loose[side * size + k] += force * coefficient(
                        table, matrices, b, row, p, k, size
                    )
            replay(pivots[n, side], tape, targets, aims[n])
            if side:
                break
            for slot in range(slots):
                residuals[n + 1, slot] = targets[slot]
            for k in range(size):
                targets[slots - size + k], loose[size + k], loose[k] = aims[n, k], loose[k], 0.0
            for j in range(size):
                for k in range(size if loose[size + j] else 0):
                    loose[k] += loose[size + j] * matrix[j, k]
        for j in range(size):
            force = loose[int(pivots[n, 1, j, COLUMN])] if pivots[n, 1, j, SLOT] >= 0 else 0.0
            if force:
                held[n, j] = force
                aims[n, j] += force / pivots[n, 1, j, WEIGHT]
                for k in range(2 * size):
                    loose[k] -= force * triangles[n, j, k]
    for slot in range(slots):
        residuals[0, slot] = targets[slot]

    for n in range(length):
        for j in range(size - 1, -1, -1):
            if pivots[n, 1, j, SLOT] >= 0:
                total = aims[n, j]
                for k in range(2 * size):
                    total -= triangles[n, j, k] * both[k]
                both[int(pivots[n, 1, j, COLUMN])] = total
        for k in range(size):
            total = out[(length + n) * size + k] = both[size + k]
            for j in range(size):
                total += transition[min(n, len(transition) - 1), k, j] * both[j]
            out[n * size + k] = total
        for k in range(size):
            both[k], both[size + k] = out[n * size + k], 0.0
    spread(table, matrices, length, size, 2, out)

    for n in range(length if len(multipliers) else 0):
        for side in (1, 0):
            for slot in range(slots if n == 0 or not side else 0):
                weight = left[n + 1 - side, slot]
                targets[slot] = -weight * residuals[n + 1 - side, slot] if weight < np.inf else 0.0
            rewind(pivots[n, side], tape, held[n], targets)
            for e in range(_locate(table, n, side, places)):
                slot, place = places[e, 0], places[e, 4]
                multipliers[place] = targets[slot] if weights[place] else -forces[place]
            for k in range(size):
                held[n, k] = targets[slots - size + k] if pivots[n, 0, k, WEIGHT] else 0.0
    return 0.0


def variances(system: System, _w: Vector, _f: Vector, out: Vector, _m: Vector) -> float:
    """The covariance of x_n is carried as K independent directions, with their variances."""
    table, matrices, transition, store, length = system
    size = transition.shape[2]
    left, pivots, triangles, _ = _parts(table, store, length, size)
    places = np.empty((left.shape[1], 5), np.int64)
    room, spreads, zeros = np.zeros((2, 2 * size, 2 * size)), np.zeros(2 * size), np.zeros(2 * size)
    rows = room[0]
    carried, reduced = np.zeros((size, 2 * size)), np.zeros((size, PIVOT_FIELDS))
    tape, state = np.empty((2 * size * size, 3)), np.empty(size)
    for n in range(length):
        matrix = transition[min(n, len(transition) - 1)]
        for i in range(2 * size):
            old = i < size
            weight = 0.0 if old else pivots[n, 1, i - size, WEIGHT]
            spreads[i] = min(reduced[i, WEIGHT], 1e250) if old else 1 / weight if weight else 0.0
            if not spreads[i]:
                continue
            for k in range(size):
                rows[i, k], rows[i, size + k] = carried[i, k] if old else 0.0, 0.0
            for j in range(size - 1, -1, -1):
                if pivots[n, 1, j, SLOT] >= 0:
                    total = 1.0 if j == i - size else 0.0
                    for k in range(2 * size):
                        total -= triangles[n, j, k] * rows[i, k]
                    rows[i, int(pivots[n, 1, j, COLUMN])] = total
            for k in range(size):
                state[k] = rows[i, size + k]
                bulk = abs(state[k])
                for j in range(size):
                    state[k] += matrix[k, j] * rows[i, j]
                    bulk += abs(matrix[k, j] * rows[i, j])
                state[k] = state[k] if abs(state[k]) > 1e-14 * bulk else 0.0
            for k in range(size):
                rows[i, k] = state[k]
                out[n * size + k] += spreads[i] * state[k] ** 2
                out[(length + n) * size + k] += spreads[i] * rows[i, size + k] ** 2
        for side in range(2):
            for e in range(_locate(table, n, side, places)):
                _, b, row, p, place = places[e]
                for i in range(2 * size if 2 * length * size <= place < len(out) else 0):
                    total = 0.0
                    for k in range(size if spreads[i] else 0):
                        entry = coefficient(table, matrices, b, row, p, k, size)
                        total += entry * rows[i, side * size + k]
                    out[place] += spreads[i] * total**2
        reduce(room, spreads, zeros, np.int64(0), size, carried, reduced, tape, np.int64(0))
    return 0.0
