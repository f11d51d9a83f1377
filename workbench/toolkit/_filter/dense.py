"""The smoother of a well-conditioned model, by its block-tridiagonal normal equations.

Its matrices do not depend on the data. Once they repeat to rounding they are reused, until the
model or the pattern of missing values changes.
"""

import math

import numpy as np

from workbench._numerics.compiled import inner, inner_inlined, kernel, summing_kernel
from workbench.toolkit._filter.equations import LOG_ROOT_2_PI, Equations, Smoothed, System

# A state's variance over its variance given all other states. Rounding grows by up to its square.
_MOST_INFLATION = 1e3
_MOST_SDS = 1e6  # from zero to a state; beyond, the error in the path would show in the likelihood
_STEADY = 8 * np.finfo(float).eps
_SMALL = 4  # up to this size, plain loops are quicker than a call to BLAS


def smooth(system: System) -> Smoothed | None:
    """The answer, or None if it would lose digits."""
    first, links, seen = system[:3]
    if first.exact.any() or links.exact.any() or seen.exact.any():
        return None
    length, size = system.shape
    # Only the pages that are written to take memory.
    conditionals, gains = np.empty((2, length, size, size))
    sources, diagonals = np.empty(length, np.int64), np.empty((length, size))
    log_determinant = _factor(first, links, seen, conditionals, gains, diagonals, sources)
    sd = np.empty((length, size))
    if math.isnan(log_determinant) or not _spread(conditionals, gains, diagonals, sources, sd):
        return None
    states = seen.pull(seen.values)
    states[:1] += first.pull(first.values)
    if links.values.any():
        pulls = links.pull(links.values)
        states[1:] += pulls[:, :size]
        states[:-1] += pulls[:, size:]
    if not _solve(conditionals, gains, sources, sd, states):
        return None
    paths = (first, states[:1]), (seen, states), (links, states[1:], states[:-1])
    squares = sum(np.vdot(r, r) for r in (each.residuals(*at) for each, *at in paths))
    volume = states.size * LOG_ROOT_2_PI - 0.5 * log_determinant
    return states, sd, float(system.constant + volume - 0.5 * squares)


