"""Penalties that are sums of scalar losses, each of some `Family`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from workbench._numerics import proximal, quadrature, tilted
from workbench._numerics.compiled import kernel
from workbench._numerics.family import Family, LocationScale, Loss
from workbench._numerics.penalty import (
    Differentiable,
    Foldable,
    Penalty,
    Proximal,
    ProximalStep,
    Tabulated,
    Tilted,
)
from workbench._support.checks import Shape, Values

_AGREEMENT = 1e-12
_CHUNK = 8192  # entries whose temporary arrays fit in the processor's cache


class Entrywise(Proximal, Differentiable, Tilted, Tabulated, Foldable):
    """C losses that add up on each entry of an (n, P) array.

    `table` is (C, 4, n, P), with each loss's y, weight, gain and offset. An infinite weight, which
    is a variance of zero, makes its entry exact.

    Attributes:
        joinable: whether the losses are smooth and convex, so that others may be added to them.
    """

    coupled = ()

    def __init__(self, families: Sequence[Family], table: np.ndarray) -> None:
        self.families = tuple(families)
        self.table = table
        self.quadratic = all(each.quadratic for each in families)
        self.smooth = all(each.smooth for each in families)
        self.convex = self.has_curvature = self.joinable = all(each.convex for each in families)
        self.may_level_off = any(each.may_level_off for each in families)
        self.has_exact = bool(np.count_nonzero(table[:, 1] == np.inf))

    def __reduce__(self) -> Any:
        return type(self), (self.families, self.table)

    @staticmethod
    def of(
        family: Family,
        shape: Shape,
        y: Values,
        weight: Values,
        gain: Values = 1.0,
        offset: Values = 0.0,
    ) -> Entrywise:
        """One loss, from arguments that broadcast to `shape`. NaN in y is missing."""
        table = np.empty((1, 4, *shape))
        rows = table[0]
        rows[0], rows[1], rows[2], rows[3] = y, weight, gain, offset
        if np.count_nonzero(missing := np.isnan(rows[0])):
            np.copyto(rows[:2], 0, where=missing)
        return (Residuals if isinstance(family, LocationScale) else Entrywise)([family], table)

    @staticmethod
    def joined(parts: Sequence[Entrywise]) -> Entrywise:
        if len(parts) == 1:
            return parts[0]
        families = [each for part in parts for each in part.families]
        return Entrywise(families, np.concatenate([part.table for part in parts]))

    def with_table(self, table: np.ndarray) -> Entrywise:
        return type(self)(self.families, np.ascontiguousarray(table))

    @cached_property
    def losses(self) -> list[Loss]:
        """With flat arrays, and no weight on the exact entries."""
        losses = []
        for family, (y, weight, gain, offset) in zip(self.families, self._flat, strict=True):
            weight = np.where(weight < np.inf, weight, 0) if self.has_exact else weight
            losses.append(Loss(family, y, weight, gain, offset))
        return losses

    @property
    def _flat(self) -> np.ndarray:
        return self.table.reshape(len(self.families), 4, -1)

    @cached_property
    def _chunks(self) -> list[tuple[slice, list[Loss], np.ndarray]]:
        """Runs of entries: their places, losses, and `max_gain` as `newton_prox` takes it."""
        max_gain = np.zeros(self._flat.shape[2])
        for loss in self.losses:
            if not loss.family.quadratic:
                np.maximum(max_gain, np.abs(loss.gain) * (loss.weight > 0), out=max_gain)
        runs = [slice(start, start + _CHUNK) for start in range(0, len(max_gain), _CHUNK)]
        return [(run, [loss.at(run) for loss in self.losses], max_gain[run]) for run in runs]

    @cached_property
    def _exact(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """A mask of the exact entries, their values, and whether all losses agree on those."""
        weights, centres = self.quadratic_part()
        y, weight, gain, offset = self.table.swapaxes(0, 1)
        moved = gain * np.nan_to_num(centres)
        agreed = np.abs(moved + offset - y) <= _AGREEMENT * (np.abs(moved) + np.abs(offset))
        return weights == np.inf, centres, bool(agreed[weight == np.inf].all())

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        weights, centres = np.zeros((2, *self.table.shape[2:]))
        for family, rows in zip(self.families, self._flat, strict=True):
            _add_quadratic_part(rows, family.quadratic, weights.ravel(), centres.ravel())
        return weights, centres

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each entry's loss, as a flat array. An exact one has none."""
        first, *others = (loss.values(u.ravel()) for loss in self.losses)
        return sum(others, first)

    def value(self, u: np.ndarray) -> float:
        if self.has_exact:
            exact, centres, agreed = self._exact
            if not agreed or np.count_nonzero(exact & (u != centres)):
                return math.inf
        return float(self.values(u).sum())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        out[:] = guess
        v, rho, u = v.ravel(), rho.ravel(), out.ravel()
        for run, losses, max_gain in self._chunks:
            proximal.newton_prox(losses, max_gain, v[run], rho[run], u[run])
        if self.has_exact:
            np.copyto(out, self._exact[1], where=self._exact[0])

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        return proximal.summed_slopes(self.losses, step.result)[1]

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        if not self.has_exact:
            return u
        exact, centres, _ = self._exact
        return np.where(exact & (np.abs(u - centres) <= slack), centres, u)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = (e.reshape(u.shape) for e in proximal.summed_slopes(self.losses, u.ravel()))
        if self.has_exact:
            second[self._exact[0]] = np.inf
        return first, second

    def typical_curvature(self) -> np.ndarray:
        first, *others = (
            gain * gain * family.typical_curvature(y, weight)
            for family, y, weight, gain, _ in self.losses
        )
        return sum(others, first).reshape(self.table.shape[2:])

    def directions(self) -> tuple[Any, Any]:
        can_fall = can_rise = np.ones(self.table.shape[2:], bool)
        for family, (y, weight, gain, _) in zip(self.families, self.table, strict=True):
            idle = (weight == 0) | (gain == 0)
            down, up = family.directions(y, weight)
            can_fall = can_fall & (idle | np.where(gain > 0, down, up))
            can_rise = can_rise & (idle | np.where(gain > 0, up, down))
        return can_fall, can_rise

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        # Whole times, because whitening mixes the channels of each.
        held = np.arange(self.table.shape[2]) % folds == index
        training, test = self.table.copy(), self.table.copy()
        training[:, :2, held] = test[:, :2, ~held] = 0  # y and weight
        return self.with_table(training), self.with_table(test)

    def convex_stand_in(self) -> Penalty:
        if self.convex and self.smooth:
            return self
        return type(self)([each.stand_in() for each in self.families], self.table)

    def log_normaliser(self) -> np.ndarray:
        total = np.zeros(self.table.shape[2:])
        for family, (y, weight, gain, _) in zip(self.families, self.table, strict=True):
            if self.has_exact:
                # An exact entry's density is that of u: the weight that is left is the gain's.
                weight = np.where(weight == np.inf, np.where(gain, gain, np.inf) ** -2.0, weight)
            seen = weight > 0
            total[seen] += family.log_normaliser(y[seen], weight[seen])
        return total.dot(np.ones(total.shape[1]))

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        for run, losses, max_gain in self._chunks:
            out[:, run] = quadrature.tilted_moments(losses, max_gain, cavities[:, run])

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        weights, centres = self.quadratic_part()
        if not (rough := np.isnan(centres)).any():
            return centres, weights
        precisions = self.typical_curvature()
        means = self._near_minima(precisions)
        return np.where(rough, means, centres), np.where(rough, precisions, weights)

    def _near_minima(self, curvature: np.ndarray) -> np.ndarray:
        """Points near the minima. A slight ridge keeps them finite, even for a count of zero."""
        zero, means = np.zeros((2, *curvature.shape))
        self.prox(zero, np.where(curvature > 0, curvature / 50, 1), zero, means)
        return means


