"""Penalties that are sums of scalar losses, each of some `Family`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from workbench._numerics import family, proximal, quadrature
from workbench._numerics.blocks import Penalty
from workbench._numerics.corners import MachineCode
from workbench._numerics.family import GAIN, OFFSET, WEIGHT, Family, Y
from workbench._support.checks import Shape, Values

_AGREEMENT = 1e-12


@lru_cache(maxsize=64)
def _traits(families: tuple[Family, ...]) -> tuple[bool, bool, bool, bool, np.ndarray]:
    return (
        all(each.smooth for each in families),
        all(each.convex for each in families),
        any(each.exponential for each in families),
        # Sums of these have a Newton proximal step, so they can share one block.
        all(each.quadratic or each.prox is None for each in families),
        np.array([each.form for each in families]),
    )


class Entrywise(Penalty):
    """C losses on each entry of an (n, P) array; `table` is (C, 4, n, P), as in `family`.

    An infinite weight, which is a variance of zero, pins its entry.
    """

    coupled = ()

    def __init__(self, families: Sequence[Family], table: np.ndarray) -> None:
        self.families, self.table = tuple(families), table
        self.smooth, self.convex, self.has_counts, self.joinable, self._forms = _traits(
            self.families
        )
        self._closed_form = families[0].prox if len(families) == 1 else None
        self.has_pins = bool(np.count_nonzero(table[:, WEIGHT] == np.inf))

    def __reduce__(self) -> Any:
        return Entrywise, (self.families, self.table)

    @cached_property
    def compiled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The codes, forms and flat table that the kernels of `family` take, without pins."""
        codes = family.codes_of(*map(type, self.families))
        table = self.table.reshape(len(codes), 4, -1)
        if self.has_pins:
            table = table.copy()
            np.copyto(table[:, WEIGHT], 0, where=table[:, WEIGHT] == np.inf)
        return codes, self._forms, table

    def machine_code(self) -> MachineCode | None:
        if self._closed_form is None:
            return MachineCode(*proximal.newton_addresses(), self.compiled, False)
        kind = self.families[0]
        if not (kind.rounded or kind.quadratic):
            return None
        prox, rounded, codes = proximal.closed_form_addresses(type(kind))  # type: ignore[arg-type]
        return MachineCode(prox, rounded, (codes, *self.compiled[1:]), not kind.quadratic)

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        codes, (weights, centres) = self.compiled[0], np.empty((2, *self.table.shape[2:]))
        table = self.table.reshape(len(codes), 4, -1)
        family.quadratic_part(codes, table, weights.ravel(), centres.ravel())
        return weights, centres

    @cached_property
    def _pins(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """A mask of the pinned entries, their values, and whether all losses agree on those."""
        weights, centres = self.quadratic_part()
        if len(self.families) == 1 and self.table[0, GAIN].all():
            return weights == np.inf, centres, True
        y, weight, gain, offset = self.table.swapaxes(0, 1)
        exact, moved = weight == np.inf, gain * np.nan_to_num(centres)
        agreed = np.abs(moved + offset - y) <= _AGREEMENT * (np.abs(moved) + np.abs(offset))
        return weights == np.inf, centres, bool(agreed[exact].all())

    def with_table(self, table: np.ndarray) -> Entrywise:
        return Entrywise(self.families, np.ascontiguousarray(table))

    @classmethod
    def of(
        cls,
        kind: Family,
        shape: Shape,
        y: Values,
        weight: Values,
        gain: Values = 1.0,
        offset: Values = 0.0,
    ) -> Entrywise:
        """One loss, from arguments that broadcast to `shape`. NaN in y is missing."""
        table = np.empty((1, 4, *shape))
        rows = table[0]
        rows[Y], rows[WEIGHT], rows[GAIN], rows[OFFSET] = y, weight, gain, offset
        if np.count_nonzero(missing := np.isnan(rows[Y])):
            np.copyto(rows[:GAIN], 0, where=missing)
        return cls([kind], table)

    @classmethod
    def joined(cls, parts: Sequence[Entrywise]) -> Entrywise:
        if len(parts) == 1:
            return parts[0]
        families = [each for part in parts for each in part.families]
        return cls(families, np.concatenate([part.table for part in parts]))

    def value(self, u: np.ndarray) -> float:
        if self.has_pins:
            pinned, centres, agreed = self._pins
            if not agreed or np.count_nonzero(pinned & (u != centres)):
                return math.inf
        return family.total_loss(*self.compiled, u.ravel())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        if self._closed_form is None:
            proximal.newton_prox(*self.compiled, v.ravel(), rho.ravel(), guess.ravel(), out.ravel())
        else:
            form, rows = self.families[0].form, self.compiled[2][0]
            self._closed_form(form, rows, v.ravel(), rho.ravel(), out.ravel())
        if self.has_pins:
            np.copyto(out, self._pins[1], where=self._pins[0])

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        if not self.has_pins:
            return u
        pinned, centres, _ = self._pins
        return np.where(pinned & (np.abs(u - centres) <= slack), centres, u)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.zeros(u.shape), np.zeros(u.shape)
        family.add_slopes(*self.compiled, 0, u.ravel(), first.ravel(), second.ravel())
        if self.has_pins:
            second[self._pins[0]] = np.inf
        return first, second

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        if self.joinable:
            return curvature
        y, weight, gain, offset = self.table[0]
        above = self.families[0].majorant(gain * u + offset - y, weight)
        return curvature if above is None else above * gain**2

    def stiffness(self) -> np.ndarray:
        return family.typical_curvature(*self.compiled).reshape(self.table.shape[2:])

    def directions(self) -> tuple[Any, Any]:
        can_fall = can_rise = np.ones(self.table.shape[2:], bool)
        for kind, (y, weight, gain, _) in zip(self.families, self.table, strict=True):
            idle = (weight == 0) | (gain == 0)
            down, up = kind.directions(y, weight)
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
        if self.convex and self.smooth:
            return self
        return Entrywise([each.stand_in() for each in self.families], self.table)

    def log_normaliser(self) -> np.ndarray:
        total = np.zeros(self.table.shape[2:])
        for kind, rows in zip(self.families, self.table, strict=True):
            weight = rows[WEIGHT]
            if self.has_pins:
                # A pin's density is that of its entry: the weight that is left is the gain's.
                weight = np.where(
                    weight == np.inf, np.where(rows[GAIN], rows[GAIN], np.inf) ** -2.0, weight
                )
            total += (weight > 0) * kind.log_normaliser(rows[Y], np.where(weight > 0, weight, 1))
        return total.sum(axis=1)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        if self.joinable:
            quadrature.log_concave(*self.compiled, cavities, out)
        else:
            self.families[0].tilted(self.families[0].form, self.compiled[2][0], cavities, out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        weights, centres = self.quadratic_part()
        if not (rough := np.isnan(centres)).any():
            return centres, weights
        precisions, (zero, means) = self.stiffness(), np.zeros((2, *rough.shape))
        if self.joinable:  # near each loss's minimum, which a count of zero puts at infinity
            self.prox(zero, np.where(precisions > 0, precisions / 50, 1), zero, means)
        else:
            y, _, gain, offset = self.table[0]
            np.divide(y - offset, gain, out=means, where=rough)
        return np.where(rough, means, centres), np.where(rough, precisions, weights)
