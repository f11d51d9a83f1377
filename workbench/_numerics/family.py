"""What a scalar distribution must say about itself, and the compiled loops that ask it.

An entry's loss is a function of its predictor eta = gain u + offset, its datum y, a `weight`, and
one `form` that all entries share. A missing entry has weight = y = 0, and so no loss.

A `table` is (C, 4, M): C losses that add up on each of M entries, with Y, WEIGHT, GAIN and OFFSET
on the middle axis. `forms` is (C,), and each row of `codes` holds the addresses of one family's
machine code. So a loop here is compiled once for all families, and runs each one's own SIMD code.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numba import float64, int64, types

from workbench._numerics.compiled import caller, inlined, kernel, specialised, summing_kernel

Y, WEIGHT, GAIN, OFFSET = range(4)
LOSS, SLOPES, CURVATURE, ADD_LOSSES, ADD_SLOPES, QUADRATIC = range(6)  # the columns of `codes`


@dataclass(frozen=True)
class Family:
    """A distribution of y given eta. A subclass gives these compiled static methods:

        loss(eta, y, weight, form)        minus the log density, up to `log_normaliser`
        slopes(eta, y, weight, form)      its first and second derivatives in eta
        curvature(y, weight, form)        the second near the loss's minimum: the entry's scale
        prox(form, rows, v, rho, u)       optional: the closed-form proximal step, for (4, M) rows
        tilted(form, rows, cavities, out) with `prox`, unless quadratic: its tilted moments
        rounded(form, rows, v, rho, softness, out)    with `prox`, if the loss has corners: its
                                          curvature with those rounded, as `corners` explains

    Without `prox` it gets Newton's method and quadrature, for which it must be convex, with a third
    derivative no larger than the second. The other methods take NumPy arrays of entries that are
    not missing.

    Attributes:
        name: as `Channels.family` gives it.
        quadratic: whether the loss is.
        exponential: whether the loss may level off on one side, as that of a count of zero does.
    """

    form: float = 0.0

    name: ClassVar[str]
    smooth: ClassVar[bool] = True
    convex: ClassVar[bool] = True
    quadratic: ClassVar[bool] = False
    exponential: ClassVar[bool] = False
    loss: ClassVar[Any]
    slopes: ClassVar[Any]
    curvature: ClassVar[Any]
    prox: ClassVar[Any] = None
    tilted: ClassVar[Any] = None
    rounded: ClassVar[Any] = None

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The log density of y, plus its loss."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of y."""
        raise NotImplementedError

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        """The weight and form, under the names that a user gives them."""
        return {}

    def directions(self, y: np.ndarray, weight: np.ndarray) -> tuple[Any, Any]:
        """Where eta can fall, and where it can rise, for ever without the loss growing."""
        return False, False

    def majorant(self, residual: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
        """Where the second derivative may be zero or less: that of a quadratic above the loss,
        which touches it at eta - y = `residual`."""
        return None

    def stand_in(self) -> Family:
        """A smooth, convex family of the same weights, with its minimum in the same place."""
        return self


_ROWS, _ENTRIES = float64[:, ::1], float64[::1]
_LOSS = float64(float64, float64, float64, float64)
_SLOPES = types.UniTuple(float64, 2)(float64, float64, float64, float64)
_CURVATURE = float64(float64, float64, float64)
_ADD_LOSSES = types.void(float64, _ROWS, int64, _ENTRIES, _ENTRIES)
_ADD_SLOPES = types.void(float64, _ROWS, int64, _ENTRIES, _ENTRIES, _ENTRIES)
_call_loss, _call_slopes, _call_curvature, _call_add_losses, _call_add_slopes = map(
    caller, (_LOSS, _SLOPES, _CURVATURE, _ADD_LOSSES, _ADD_SLOPES)
)
own: Any = None  # in the templates below, it stands for the family's own kernel


def _loss(eta: float, y: float, weight: float, form: float) -> float:
    return own(eta, y, weight, form)


def _slopes(eta: float, y: float, weight: float, form: float) -> tuple[float, float]:
    return own(eta, y, weight, form)


def _curvature(y: float, weight: float, form: float) -> float:
    return own(y, weight, form)


def _add_losses(form: float, rows: np.ndarray, start: int, u: np.ndarray, out: np.ndarray) -> None:
    y, weight = rows[Y, start:], rows[WEIGHT, start:]
    gain, offset = rows[GAIN, start:], rows[OFFSET, start:]
    for i in range(len(u)):
        out[i] += own(gain[i] * u[i] + offset[i], y[i], weight[i], form)


def _add_slopes(
    form: float, rows: np.ndarray, start: int, u: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    y, weight = rows[Y, start:], rows[WEIGHT, start:]
    gain, offset = rows[GAIN, start:], rows[OFFSET, start:]
    for i in range(len(u)):
        slope, curvature = own(gain[i] * u[i] + offset[i], y[i], weight[i], form)
        first[i] += gain[i] * slope
        second[i] += gain[i] * gain[i] * curvature


@cache
def _machine_code(kind: Any) -> list[Any]:
    return [
        specialised(template, signature, kind, own=own)
        for template, signature, own in (
            (_loss, _LOSS, kind.loss),
            (_slopes, _SLOPES, kind.slopes),
            (_curvature, _CURVATURE, kind.curvature),
            (_add_losses, _ADD_LOSSES, kind.loss),
            (_add_slopes, _ADD_SLOPES, kind.slopes),
        )
    ]


@cache
def codes_of(*kinds: Any) -> np.ndarray:
    """(C, 6) for these families. Addresses hold in this process alone, so never store them."""
    rows = [[*(code.address for code in _machine_code(kind)), kind.quadratic] for kind in kinds]
    return np.array(rows, np.int64).reshape(len(kinds), QUADRATIC + 1)


@inlined
def entry_loss(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, c: int, i: int, u: float
) -> float:
    """Loss c of entry i."""
    eta = table[c, GAIN, i] * u + table[c, OFFSET, i]
    return _call_loss(codes[c, LOSS], (eta, table[c, Y, i], table[c, WEIGHT, i], forms[c]))


@inlined
def entry_slopes(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, c: int, i: int, u: float
) -> tuple[float, float]:
    """The first and second derivatives of `entry_loss` in u."""
    gain, y, weight = table[c, GAIN, i], table[c, Y, i], table[c, WEIGHT, i]
    eta = gain * u + table[c, OFFSET, i]
    if codes[c, QUADRATIC]:  # cheaper than the call
        return gain * weight * (eta - y), gain * gain * weight
    slope, curvature = _call_slopes(codes[c, SLOPES], (eta, y, weight, forms[c]))
    return gain * slope, gain * gain * curvature


@inlined
def summed_slopes(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, i: int, u: float
) -> tuple[float, float]:
    """`entry_slopes`, summed over the losses of entry i."""
    first = second = 0.0
    for c in range(len(codes)):
        slope, curvature = entry_slopes(codes, forms, table, c, i, u)
        first += slope
        second += curvature
    return first, second


@kernel
def add_losses(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    start: int,
    u: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the losses of entries start, start + 1, ... to `out`."""
    for c in range(len(codes)):
        _call_add_losses(codes[c, ADD_LOSSES], (forms[c], table[c], start, u, out))


@summing_kernel
def total_loss(codes: np.ndarray, forms: np.ndarray, table: np.ndarray, u: np.ndarray) -> float:
    each = np.zeros(len(u))
    add_losses(codes, forms, table, 0, u, each)
    total = 0.0
    for i in range(len(u)):
        total += each[i]
    return total


@kernel
def add_slopes(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    start: int,
    u: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Add the derivatives in u of entries start, start + 1, ... to `first` and `second`."""
    for c in range(len(codes)):
        _call_add_slopes(codes[c, ADD_SLOPES], (forms[c], table[c], start, u, first, second))


@kernel
def typical_curvature(codes: np.ndarray, forms: np.ndarray, table: np.ndarray) -> np.ndarray:
    """(M,) second derivatives in u near each loss's own minimum: the scale of an entry."""
    out = np.zeros(table.shape[2])
    for c in range(len(codes)):
        for i in range(len(out)):
            entry = table[c, Y, i], table[c, WEIGHT, i], forms[c]
            out[i] += table[c, GAIN, i] ** 2 * _call_curvature(codes[c, CURVATURE], entry)
    return out


@kernel
def quadratic_part(
    codes: np.ndarray, table: np.ndarray, weights: np.ndarray, centres: np.ndarray
) -> None:
    """As `Penalty.quadratic_part`, for (M,) entries."""
    for i in range(len(weights)):
        weights[i] = centres[i] = 0.0
    for c in range(len(codes)):
        y, weight, gain, offset = table[c, Y], table[c, WEIGHT], table[c, GAIN], table[c, OFFSET]
        quadratic = codes[c, QUADRATIC] != 0
        for i in range(len(weights)):
            own = weight[i] * gain[i] * gain[i] if gain[i] else 0.0
            centre = (y[i] - offset[i]) / gain[i] if quadratic else np.nan
            total = weights[i] + own * quadratic
            if own > 0 and weights[i] < np.inf:
                alone = own == np.inf or (weights[i] == 0 and centres[i] == 0)
                centres[i] = centre if alone else centres[i] + own / total * (centre - centres[i])
                weights[i] = total
