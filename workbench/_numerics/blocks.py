"""The form in which solvers see a model: a sum of blocks f(M x)."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench._numerics.matrices import times, transposed
from workbench._support.errors import Declined


class ProximalStep(NamedTuple):
    """A step from `argument` v to `result` u, which began at `guess`. The arrays are flat."""

    argument: np.ndarray
    rho: np.ndarray
    guess: np.ndarray
    result: np.ndarray


class Penalty:
    """A function f of an (n, P) array, with its proximal step.

    Attributes:
        coupled: the axes along which f ties entries together; rho is constant along them.
        smooth: whether `derivatives` is there.
        convex: whether f is.
        has_free_directions: false if f grows in every direction.
        has_exact: whether f may be infinite unless some entries take given values.
        may_level_off: whether f holds a loss that may level off on one side, as a count's does.
        has_curvature: whether `curvature` is there.
        has_kinks: whether f or its slope has a kink, which `curvature` smooths.
        isotropic: whether f depends on each row through its length alone.
        is_users: whether f is code that a user wrote.
        screens: whether a measurement has `gradient` and `restricted`.
        table: for a penalty that does not couple times, its parameters, with time on axis -2.
    """

    coupled: tuple[int, ...] = (0, 1)
    smooth = False
    convex = True
    has_free_directions = False
    has_exact = False
    may_level_off = False
    has_curvature = False
    has_kinks = False
    isotropic = False
    is_users = False
    screens = False
    table: np.ndarray

    def with_table(self, table: np.ndarray) -> Penalty:
        """The same kind of penalty for other times."""
        other = copy.copy(self)
        other.table = np.ascontiguousarray(table)
        return other

    def selected(self, mask: np.ndarray) -> tuple[Penalty, tuple[int, int]]:
        """f of the entries in an (n, P) mask, which splits no group; and its argument's shape."""
        places = np.flatnonzero(mask)
        flat = self.table.reshape(*self.table.shape[:-2], -1)
        return self.with_table(flat.take(places, axis=-1)[..., None]), (len(places), 1)

    def value(self, u: np.ndarray) -> float:
        raise NotImplementedError

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        """Write argmin f(u) + sum(rho (u - v)^2) / 2 to `out`. All four arrays are (n, P)."""
        raise NotImplementedError

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient (n, P), and the Hessian's diagonal (n, P) or its blocks (n, P, P).

        At an exact entry the curvature is infinite.
        """
        raise NotImplementedError

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """A replacement for `curvature` at u, for when the Hessian is not positive definite."""
        return np.abs(curvature) if curvature.ndim == 2 else curvature

    def typical_curvature(self) -> np.ndarray | float:
        """A typical curvature for each entry, or 0 where f has no scale of its own."""
        return 0.0

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        """For each entry of a proximal step, the curvature of f there, smoothed as in `kinks`."""
        raise NotImplementedError

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Weights and centres of the entries whose share of f is weight (u - centre)^2 / 2.

        They broadcast to (n, P). The weight is infinite at an exact entry, and zero where f
        ignores it. The centre of any other entry is NaN, and None means that all are.
        """
        return None

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        """`u`, with entries that are within `slack` of the domain of f moved into it."""
        return u

    def directions(self) -> tuple[Any, Any]:
        """Masks of the entries that can fall, and rise, for ever without f growing."""
        return False, False

    def dual_norm(self, y: np.ndarray) -> float:
        """The least factor on f that makes y a subgradient at zero."""
        raise NotImplementedError

    def gradient(self, u: np.ndarray) -> np.ndarray:
        if not self.smooth:
            raise Declined("The objective has no gradient, as one of its terms has a kink.")
        if self.has_exact:
            raise Declined("The objective has no gradient, as one of its variances is zero.")
        return self.derivatives(u)[0]

    def log_normaliser(self) -> np.ndarray | None:
        """(n,) constants c such that each row's log density is c minus f; None if unknown."""
        return None

    def restricted(self, components: np.ndarray) -> Penalty | None:
        """f of these components alone, with the others at zero; None if that saves no work."""
        return None

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        """A measurement's loss without one fold of its observations, and on that fold alone."""
        raise Declined("Part of a measurement written in NumPy cannot be held out.")

    def convex_stand_in(self) -> Penalty:
        """A convex function, smooth if it is a loss, whose minimum is near that of f."""
        return self

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """Write the moments of e^-f times the cavities, laid out as in `tilted`; both are (3, n P).

        Where f couples entries, only the sum of their log masses has a meaning. Exact entries
        are left out of f, as the smoother keeps them.
        """
        raise NotImplementedError

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, P) means and precisions of a Gaussian roughly like e^-f; infinite if exact."""
        raise Declined(
            "A term with only a value and a proximal step has no moments; use admm, with "
            "cross_validate for beta."
        )

    def events(self, cavities: np.ndarray) -> dict[str, np.ndarray]:
        """Name -> (n P,) tilted probabilities of what else f can tell, such as a jump."""
        return {}


class Wrapped(Penalty):
    """Any object with `value(u)` and `prox(v, rho)` for a scalar rho.

    Given the `shape` of its argument, it finds its own stiffness.
    """

    is_users = True

    def __init__(self, term: Any, shape: tuple[int, int] | None = None) -> None:
        self.term, self.shape = term, shape
        self.smooth = hasattr(term, "derivatives")
        self.convex = getattr(term, "convex", True)

    def value(self, u: np.ndarray) -> float:
        return float(self.term.value(u))

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        # A copy, because plain NumPy code may well work in place.
        result = self.term.prox(v.copy(), float(rho[0, 0]))
        if np.shape(result) != v.shape:
            raise ValueError(
                f"{type(self.term).__name__}.prox returned shape {np.shape(result)}; "
                f"return an array shaped like its argument, {v.shape}."
            )
        out[:] = result

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = self.term.derivatives(u)
        return np.array(gradient, float), np.array(hessian, float)

    def typical_curvature(self) -> float:
        """The rho that equals the secant curvature between two proximal steps, by bisection."""
        if self.shape is None:
            return 0.0
        zero, near, far = np.zeros((3, *self.shape))
        rho = 1.0
        for stride in (1e8, 1e4, 1e2, 10.0, 3.0):
            self.prox(zero, np.full((1, 1), 2 * rho), zero, near)
            self.prox(zero, np.full((1, 1), rho), zero, far)
            moved, turned = np.linalg.norm(far - near), np.linalg.norm(2 * near - far)
            if not moved + turned > 0:
                return 0.0
            rho *= float(np.clip(turned / max(moved, 1e-30 * turned), 1 / stride, stride))
        return rho


@dataclass(frozen=True, eq=False)
class Block:
    """One summand: `penalty` of `matrix` times each of some rows of the states or the steps.

    `matrix` is (1 or n, P, K) for the n rows, or None for the identity. On steps it is invertible,
    and may be known to be `orthogonal`.
    """

    penalty: Penalty
    matrix: np.ndarray | None
    rows: slice
    on_steps: bool = False
    orthogonal: bool = False

    def width(self, size: int) -> int:
        """P, for states of this size."""
        return size if self.matrix is None else self.matrix.shape[1]

    def apply(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """M x, (n, P), from the (N, K) states and their steps."""
        source = (steps if self.on_steps else states)[self.rows]
        return source if self.matrix is None else times(self.matrix, source)

    def apply_transpose(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `matrix` times (n, P) values: (n, K)."""
        return values if self.matrix is None else times(transposed(self.matrix), values)


EVERY_ROW = slice(0, None)
