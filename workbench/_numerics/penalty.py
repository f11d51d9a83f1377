"""A term f of the objective, and a small interface for each thing that solvers ask of it.

A penalty inherits those that it can offer. `Proximal` serves ADMM, `Differentiable` serves Newton's
method, and `Tilted` serves expectation propagation. A solver gets one by `require`, which declines
a penalty that lacks it.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from workbench._support.errors import Declined


class Penalty:
    """A function f of an (n, P) array. Only `value` must be given.

    Attributes:
        name: what an error message calls it.
        coupled: the axes along which f ties entries together; () if it is a sum over entries.
        smooth: whether f is `Differentiable` everywhere.
        convex: whether f is.
        has_exact: whether f may be infinite unless some entries take given values.
        has_free_directions: false if f grows in every direction; else see `directions`.
        may_level_off: whether f holds a loss that may level off on one side, as a count's does.
    """

    name = "A term"
    coupled: tuple[int, ...] = (0, 1)
    smooth = False
    convex = True
    has_exact = False
    has_free_directions = False
    may_level_off = False
    _lack = "is not of the form that this method needs"

    @classmethod
    def require(cls, penalty: Penalty) -> Self:
        """The penalty, if it has this interface. Otherwise raise `Declined`."""
        if not isinstance(penalty, cls):
            raise Declined(f"{penalty.name} {cls._lack}.")
        return penalty

    def value(self, u: np.ndarray) -> float:
        raise NotImplementedError

    def log_normaliser(self) -> np.ndarray | None:
        """(n,) constants c such that each row's log density is c minus f; None if unknown."""
        return None

    def typical_curvature(self) -> np.ndarray | float:
        """A typical second derivative for each entry, or 0 where f has no scale of its own."""
        return 0.0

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

    def convex_stand_in(self) -> Penalty:
        """A convex function, smooth if it is a loss, whose minimum is near that of f."""
        return self


class ProximalStep(NamedTuple):
    """A step from `argument` v to `result` u, which began at `guess`. The arrays are flat."""

    argument: np.ndarray
    rho: np.ndarray
    guess: np.ndarray
    result: np.ndarray


class Proximal(Penalty):
    """A penalty with a proximal step. Rho is constant along its `coupled` axes.

    Attributes:
        has_curvature: whether it gives `curvature`. If not, ADMM estimates that by a secant.
        has_kinks: whether f or its slope has a kink, which `curvature` smooths.
        isotropic: whether f depends on each row through its length alone.
    """

    has_curvature = False
    has_kinks = False
    isotropic = False
    _lack = "has no proximal step; use ep, or priors.L1 or priors.Bounded in its place"

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        """Write argmin f(u) + sum(rho (u - v)^2) / 2 to `out`. All four arrays are (n, P)."""
        raise NotImplementedError

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        """For each entry of a proximal step, the curvature of f there, smoothed as in `kinks`."""
        raise NotImplementedError


class Differentiable(Penalty):
    """A penalty with a gradient. One that is `smooth` also gives `derivatives`."""

    _lack = "has no gradient, because of a kink, a bound or a point mass"

    def derivatives(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient (n, P), and the Hessian's diagonal (n, P) or its blocks (n, P, P).

        At an exact entry the curvature is infinite.
        """
        raise NotImplementedError

    def gradient(self, u: np.ndarray) -> np.ndarray:
        if not self.smooth:
            raise Declined(f"{self.name} has no gradient: it has a kink, or gives no derivatives.")
        if self.has_exact:
            raise Declined("The objective has no gradient, as one of its variances is zero.")
        return self.derivatives(u)[0]

    def positive_curvature(self, u: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """A replacement for `curvature` at u, for when the Hessian is not positive definite."""
        return np.abs(curvature) if curvature.ndim == 2 else curvature


class Tilted(Penalty):
    """A penalty that gives the moments of e^-f times a Gaussian."""

    _lack = "has no tilted moments; use admm, with cross_validate for beta"

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        """Write the moments of e^-f times the cavities. Both are (3, n P), as `tilted.py` says.

        Where f couples entries, only the sum of their log masses has a meaning. Exact entries
        are left out of f, as the smoother keeps them.
        """
        raise NotImplementedError

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, P) means and precisions of a Gaussian roughly like e^-f; infinite if exact."""
        raise NotImplementedError

    def events(self, cavities: np.ndarray) -> dict[str, np.ndarray]:
        """Name -> (n P,) tilted probabilities of what else f can tell, such as a jump."""
        return {}


class Tabulated(Penalty):
    """A penalty whose parameters are one `table`, (..., n, P), so that it can be cut and joined.

    Online estimation needs this, and so does a `quadratic_part` that covers only some entries.
    """

    table: np.ndarray
    _lack = "cannot be taken one time at a time; use admm"

    def with_table(self, table: np.ndarray) -> Self:
        """This kind of penalty, with other parameters."""
        other = copy.copy(self)
        other.table = np.ascontiguousarray(table)
        return other

    def selected(self, mask: np.ndarray) -> tuple[Penalty, tuple[int, int]]:
        """f of the entries in an (n, P) mask, which splits no group; and its argument's shape."""
        places = np.flatnonzero(mask)
        flat = self.table.reshape(*self.table.shape[:-2], -1)
        return self.with_table(flat.take(places, axis=-1)[..., None]), (len(places), 1)


class Foldable(Penalty):
    """A measurement's loss, of which cross-validation can hold out a part."""

    _lack = "cannot be held out in part"

    def fold(self, index: int, folds: int) -> tuple[Penalty, Penalty]:
        """The loss without one fold of its observations, and on that fold alone."""
        raise NotImplementedError


class Norm(Penalty):
    """A prior that sets steps to zero, and whose weight cross-validation can choose."""

    _lack = "is no norm, so no beta makes all steps zero"

    def dual_norm(self, y: np.ndarray) -> float:
        """The least factor on f that makes y a subgradient at zero."""
        raise NotImplementedError