class Residuals(Entrywise):
    """One `LocationScale` loss, which works with the residuals r = slope (u - centre)."""

    def __init__(self, families: Sequence[Family], table: np.ndarray) -> None:
        super().__init__(families, table)
        (family,) = families
        assert isinstance(family, LocationScale)
        self.family = family
        self.joinable = False
        self.has_curvature = self.has_kinks = family.has_kinks

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slopes and centres; and the places where r does not depend on u, whose slope is 1."""
        _, y, weight, gain, offset = self.losses[0]
        slope = weight * gain
        centre = (y - offset) / np.where(slope, gain, 1)
        return np.where(slope, slope, 1), centre, np.flatnonzero(slope == 0)

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        slope, centre, blind = self._line
        v = v.ravel()
        u = out.ravel()
        r = self.family.prox(slope * (v - centre), slope * slope / rho.ravel())
        np.add(centre, r / slope, out=u)
        u[blind] = v[blind]

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        slope, centre, _ = self._line
        v, rho, _, _ = step
        r = slope * (v - centre)
        return rho * self.family.smoothed_curvature(r, slope * slope / rho, smoothing)

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        y, weight, gain, offset = self.table[0]
        return (weight * gain) ** 2 * self.family.majorant(weight * (gain * u + offset - y))

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        slope, centre, blind = self._line
        middle, linear, precision = cavities
        of_r = np.array([slope * (middle - centre), linear / slope, precision / slope**2])
        self.family.tilted(of_r, out)
        log_mass, shift, variance = out
        log_mass -= np.log(np.abs(slope))
        shift /= slope
        variance /= slope**2
        if len(blind):
            out[:, blind] = tilted.untilted(cavities[:, blind])
            log_mass[blind] -= self.losses[0].at(blind).values(middle[blind])

    def _near_minima(self, curvature: np.ndarray) -> np.ndarray:
        return self._line[1].reshape(curvature.shape)


@kernel
def _add_quadratic_part(
    rows: np.ndarray, quadratic: bool, weights: np.ndarray, centres: np.ndarray
) -> None:
    y, weight, gain, offset = rows[0], rows[1], rows[2], rows[3]
    for i in range(len(weights)):
        own = weight[i] * gain[i] * gain[i] if gain[i] else 0.0
        if not (own > 0 and weights[i] < np.inf):
            continue
        centre = (y[i] - offset[i]) / gain[i] if quadratic else np.nan
        total = weights[i] + own * quadratic
        alone = own == np.inf or (weights[i] == 0 and centres[i] == 0)
        centres[i] = centre if alone else centres[i] + own / total * (centre - centres[i])
        weights[i] = total
