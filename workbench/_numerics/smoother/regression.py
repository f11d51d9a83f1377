"""Components that never move, such as fixed seasonals and coefficients, held once.

Their whole path follows from their first values, theta. So the observed entries are X theta plus a
smaller state-space model of covariance V, and under a flat prior theta = (X' V^-1 X)^-1 X' V^-1 y.
This is the augmented filter of Durbin and Koopman, Time Series Analysis by State Space Methods.

It makes ADMM 3 to 4 times as fast with 23 to 51 such components. It gives no variances or draws,
which the information form finds about as quickly.
"""

import numpy as np
from scipy.linalg import lapack

from workbench._numerics.layout import LinearMap
from workbench._numerics.matrices import extended
from workbench._numerics.smoother.form import Form, Solution
from workbench._numerics.smoother.information import Information
from workbench._numerics.smoother.scalar import Scalar


def fixed_components(linear_map: LinearMap, weights: np.ndarray) -> np.ndarray:
    """A mask of the components whose later steps are all exact, and which no moving one feeds."""
    fixed = (linear_map.parts(weights)[1][1:] == np.inf).all(axis=0)
    rows, columns, _ = linear_map.dynamics.nonzeros
    while (fed := rows[fixed[rows] & ~fixed[columns]]).size:
        fixed[fed] = False
    return fixed


class Regression(Form):
    """For a map without a basis, and a mask of the `fixed` components."""

    def __init__(self, linear_map: LinearMap, fixed: np.ndarray) -> None:
        super().__init__(linear_map)
        self._fixed, self._moving = np.flatnonzero(fixed), np.flatnonzero(~fixed)
        dynamics = linear_map.dynamics
        gain = linear_map.gains()
        moving = LinearMap(
            dynamics.restricted(self._moving), linear_map.channels, gain.take(self._moving, axis=2)
        )
        self._inner = Scalar(moving) if moving.independent else Information(moving)
        self._gain = extended(moving.gains(), linear_map.shape[0])
        self._design = np.array([_response(linear_map, k) for k in self._fixed])  # X', (F, N P)

    def factor(self, weights: np.ndarray) -> float:
        observed, steps = self.map.parts(weights)
        self.weights = weights
        self._first = steps[0, self._fixed]
        accuracy = self._inner.factor(self._of_moving(weights))
        if not accuracy > 0:
            return np.nan
        # Theta's precision is X' W X, less what the moving components explain.
        weighted = self._design * observed.ravel()
        sd = np.sqrt(self._inner.variance.ravel())
        explained = self._explained(weighted).reshape(len(weighted), -1)
        explained *= np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 0)
        whole = weighted.dot(self._design.T) + np.diag(self._first)
        self._root, failed = lapack.dpotrf(whole - explained.dot(explained.T), lower=True)
        if failed:
            return np.nan
        return accuracy * float((self._root.diagonal() ** 2 / np.abs(whole.diagonal())).min())

    def solve(self, linear: np.ndarray, multipliers: bool) -> Solution:
        (on_observed, on_steps) = self.map.parts(linear)
        weights = self.map.parts(self.weights)[0]
        entries = linear.copy()
        observed, steps = self.map.parts(entries)
        steps[0] = steps[:, self._moving] = observed[:] = 0
        if steps.any():  # exact steps that are not zero
            observed[:] = self.map.observe(self.map.dynamics.accumulate(steps))
        on_moving = self._of_moving(linear)

        def solve_moving() -> Solution:
            self._inner.map.parts(on_moving)[0][:] = on_observed - weights * observed
            return self._inner.solve(on_moving, multipliers)

        fitted = observed + self._inner.map.parts(solve_moving().entries)[0]
        score = self._design.dot((on_observed - weights * fitted).ravel())
        score += on_steps[0, self._fixed]
        steps[0, self._fixed] = theta = lapack.dpotrs(self._root, score, lower=True)[0]
        observed += theta.dot(self._design).reshape(observed.shape)
        moving = solve_moving()
        states = self.map.dynamics.accumulate(steps)
        states[:, self._moving] += moving.states
        seen, steps[:, self._moving] = self._inner.map.parts(moving.entries)
        observed += seen
        if moving.multipliers is None:
            return Solution(states, entries)
        of_observed, of_moving = self._inner.map.parts(moving.multipliers)
        # An exact step's multiplier is whatever makes the gradient in the states zero.
        of_steps = self.map.dynamics.on_steps(-self.map.apply_transpose(of_observed))
        of_steps[:, self._moving] = of_moving
        of_steps[0, self._fixed] = self._first * theta - on_steps[0, self._fixed]
        return Solution(states, entries, np.concatenate((of_observed, of_steps), axis=None))

    def log_determinant(self) -> float:
        return self._inner.log_determinant() + 2 * float(np.log(self._root.diagonal()).sum())

    def _of_moving(self, vector: np.ndarray) -> np.ndarray:
        observed, steps = self.map.parts(vector)
        return np.concatenate((observed, steps[:, self._moving]), axis=None)

    def _explained(self, linear: np.ndarray) -> np.ndarray:
        """The inner backward pass, for (R, N P) linear terms on the observed entries."""
        shaped = linear.reshape(len(linear), *self._gain.shape[:2])
        on_states = np.einsum("rnp,npk->rnk", shaped, self._gain)
        return self._inner.backward(on_states, np.zeros(self._inner.map.shape))


def _response(linear_map: LinearMap, component: int) -> np.ndarray:
    """The (N P,) observed entries of the path that has no steps, from a unit first value."""
    first = np.zeros(linear_map.shape)
    first[0, component] = 1
    return linear_map.observe(linear_map.dynamics.accumulate(first)).ravel()
