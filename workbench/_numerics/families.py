"""The scalar losses behind every entrywise term, compiled once for all methods.

An entry's loss is a function of its predictor eta = gain * u + offset:

    GAUSSIAN  weight (eta - y)^2 / 2                 weight = 1 / variance
    BINOMIAL  weight log(1 + e^eta) - y eta          weight = trials
    POISSON   weight e^eta - y eta                   weight = exposure
    HUBER     r^2 / 2 up to |r| = form, then linear  r = weight (eta - y), weight = 1 / scale
    STUDENT   (form + 1) log(1 + r^2 / form) / 2
    LAPLACE   |r|

A missing entry has weight = y = 0. A `table` is (C, 4, M): C losses that add up on each of M
entries, with Y, WEIGHT, GAIN and OFFSET on the middle axis; `kinds` and `forms` are (C,).
"""

import math

import numpy as np

from workbench._numerics.compiled import bounded_exp, inlined, kernel, small_log1p, summing_kernel

GAUSSIAN, BINOMIAL, POISSON, HUBER, STUDENT, LAPLACE = range(6)
Y, WEIGHT, GAIN, OFFSET = range(4)


@inlined
def loss(kind: int, form: float, eta: float, y: float, weight: float) -> float:
    if kind == GAUSSIAN:
        return 0.5 * weight * (eta - y) ** 2
    if kind == BINOMIAL:
        linear = (weight - y) * eta if eta > 0 else -y * eta
        return linear + weight * small_log1p(bounded_exp(-abs(eta)))
    if kind == POISSON:
        return weight * bounded_exp(eta) - y * eta
    r = abs(weight * (eta - y))
    if kind == HUBER:
        return 0.5 * r * r if r <= form else form * (r - 0.5 * form)
    if kind == STUDENT:
        return 0.5 * (form + 1) * math.log1p(r * r / form)
    return r


@inlined
def slopes(kind: int, form: float, eta: float, y: float, weight: float) -> tuple[float, float]:
    """First and second derivatives of `loss` in eta."""
    if kind == GAUSSIAN:
        return weight * (eta - y), weight
    if kind == BINOMIAL:
        # Through the rarer outcome's probability, which keeps its digits in either tail.
        odds = bounded_exp(-abs(eta))
        likely = 1 / (1 + odds)
        rare = weight * odds * likely
        return ((weight - y) - rare if eta > 0 else rare - y), rare * likely
    if kind == POISSON:
        mean = weight * bounded_exp(eta)
        return mean - y, mean
    r = weight * (eta - y)
    if kind == HUBER:
        return weight * min(max(r, -form), form), (weight * weight if abs(r) <= form else 0.0)
    if kind == STUDENT:
        pull = weight * (form + 1) / (form + r * r)
        return pull * r, pull * weight * (form - r * r) / (form + r * r)
    return weight * np.sign(r), 0.0


@inlined
def _losses(kind: int, form: float, rows: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
    y, weight, gain, offset = rows[Y], rows[WEIGHT], rows[GAIN], rows[OFFSET]
    for i in range(len(u)):
        out[i] += loss(kind, form, gain[i] * u[i] + offset[i], y[i], weight[i])


@summing_kernel
def total_loss(kinds: np.ndarray, forms: np.ndarray, table: np.ndarray, u: np.ndarray) -> float:
    each = np.zeros(len(u))
    for c in range(len(kinds)):
        # A literal kind gives each family a loop without branches, which vectorises.
        if kinds[c] == GAUSSIAN:
            _losses(GAUSSIAN, 0.0, table[c], u, each)
        elif kinds[c] == BINOMIAL:
            _losses(BINOMIAL, 0.0, table[c], u, each)
        elif kinds[c] == POISSON:
            _losses(POISSON, 0.0, table[c], u, each)
        else:
            _losses(kinds[c], forms[c], table[c], u, each)
    total = 0.0
    for i in range(len(u)):
        total += each[i]
    return total


@inlined
def _add_slopes(
    kind: int,
    form: float,
    rows: np.ndarray,
    start: int,
    u: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    y, weight = rows[Y, start:], rows[WEIGHT, start:]
    gain, offset = rows[GAIN, start:], rows[OFFSET, start:]
    for i in range(len(u)):
        slope, curvature = slopes(kind, form, gain[i] * u[i] + offset[i], y[i], weight[i])
        first[i] += gain[i] * slope
        second[i] += gain[i] * gain[i] * curvature


@kernel
def add_slopes(
    kinds: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    start: int,
    u: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Add the derivatives in u of entries start, start + 1, ... to `first` and `second`."""
    for c in range(len(kinds)):
        if kinds[c] == GAUSSIAN:
            _add_slopes(GAUSSIAN, 0.0, table[c], start, u, first, second)
        elif kinds[c] == BINOMIAL:
            _add_slopes(BINOMIAL, 0.0, table[c], start, u, first, second)
        elif kinds[c] == POISSON:
            _add_slopes(POISSON, 0.0, table[c], start, u, first, second)
        else:
            _add_slopes(kinds[c], forms[c], table[c], start, u, first, second)


@kernel
def typical_curvature(kinds: np.ndarray, forms: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(M,) second derivatives in u near each loss's own minimum: the scale of an entry."""
    out = np.zeros(table.shape[2])
    for c in range(len(kinds)):
        for i in range(len(out)):
            weight = table[c, WEIGHT, i]
            if kinds[c] == GAUSSIAN:
                curvature = weight
            elif kinds[c] == BINOMIAL:
                curvature = weight / 5
            elif kinds[c] == POISSON:
                curvature = table[c, Y, i] + 0.5 if weight > 0 else 0.0
            elif kinds[c] == STUDENT:
                curvature = weight * weight * (forms[c] + 1) / forms[c]
            else:
                curvature = weight * weight
            out[i] += table[c, GAIN, i] ** 2 * curvature
    return out
