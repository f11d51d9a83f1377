"""Penalties that are sums of the scalar losses in `families`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics import families, proximal
from workbench._numerics.blocks import Penalty
from workbench._numerics.families import (
    BINOMIAL,
    GAIN,
    GAUSSIAN,
    HUBER,
    LAPLACE,
    OFFSET,
    POISSON,
    STUDENT,
    WEIGHT,
    Y,
)
from workbench._support.checks import Shape, Values

HUBER_THRESHOLD = 1.345  # 95% efficient on Gaussian noise


class Entrywise(Penalty):
    """C losses on each entry of an (n, P) array; `table` is (C, 4, n, P), as in `families`."""

    coupled = ()

    def __init__(self, kinds: Sequence[int], forms: Sequence[float], table: np.ndarray) -> None:
        self.kinds, self.forms, self.table = tuple(kinds), tuple(forms), table
        self.smooth = LAPLACE not in kinds
        self.convex = STUDENT not in kinds
        # Sums of these have a Newton proximal step, so they can share one block.
        self.joinable = max(kinds) <= POISSON
        self.has_counts = BINOMIAL in kinds or POISSON in kinds
        self._flat = np.array(kinds), np.array(forms), table.reshape(len(kinds), 4, -1)

    def __reduce__(self) -> Any:
        return Entrywise, (self.kinds, self.forms, self.table)

    def with_table(self, table: np.ndarray) -> Entrywise:
        return Entrywise(self.kinds, self.forms, np.ascontiguousarray(table))

    @classmethod
    def of(
        cls,
        kind: int,
        shape: Shape,
        y: Values,
        weight: Values,
        gain: Values = 1.0,
        offset: Values = 0.0,
        form: float = 0.0,
    ) -> Entrywise:
        """One loss, from arguments that broadcast to `shape`. NaN in y is missing."""
        table = np.empty((1, 4, *shape))
        rows = table[0]
        rows[Y], rows[WEIGHT], rows[GAIN], rows[OFFSET] = y, weight, gain, offset
        if math.isnan(rows[Y].sum()):
            rows[:GAIN, np.isnan(rows[Y])] = 0
        return cls([kind], [form], table)

    @classmethod
    def joined(cls, parts: Sequence[Entrywise]) -> Entrywise:
        if len(parts) == 1:
            return parts[0]
        kinds = [kind for part in parts for kind in part.kinds]
        forms = [form for part in parts for form in part.forms]
        return cls(kinds, forms, np.concatenate([part.table for part in parts]))

    def value(self, u: np.ndarray) -> float:
        return families.total_loss(*self._flat, u.ravel())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        if len(self.kinds) > 1 or self.kinds[0] in (BINOMIAL, POISSON):
            proximal.newton_prox(*self._flat, v.ravel(), rho.ravel(), guess.ravel(), out.ravel())
        else:
            proximal.closed_form_prox(
                self.kinds[0], self.forms[0], self._flat[2][0], v.ravel(), rho.ravel(), out.ravel()
            )

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.zeros(u.shape), np.zeros(u.shape)
        families.add_slopes(*self._flat, 0, u.ravel(), first.ravel(), second.ravel())
        return first, second

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        if self.joinable:
            return curvature
        # The weights of reweighted least squares, whose quadratic lies above the loss.
        y, weight, gain, offset = self.table[0]
        form, r = self.forms[0], np.abs(weight * (gain * u + offset - y))
        share = form / np.maximum(r, form) if self.convex else (form + 1) / (form + r * r)
        return share * (weight * gain) ** 2

    def stiffness(self) -> np.ndarray:
        return families.typical_curvature(*self._flat).reshape(self.table.shape[2:])

    def directions(self) -> tuple[Any, Any]:
        can_fall = can_rise = np.ones(self.table.shape[2:], bool)
        for kind, (y, weight, gain, _) in zip(self.kinds, self.table, strict=True):
            idle = (weight == 0) | (gain == 0)
            down = (y == 0) & (kind in (BINOMIAL, POISSON))
            up = (y == weight) & (kind == BINOMIAL)
            can_fall = can_fall & (idle | np.where(gain > 0, down, up))
            can_rise = can_rise & (idle | np.where(gain > 0, up, down))
        return can_fall, can_rise

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        # Whole times, because whitening mixes the channels of each.
        held = np.arange(self.table.shape[2]) % folds == index
        training, test = self.table.copy(), self.table.copy()
        training[:, :GAIN, held] = test[:, :GAIN, ~held] = 0
        return self.with_table(training), self.with_table(test)

    def convex_stand_in(self) -> Penalty:
        return (
            self
            if self.convex and self.smooth
            else Entrywise([HUBER], [HUBER_THRESHOLD], self.table)
        )

    def log_normaliser(self) -> np.ndarray:
        """(n,) constants c such that each row's log density is c minus its loss."""
        total = np.zeros(self.table.shape[2:])
        for kind, form, rows in zip(self.kinds, self.forms, self.table, strict=True):
            seen = rows[WEIGHT] > 0
            total += seen * _log_normaliser(kind, form, rows[Y], np.where(seen, rows[WEIGHT], 1))
        return total.sum(axis=1)


def _log_normaliser(kind: int, form: float, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    if kind == GAUSSIAN:
        return 0.5 * np.log(weight / (2 * math.pi))
    if kind == BINOMIAL:
        return -np.log1p(weight) - special.betaln(y + 1, weight - y + 1)
    if kind == POISSON:
        return y * np.log(weight) - special.gammaln(y + 1)
    if kind == HUBER:
        middle = math.sqrt(2 * math.pi) * math.erf(form / math.sqrt(2))
        return np.log(weight / (middle + 2 * math.exp(-0.5 * form**2) / form))
    if kind == STUDENT:
        return np.log(weight / math.sqrt(form)) - special.betaln(0.5, form / 2)
    return np.log(weight / 2)


def whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit lower-triangular U and weights d, with U' diag(d) U the inverse of each covariance.

    U has determinant 1, so the entries of U r are independent and keep the density of r.
    """
    factor = np.linalg.cholesky(covariance)
    sd = np.diagonal(factor, axis1=-2, axis2=-1)
    # Rows are equilibrated first, so that components in very different units invert accurately.
    inverse = np.tril(np.linalg.inv(factor / sd[..., None]))
    return inverse * sd[..., None] / sd[..., None, :], sd**-2.0
