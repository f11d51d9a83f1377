"""A user's measurement that gives a log density for each time, and gets the rest from here."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from workbench._numerics import cubature
from workbench._numerics.penalty import (
    Differentiable,
    Foldable,
    Penalty,
    Proximal,
    Tabulated,
    Tilted,
)
from workbench._support.errors import Declined

# Of Newton's decrement, whose unit is that of a log density.
_SAFE, _FINISHED = 1e-6, 1e-11
_PROBED_TIMES = 12


def takes_a_time(measurement: Any, name: str) -> bool:
    """Whether it has a method of this name that needs two arguments, a time and states."""
    method = getattr(measurement, name, None)
    if not callable(method):
        return False
    arguments = inspect.signature(method).parameters.values()
    return sum(a.default is a.empty and a.kind <= a.POSITIONAL_OR_KEYWORD for a in arguments) == 2


def log_likelihood_of(term: Any, time: int, states: np.ndarray) -> np.ndarray:
    """`term.log_likelihood`, once it is known to be (M,) for (M, K) states."""
    logs = np.asarray(term.log_likelihood(time, states), float)
    if logs.ndim == 0 and logs == 0:  # as for a missing observation
        return np.zeros(len(states))
    if logs.size != len(states):
        raise ValueError(
            f"{type(term).__name__}.log_likelihood returned shape {logs.shape} for states of "
            f"shape {states.shape}; return one number for each row."
        )
    return logs.ravel()


def derivatives_of(term: Any, time: int, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`term.derivatives`, once they are known to be (K,) and (K, K)."""
    if not hasattr(term, "derivatives"):
        raise Declined(f"measurement {type(term).__name__} has no derivatives(n, x); use smc.")
    gradient, hessian = (np.asarray(each, float) for each in term.derivatives(time, state))
    size = len(state)
    if (gradient.size, hessian.size) != (size, size * size):
        raise ValueError(
            f"{type(term).__name__}.derivatives returned shapes {gradient.shape} and "
            f"{hessian.shape}; return a gradient {(size,)} and a Hessian {(size, size)}."
        )
    return gradient.reshape(size), hessian.reshape(size, size)


