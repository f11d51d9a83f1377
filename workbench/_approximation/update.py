"""A Gaussian filter's measurement update, in terms of the predictors eta = h(n, x)."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from workbench import measurements
from workbench._model.nonlinear.sensors import sees_angles, sensor_of
from workbench._model.nonlinear.state_space import view_of
from workbench._numerics.nonlinear import Nonlinear, wrapped
from workbench._support.errors import Declined
from workbench.measurements._base import is_built_in, parts_of

_MATCHED = (measurements.StudentT, measurements.Huber, measurements.Laplace, measurements.VonMises)
_NEWTON_STEPS = 50
# A filter has lost its way if most of this many observations in a row are this many sds out.
_RUN, _FAR = 7, 5.0


class Update(NamedTuple):
    """If C is the state's covariance with eta, its mean gains C pull, and its covariance loses
    C precision C'. For Gaussian noise, `precision` is the innovation's."""

    pull: np.ndarray
    precision: np.ndarray
    log_likelihood: float


class Predictors:
    """Those of all modalities, side by side. A linear modality's are the states themselves."""

    def __init__(self, measurement: Any) -> None:
        given = parts_of(measurement)
        parts = [_matched(part) if type(part) in _MATCHED else part for part in given]
        self.has_stand_ins = any(type(part) in _MATCHED for part in given)
        self._sensors = [sensor_of(part) for part in parts]
        for place, part in enumerate(given):  # a stand-in's gain would forget that it gives angles
            if gain := sensor_of(part).gain:
                self._sensors[place] = self._sensors[place]._replace(gain=gain)
        if any(is_exact(part) for _, part in self._sensors):
            raise Declined("A Gaussian filter needs noise in every observation; use admm.")
        self._views = [view_of(part) for _, part in self._sensors]
        edges = accumulate((view.shape[1] for view in self._views), initial=0)
        self._spans = [slice(*pair) for pair in pairwise(edges)]
        self._quadratic = all(type(part) is measurements.Gaussian for part in parts)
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
        return np.hstack(found)

    def jacobian(self, n: int, state: np.ndarray) -> np.ndarray:
        return np.vstack([sensor.slopes(n, state) for sensor in self._sensors])

    def update(self, n: int, mean: np.ndarray, covariance: np.ndarray) -> Update:
        """Laplace's approximation to N(eta; mean, covariance) p(y_n | eta), by Newton's method.

        The mode is mean + covariance pull, so the covariance may be singular. For Gaussian noise
        the first step is exact, and is Kalman's update. An angle's innovation is the shorter way.
        """
        if len(angles := np.flatnonzero(~np.isnan(self._angles[n]))):
            mean = mean + self._turns(n, angles, mean, covariance)

        def log_density(pull: np.ndarray) -> float:
            away = covariance @ pull
            return self._log_likelihood(n, mean + away) - pull @ away / 2

        pull = np.zeros(len(mean))
        for _ in range(_NEWTON_STEPS):
            gradient, information = self._derivatives(n, mean + covariance @ pull)
            system = np.eye(len(mean)) + information @ covariance
            move = np.linalg.solve(system, gradient - pull)
            gain = (gradient - pull) @ covariance @ move
            if self._quadratic or not gain > 1e-18:
                pull = pull + move
                break
            least = log_density(pull)
            while gain > 1e-6 and not log_density(pull + move) > least + 1e-4 * gain:
                move, gain = move / 2, gain / 2
            pull = pull + move
        log_likelihood = log_density(pull) - np.linalg.slogdet(system)[1] / 2
        return Update(pull, np.linalg.solve(system, information), float(log_likelihood))

    def _turns(
        self, n: int, angles: np.ndarray, mean: np.ndarray, covariance: np.ndarray
    ) -> np.ndarray:
        """The whole turns that bring each predicted angle nearest to the one seen.

        Each is predicted from the Gaussian data and the angles before it. Otherwise 3.1 and -3.1
        would average to 0 under a vague prediction.
        """
        gradient, information = self._derivatives(n, mean)
        noises, others = 1 / information[angles, angles], np.full(len(mean), self._quadratic)
        others[angles] = False
        covariance = np.linalg.solve(
            np.eye(len(mean)) + covariance @ information * others, covariance
        )
        mean, turns = mean + covariance @ (gradient * others), np.zeros(len(mean))
        for p, noise in zip(angles, noises, strict=True):
            innovation = wrapped(self._angles[n, p] - mean[p])
            turns[p] = self._angles[n, p] - mean[p] - innovation
            gain = covariance[p] / (covariance[p, p] + noise)
            mean, covariance = mean + gain * innovation, covariance - np.outer(gain, covariance[p])
        return turns

    def _log_likelihood(self, n: int, eta: np.ndarray) -> float:
        pairs = zip(self._views, self._spans, strict=True)
        return sum(view.log_likelihood(n, eta[None, span])[0] for view, span in pairs)

    def _derivatives(self, n: int, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's gradient, and minus its Hessian, made non-negative."""
        gradient, information = np.empty(len(eta)), np.zeros((len(eta), len(eta)))
        for view, span in zip(self._views, self._spans, strict=True):
            gradient[span], hessian = view.derivatives(n, eta[span])
            information[span, span] = -hessian
        if not self._quadratic:
            values, vectors = np.linalg.eigh(information)
            information = vectors * np.abs(values) @ vectors.T
        return gradient, information


def count_surprises(updates: list[Update]) -> str:
    """What shows that a filter has diverged, or "": a run of innovations that it rules out."""
    pulls = np.array([update.pull for update in updates])
    precisions = np.array([update.precision for update in updates])
    seen = np.flatnonzero(precisions.any(axis=(1, 2)))
    squares = np.einsum("np,npq,nq->n", pulls, np.linalg.pinv(precisions, 1e-12), pulls)
    channels = np.count_nonzero(np.diagonal(precisions, axis1=1, axis2=2), axis=1)
    far = (squares > _FAR**2 + 2 * (channels - 1))[seen]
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
    variances, gain = np.where(np.isnan(channels.y), 1, variances), part.gain
    if sees_angles(part) and not isinstance(gain, Nonlinear):  # its predictors must be the angles
        mix = channels.gain
        gain = Nonlinear(
            lambda n, x: np.einsum("mpk,mk->mp", mix[n], x), part.shape[1], lambda n, x: mix[n]
        )
    covariance = variances[..., None] * np.eye(variances.shape[1])
    return measurements.Gaussian(part.y, gain, part.offset, covariance)
