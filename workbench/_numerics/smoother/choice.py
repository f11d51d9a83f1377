"""The smoother's interface, and its choice of the cheapest form that keeps the digits.

For the entries a = A z of a path z, which are the observed C_n z_n and the steps, it solves

    minimise  sum of weight a^2 / 2 - linear a,    that is,    A' diag(weights) A z = A' linear.

With weight = 1 / variance and linear = weight * mean, that is the state smoother of Durbin and
Koopman, Time Series Analysis by State Space Methods. Their Z and T are the gain C and transition D;
the multipliers of the steps are their r, and those of the observed entries are minus their u.
"""

from collections.abc import Callable

import numpy as np

from workbench._numerics.layout import LinearMap
from workbench._numerics.smoother.end_to_end import SquareRootEndToEnd
from workbench._numerics.smoother.form import Form, Solution, Variances
from workbench._numerics.smoother.information import Information
from workbench._numerics.smoother.regression import Regression, fixed_components
from workbench._numerics.smoother.scalar import Scalar
from workbench._numerics.smoother.square_root import SquareRoot
from workbench._numerics.smoother.step_basis import InStepBasis

LEAST_ACCURACY = 1e-5  # the share of a pivot that outlasts cancellation, for eleven digits
_FEW_FIXED = 3  # components that are not worth a regression of their own


class Smoother:
    """Factors A' diag(weights) A and solves with it, in time linear in N.

    A weight may be zero or negative. An infinite one makes its entry exact: its linear term is
    then the value that it must take. The exact entries must be the same in every `factor`.

    Attributes:
        square_root: whether it has turned to that form, for good, as `factor` and `variances` may.
        accuracy: that of the last factor, as for `Form.factor`.
    """

    form: Form

    def __init__(self, linear_map: LinearMap) -> None:
        self.map = linear_map
        self.square_root = False
        self.accuracy = np.nan
        self.weights: np.ndarray | None = None

    def factor(self, weights: np.ndarray, least_accuracy: float = LEAST_ACCURACY) -> bool:
        """Factor for a vector of weights, which must not change while in use.

        Returns whether the system is positive definite where it is not exact.
        """
        if self.weights is None and not self.square_root:
            self.form = _regression(self.map, weights) or fast_form(self.map)
        self.weights = weights
        self.accuracy = self.form.factor(weights)
        return self.require_accuracy(least_accuracy)

    def require_accuracy(self, least: float = LEAST_ACCURACY) -> bool:
        """Factor in the square-root form if too few digits are left; false unless definite."""
        if not (abs(self.accuracy) >= least or self.square_root):
            self.use_square_root()
        return self.accuracy > 0

    def use_square_root(self) -> None:
        wide = self.map.independent and self.map.shape[1] > 1
        self.form = SquareRootEndToEnd(self.map) if wide else SquareRoot(self.map)
        self.square_root = True
        if self.weights is not None:
            self.accuracy = self.form.factor(self.weights)

    def hold_undetermined(self) -> None:
        """From now on, hold at zero what the last factor found undetermined in the first state."""
        if isinstance(self.form, SquareRoot) and self.weights is not None:
            self.form.hold_undetermined()
            self.accuracy = self.form.factor(self.weights)

    def for_map(self, other: LinearMap) -> "Smoother":
        """A smoother for the same states in other bases, as careful as this one."""
        smoother = Smoother(other)
        if isinstance(self.form, SquareRoot):
            smoother.square_root = True
            smoother.form = SquareRoot(other, self.form.held)
        return smoother

    def solve(self, linear: np.ndarray, *, multipliers: bool = False) -> Solution:
        """The minimiser z. It is linear in its argument, so as a move it ignores the drift."""
        return self.form.solve(linear, multipliers)

    def means(self, linear: np.ndarray) -> Solution:
        """The minimiser as a path, whose steps allow for the drift."""
        return self.form.means(linear)

    def variances(self) -> Variances:
        """Of the states and entries. If they would lose digits, it calls `use_square_root`."""
        if isinstance(self.form, Regression):
            self.form = fast_form(self.map)
            self.factor(np.asarray(self.weights))
        found = self.form.variances()
        # The digits that this pass loses add to those that the factor lost.
        if self.square_root or found.accuracy * abs(self.accuracy) >= LEAST_ACCURACY / 100:
            return found
        self.use_square_root()
        return self.form.variances()

    def covariances(self) -> np.ndarray:
        """(N, K, K): the covariance of the state at each time."""
        self.variances()
        return self.form.covariances()

    def lazy_covariances(self) -> Callable[[], np.ndarray] | None:
        """`covariances`, as an `Estimate` takes it. That of a scalar state is only its sd."""
        return self.covariances if self.map.shape[1] > 1 else None

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, N, K) independent draws of the path, about its mean."""
        if isinstance(self.form, Regression):
            self.variances()
        return self.form.draw(rng, count)

    def log_determinant(self) -> float:
        """With exact entries, the limit of the log-determinant less the logs of their weights.

        One that the others imply counts -log(2 pi), and so adds nothing to a Gaussian integral.
        """
        return self.form.log_determinant()


def fast_form(linear_map: LinearMap) -> Form:
    """The cheapest information form for this map."""
    if linear_map.independent:
        return Scalar(linear_map)
    return Information(linear_map) if linear_map.basis is None else InStepBasis(linear_map)


def _regression(linear_map: LinearMap, weights: np.ndarray) -> Regression | None:
    """That form, if the exact entries among these weights fix enough components for it."""
    if linear_map.basis is None and linear_map.shape[1] > max(_FEW_FIXED, linear_map.channels):
        fixed = fixed_components(linear_map, weights)
        known = linear_map.parts(weights)[1][0, fixed] == np.inf
        if fixed.sum() > _FEW_FIXED and not (linear_map.independent or fixed.all() or known.any()):
            return Regression(linear_map, fixed)
    return None