@kernel
def _factor(
    first: Equations,
    links: Equations,
    seen: Equations,
    conditionals: np.ndarray,
    gains: np.ndarray,
    diagonals: np.ndarray,
    sources: np.ndarray,
) -> float:
    """x_n given x_(n+1) and the data so far has covariance conditionals[s] and the slope
    gains[s]', for s = sources[n]. `diagonals[s]` is the Hessian's. Returns its log-determinant."""
    length, size = diagonals.shape
    predicted, informed, coupling = (
        np.empty((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    linked, slope, lost = (
        np.zeros((2 * size, 2 * size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    seen_rows, link_rows = np.empty(seen.matrix.shape[1:]), np.empty((size, 2 * size))
    _gram(first, 0, np.empty(first.matrix.shape[1:]), predicted)
    held = np.empty(size)
    for k in range(size):
        held[k] = predicted[k, k]
    total, latest, steady, s = 0.0, 0.0, False, -1
    for n in range(length):
        if n == 0 or _changes(seen, n):
            _gram(seen, n, seen_rows, informed)
            steady = False
        if n + 1 == length:
            linked[:], steady = 0.0, False
        elif n == 0 or _changes(links, n):
            _gram(links, n, link_rows, linked)
            steady = False
        if not steady:
            s += 1
            for k in range(size):
                diagonals[s, k] = held[k] + informed[k, k] + linked[size + k, size + k]
                held[k] = linked[k, k]
                for j in range(size):
                    coupling[k, j] = -linked[size + k, j]
                    lost[k, j] = predicted[k, j] + informed[k, j] + linked[size + k, size + j]
            latest = _invert(lost, diagonals[s], conditionals[s])
            if math.isnan(latest):
                return latest
            _multiply(coupling, conditionals[s], gains[s])
            for k in range(size):
                for j in range(size):
                    slope[k, j] = gains[s, j, k]
            _multiply(coupling, slope, lost)
            steady = n > 0
            for k in range(size):
                for j in range(size):
                    new = linked[k, j] - 0.5 * (lost[k, j] + lost[j, k])
                    steady &= (new - predicted[k, j]) ** 2 <= _STEADY**2 * held[k] * held[j]
                    predicted[k, j] = new
        sources[n] = s
        total += latest
    return total


@kernel
def _spread(
    conditionals: np.ndarray,
    gains: np.ndarray,
    diagonals: np.ndarray,
    sources: np.ndarray,
    sd: np.ndarray,
) -> bool:
    """Fill in the sds, and say whether the equations are well enough conditioned."""
    length, size = sd.shape
    covariance, half, carried = (
        np.zeros((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    steady = False
    for n in range(length - 1, -1, -1):
        s = sources[n]
        if steady and s == sources[n + 1]:
            for k in range(size):
                sd[n, k] = sd[n + 1, k]
            continue
        _multiply(covariance, gains[s], half)
        _multiply(half, gains[s], carried)
        for k in range(size):
            variance = conditionals[s, k, k] + carried[k, k]
            sd[n, k] = math.sqrt(variance)
            if not 0 < variance * diagonals[s, k] < _MOST_INFLATION:
                return False
        steady = True
        for k in range(size):
            for j in range(size):
                new = conditionals[s, k, j] + carried[k, j]
                steady &= abs(new - covariance[k, j]) <= _STEADY * sd[n, k] * sd[n, j]
                covariance[k, j] = new
    return True


@summing_kernel
def _solve(
    conditionals: np.ndarray,
    gains: np.ndarray,
    sources: np.ndarray,
    sd: np.ndarray,
    path: np.ndarray,
) -> bool:
    """Turn the right-hand side `path` into the solution, and say whether that is of modest size."""
    length, size = path.shape
    for n in range(length - 1):
        s = np.uint64(sources[n])
        for k in range(size):
            total = 0.0
            for j in range(size):
                total += gains[s, k, j] * path[n, j]
            path[n + 1, k] += total
    here, ahead, modest = np.empty(size), np.zeros(size), True
    for back in range(length):
        n = np.uint64(length - 1 - back)  # type: ignore[assignment]
        s = np.uint64(sources[n])
        for k in range(size):
            total = 0.0
            for j in range(size):
                total += conditionals[s, k, j] * path[n, j] + gains[s, j, k] * ahead[j]
            here[k] = total
        for k in range(size):
            path[n, k] = ahead[k] = here[k]
            modest &= abs(here[k]) < _MOST_SDS * sd[n, k]
    return modest


@inner_inlined
def _changes(equations: Equations, n: int) -> bool:
    """Whether the left-hand sides differ from those at the time before."""
    matrix, scales = equations.matrix, equations.scales
    for p in range(scales.shape[1] if len(scales) > 1 else 0):
        if scales[n, p] != scales[n - 1, p]:
            return True
    for p in range(matrix.shape[1] if len(matrix) > 1 else 0):
        for k in range(matrix.shape[2]):
            if matrix[n, p, k] != matrix[n - 1, p, k]:
                return True
    return False


@kernel
def _gram(equations: Equations, n: int, rows: np.ndarray, out: np.ndarray) -> None:
    matrix, scales = equations.matrix, equations.scales
    for p in range(len(rows)):
        scale = scales[min(n, len(scales) - 1), p]
        for k in range(len(out)):
            rows[p, k] = scale * matrix[min(n, len(matrix) - 1), p, k]
    _multiply(rows, rows, out)


@kernel
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out = left' right."""
    if len(out) > _SMALL and len(left):
        np.dot(left.T, right, out)
        return
    for k in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for i in range(len(left)):
                total += left[i, k] * right[i, j]
            out[k, j] = total


@inner
def _invert(matrix: np.ndarray, diagonal: np.ndarray, inverse: np.ndarray) -> float:
    """Invert by Gauss-Jordan sweeps. The log-determinant, or NaN if a pivot is too small."""
    size = len(matrix)
    for k in range(size):
        for j in range(size):
            inverse[k, j] = matrix[k, j]
    log_determinant, row = 0.0, matrix[0]  # a row apart lets the innermost loop vectorise
    for k in range(size):
        pivot = inverse[k, k]
        if not pivot * _MOST_INFLATION > diagonal[k]:
            return np.nan
        log_determinant += math.log(pivot)
        reciprocal, inverse[k, k] = 1 / pivot, 1.0
        for j in range(size):
            row[j] = inverse[k, j] * reciprocal
        for i in range(size):
            multiplier, inverse[i, k] = inverse[i, k], 0.0
            for j in range(size):
                inverse[i, j] -= multiplier * row[j]
        for j in range(size):
            inverse[k, j] = row[j]
    return log_determinant