class PerTime(Proximal, Differentiable, Tilted, Tabulated, Foldable):
    """Minus the sum of the log densities. `table` (n, 2) holds each row's term and its time there;
    a row that is left out has no term."""

    coupled = ()

    def __init__(self, table: np.ndarray, size: int, smooth: bool, said_convex: bool) -> None:
        self.table, self.size, self.smooth, self._said_convex = table, size, smooth, said_convex

    @classmethod
    def of(cls, term: Any) -> PerTime:
        length, size = term.shape
        table = np.empty((length, 2), object)
        table[:, 0].fill(term)
        table[:, 1] = range(length)
        return cls(table, size, hasattr(term, "derivatives"), getattr(term, "convex", True))

    def with_table(self, table: np.ndarray) -> PerTime:
        return PerTime(table, self.size, self.smooth, self._said_convex)

    def value(self, u: np.ndarray) -> float:
        return float(self.values(u).sum())

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each row's loss."""
        return self._losses(range(len(u)), u)

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients, hessians = self._slopes(range(len(u)), u)
        return gradients, hessians[..., 0] if self.size == 1 else hessians

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        return np.abs(curvature) if self.size == 1 else _absolute(curvature)

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._descend(np.arange(len(v)), v, rho, guess.copy())

    def log_normaliser(self) -> np.ndarray:
        return np.zeros(len(self.table))

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        held = np.arange(len(self.table)) % folds == index
        training, test = self.table.copy(), self.table.copy()
        training[held, 0] = test[~held, 0] = None
        return self.with_table(training), self.with_table(test)

    def typical_curvature(self) -> np.ndarray:
        hessians = self._near_minima(np.arange(len(self.table)))[1]
        return np.abs(np.diagonal(hessians, axis1=1, axis2=2))

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """For a scalar state. The entries of a larger one are tilted together, by `densities`."""
        with np.errstate(all="ignore"):
            for row, log_density in enumerate(self.densities()):
                out[:, row] = cubature.on_line(log_density, tuple(cavities[:, row]))

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((len(self.table), self.size)), np.zeros((len(self.table), self.size))

    def densities(self) -> list[cubature.LogDensity]:
        return [partial(log_likelihood_of, term, time) for term, time in self.table]

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        """As the user says, unless a look around some of the minima finds negative curvature."""
        if not (self._said_convex and self.smooth):
            return self._said_convex
        rows = np.unique(np.linspace(0, len(self.table) - 1, _PROBED_TIMES).astype(int))
        centres, hessians = self._near_minima(rows)
        curvatures = np.abs(np.diagonal(hessians, axis1=1, axis2=2))
        widths = np.where(curvatures > 0, curvatures, np.inf) ** -0.5
        for distance in (0, 3, -3, 10, -10):
            hessians = self._slopes(rows, centres + distance * widths)[1]
            values = np.linalg.eigvalsh(np.nan_to_num(hessians, posinf=0, neginf=0))
            if (values[:, 0] < -1e-8 * np.abs(values[:, -1]) - 1e-8 * curvatures.max(axis=1)).any():
                return False
        return True

    def _near_minima(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points near these rows' own minima, and the Hessians there."""
        zero = np.zeros((len(rows), self.size))
        if len(lost := rows[~np.isfinite(self._losses(rows, zero))]):
            term, time = self.table[lost[0]]
            raise ValueError(
                f"{type(term).__name__}.log_likelihood is not finite at time {time} and state 0; "
                "return 0 for a missing observation, and use a link such as exp(x) for a "
                "parameter that must be positive."
            )
        curvatures = np.abs(np.diagonal(self._slopes(rows, zero)[1], axis1=1, axis2=2))
        ridge = np.where(curvatures > 0, curvatures / 50, 1)
        points = self._descend(rows, zero, ridge, zero.copy(), tol=1)
        return points, self._slopes(rows, points)[1]

    def _descend(
        self,
        rows: np.ndarray,
        v: np.ndarray,
        rho: np.ndarray,
        u: np.ndarray,
        tol: float = _FINISHED,
    ) -> np.ndarray:
        """Damped Newton steps from u on the proximal problems of these rows, each to its end."""

        def costs(among: np.ndarray, at: np.ndarray) -> np.ndarray:
            proximity = 0.5 * np.sum(rho[among] * (at - v[among]) ** 2, axis=1)
            return self._losses(rows[among], at) + proximity

        left = np.arange(len(rows))
        ridge = rho[..., None] * np.eye(self.size)
        for _ in range(200):
            gradients, hessians = self._slopes(rows[left], u[left])
            gradients += rho[left] * (u[left] - v[left])
            steps = np.linalg.solve(_absolute(hessians + ridge[left]), gradients[..., None])[..., 0]
            decrements = np.sum(steps * gradients, axis=1)
            doubtful = np.flatnonzero(decrements > _SAFE)
            before = costs(left[doubtful], u[left[doubtful]])
            for _ in range(100):
                after = costs(left[doubtful], u[left[doubtful]] - steps[doubtful])
                worse = ~(after <= before + 1e-14 * np.abs(before))
                if not len(doubtful := doubtful[worse]):
                    break
                steps[doubtful] /= 2
                before = before[worse]
            u[left] -= steps
            moved = np.abs(steps).max(axis=1) > 1e-15 * np.abs(u[left]).max(axis=1)
            if not len(left := left[(decrements > tol) & moved]):
                break
        return u

    def _losses(self, rows: Iterable[int], u: np.ndarray) -> np.ndarray:
        losses = np.zeros(len(u))
        with np.errstate(all="ignore"):
            for place, row in enumerate(rows):
                term, time = self.table[row]
                if term is not None:
                    losses[place] = -log_likelihood_of(term, time, u[place, None].copy())[0]
        return losses

    def _slopes(self, rows: Iterable[int], u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradients, hessians = np.zeros(u.shape), np.zeros((*u.shape, self.size))
        with np.errstate(all="ignore"):
            for place, row in enumerate(rows):
                term, time = self.table[row]
                if term is not None:
                    gradients[place], hessians[place] = derivatives_of(term, time, u[place].copy())
        return -gradients, -hessians


def _absolute(matrices: np.ndarray) -> np.ndarray:
    """Symmetric (n, K, K) matrices with their eigenvalues made positive."""
    if matrices.shape[1] == 1:
        return np.abs(matrices)
    units = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))[..., None] + 1e-150
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices / units / units.swapaxes(1, 2)))
    vectors *= units
    return vectors * np.abs(values)[:, None] @ vectors.swapaxes(1, 2)
