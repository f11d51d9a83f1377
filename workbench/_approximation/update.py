"""A Gaussian filter's measurement update, in terms of the predictors eta = h(n, x).

Before it, eta = mean + B u for a standard normal u. If the likelihood's information is M'M, then
after it u has the precision I + (M B)'(M B). The root of that comes from a QR decomposition, as in
Bierman, "Factorization Methods for Discrete Sequential Estimation" (1977).
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from workbench import measurements
from workbench._model.nonlinear.functions import scales_of
from workbench._model.nonlinear.sensors import sees_angles, sensor_of
from workbench._model.nonlinear.state_space import view_of
from workbench._model.problem import Problem
from workbench._numerics.matrices import diagonalised, transposed
from workbench._numerics.nonlinear import Nonlinear, wrapped
from workbench._support.covariances import triangular_root
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, parts_of

_MATCHED = (measurements.StudentT, measurements.Huber, measurements.Laplace, measurements.VonMises)
_NEWTON_STEPS = 100
_SETTLED = 1e-9  # sds
# A filter has lost its way if most of `_RUN` observations in a row are `_FAR` sds out.
_RUN = 7
_FAR = 5.0


class Update(NamedTuple):
    """Given one time's data, u ~ N(mean, root root').

    Attributes:
        root: lower-triangular, so that its leading block serves the first entries of u alone.
        gradient, information: the log-likelihood's, with respect to eta, at the mode.
        narrowing: the largest ratio of a predicted sd to that of the noise.
    """

    mean: np.ndarray
    root: np.ndarray
    log_likelihood: float
    gradient: np.ndarray
    information: np.ndarray
    narrowing: float


class Predictors:
    """The predictors of all modalities, side by side. A linear modality's are the states."""

    def __init__(self, problem: Problem) -> None:
        measurement = problem.measurement
        scales = scales_of(problem.prior, problem.initial, problem.shape)
        given = parts_of(measurement)
        parts = [_matched(part) if type(part) in _MATCHED else part for part in given]
        self.has_stand_ins = any(type(part) in _MATCHED for part in given)
        self._sensors = [sensor_of(part) for part in parts]
        for place, part in enumerate(given):  # a stand-in's gain would forget that it gives angles
            if gain := sensor_of(part, scales).gain:
                self._sensors[place] = self._sensors[place]._replace(gain=gain)
        if any(is_exact(part) for _, part in self._sensors):
            raise Declined("A Gaussian filter needs noise in every observation; use admm.")
        self._views = [view_of(part) for _, part in self._sensors]
        edges = accumulate((view.shape[1] for view in self._views), initial=0)
        self._spans = [slice(*pair) for pair in pairwise(edges)]
        self._quadratic = all(type(part) is measurements.Gaussian for part in parts)
        self._sees_angles = sees_angles(measurement)
        self._angles = np.full((measurement.shape[0], self._spans[-1].stop), np.nan)  # as seen
        for span, part in zip(self._spans, given, strict=True):
            if sees_angles(part):
                self._angles[:, span] = part.y.reshape(len(part.y), -1) - part.offset

    def values(self, n: int, x: np.ndarray) -> np.ndarray:
        """(M, P). Angles are taken near the first row's, so that they can be averaged."""
        found = []
        for sensor in self._sensors:
            values = sensor.predictors(n, x)
            if sensor.gain is not None and sensor.gain.angles:
                values = values[0] + sensor.gain.change(values[0], values)
            found.append(values)
        return np.concatenate(found, axis=1)

    def jacobian(self, n: int, state: np.ndarray) -> np.ndarray:
        return np.concatenate([sensor.slopes(n, state) for sensor in self._sensors])

    def update(self, n: int, mean: np.ndarray, factor: np.ndarray) -> Update:
        """Laplace's approximation to N(u; 0, I) p(y_n | mean + factor u), by Newton's method.

        For Gaussian noise the first step is Kalman's update, and any others mend its rounding.
        An angle's innovation is the shorter way.
        """
        if self._sees_angles and len(angles := np.flatnonzero(~np.isnan(self._angles[n]))):
            mean = mean + self._turns(n, angles, mean, factor)

        def log_density(u: np.ndarray) -> float:
            return self._log_likelihood(n, mean + factor @ u) - u @ u / 2

        u = np.zeros(factor.shape[1])
        for _ in range(_NEWTON_STEPS):
            gradient, rows = self._derivatives(n, mean + factor @ u)
            root = _posterior_root(seen := rows @ factor)
            narrowing = np.abs(seen).max()
            whitened = (gradient @ factor - u) @ root
            move = root @ whitened
            decrement = whitened @ whitened
            error = np.sqrt(decrement) * (min(1e-16 * narrowing, 1) if self._quadratic else 1)
            if not error > _SETTLED:
                u = u + move
                gradient = gradient - seen @ move @ rows
                break
            least = log_density(u)
            while decrement > 1e-6 and not log_density(u + move) > least + 1e-4 * decrement:
                move = move / 2
                decrement = decrement / 2
            u = u + move
        log_likelihood = log_density(u) + np.log(np.abs(root.diagonal())).sum()
        return Update(u, root, float(log_likelihood), gradient, rows.T @ rows, narrowing)

    def _turns(
        self, n: int, angles: np.ndarray, mean: np.ndarray, factor: np.ndarray
    ) -> np.ndarray:
        """The whole turns that bring each predicted angle nearest to the one seen.

        Each is predicted from the Gaussian data and the angles before it. Otherwise 3.1 and -3.1
        would average to 0 under a vague prediction.
        """
        gradient, rows = self._derivatives(n, mean)
        if self._quadratic:
            others = np.isnan(self._angles[n])
            factor = factor @ _posterior_root(rows[:, others] @ factor[others])
            mean = mean + factor @ (gradient[others] @ factor[others])
        turns = np.zeros(len(mean))
        for p in angles:
            innovation = wrapped(self._angles[n, p] - mean[p])
            turns[p] = self._angles[n, p] - mean[p] - innovation
            precision = rows[:, p] @ rows[:, p]
            gain = factor @ factor[p] / (factor[p] @ factor[p] + 1 / precision)
            mean = mean + gain * innovation
            factor = factor @ _posterior_root(np.sqrt(precision) * factor[p, None])
        return turns

    def _log_likelihood(self, n: int, eta: np.ndarray) -> float:
        pairs = zip(self._views, self._spans, strict=True)
        return sum(view.log_likelihood(n, eta[None, span])[0] for view, span in pairs)

    def _derivatives(self, n: int, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's gradient, and M with M'M minus its Hessian, made non-negative."""
        gradient = np.empty(len(eta))
        blocks = []
        for view, span in zip(self._views, self._spans, strict=True):
            if view._theirs:
                gradient[span], hessian = view.derivatives(n, eta[span])
                (curvatures,), (matrix,) = diagonalised(-hessian[None])
            else:
                ((matrix, slopes, curvatures),) = view._observed.expansions(n, eta[span])
                gradient[span] = -slopes @ matrix
            blocks.append(rows := np.zeros((len(matrix), len(eta))))
            rows[:, span] = (matrix.T * np.sqrt(np.abs(curvatures))).T
        return gradient, np.concatenate(blocks)


def _posterior_root(seen: np.ndarray) -> np.ndarray:
    """Lower-triangular T with T T' = (I + seen' seen)^-1."""
    # With the entries in reverse order, the precision's root comes out upper-triangular.
    stacked = np.concatenate([seen, np.eye(seen.shape[1])])[:, ::-1]
    return lapack.dtrtri(triangular_root(stacked.T).T)[0][::-1, ::-1]


def count_surprises(updates: list[Update]) -> str:
    """What shows that a filter has diverged, or "": a run of innovations that it rules out."""
    gradients = np.array([update.gradient for update in updates])
    information = np.array([update.information for update in updates])
    diagonals = np.diagonal(information, axis1=1, axis2=2)
    seen = np.flatnonzero(diagonals.any(axis=1))
    # An innovation's square is the sum of the prior's and the likelihood's, at the mode.
    curvatures, bases = diagonalised(information)
    slopes = np.linalg.solve(transposed(bases), gradients[..., None])[..., 0]
    squares = (slopes**2 / np.where(curvatures > 1e-12, curvatures, np.inf)).sum(axis=1)
    squares += [update.mean @ update.mean for update in updates]
    far = (squares > _FAR**2 + 2 * (np.count_nonzero(diagonals, axis=1) - 1))[seen]
    if not far.any() or (runs := np.convolve(far, np.ones(_RUN))).max() <= _RUN / 2:
        return ""
    return (
        f"The filter diverged by time {seen[np.argmax(runs > _RUN / 2)]}, or the model fits badly: "
        f"most observations there lie over {_FAR:g} sd from its predictions."
    )


def is_exact(part: Any) -> bool:
    """Whether a linear measurement has an observation without noise."""
    if type(part) is not measurements.Gaussian or not is_built_in(part):
        return False
    channels = part._channels()
    return bool((channels.parameters["variance"][~np.isnan(channels.y)] == 0).any())


def _matched(part: Any) -> measurements.Gaussian:
    """Gaussian noise of the same variance; where that is infinite, of a few scales."""
    plain = sensor_of(part).measurement
    channels = plain._channels()
    variances = channels.moments(np.zeros(plain.shape))[1]
    if "scale" in channels.parameters:
        variances = np.where(variances < np.inf, variances, 10 * channels.parameters["scale"] ** 2)
    variances = np.where(np.isnan(channels.y), 1, variances)
    gain = part.gain
    if sees_angles(part) and not isinstance(gain, Nonlinear):  # its predictors must be the angles
        mix = channels.gain
        gain = Nonlinear(
            lambda n, x: np.einsum("mpk,mk->mp", mix[n], x), part.shape[1], lambda n, x: mix[n]
        )
    covariance = variances[..., None] * np.eye(variances.shape[1])
    return measurements.Gaussian(part.y, gain, part.offset, covariance)
