"""The Kalman smoother of statsmodels, as an outside measure of `fis`'s speed."""

import math
from typing import Any

import numpy as np

from workbench import Declined, Estimate, Problem, measurements, method, priors

# It subtracts covariances and has absolute thresholds, so its digits depend on these.
_WIDEST_RANGE = 1e9  # of the model's variances
_MOST_SHRINKING = 2e6  # from a predicted variance to a smoothed one
_LOST_DIGITS = "Variances so unequal cost statsmodels its digits; use fis."


@method("statsmodels", accepts="a linear Gaussian model whose parameters are constant in time")
def statsmodels_smoother(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The Kalman smoother of statsmodels, asked for means, variances and likelihood alone.

    Its tolerances are absolute, so it is given the model in units of one step's noise. A free
    start is its exact diffuse one.
    """
    try:
        from statsmodels.tsa.statespace import kalman_filter, kalman_smoother
    except ImportError:
        raise Declined("statsmodels is not installed; run pip install statsmodels.") from None
    observed = problem.measurement
    length, size = problem.shape
    if type(observed) is not measurements.Gaussian or type(problem.prior) is not priors.Gaussian:
        raise Declined("statsmodels needs one Gaussian measurement and Gaussian steps.")
    matrices = observed.gain, observed.variance, problem.transition, problem.prior.variance
    vectors = observed.offset, problem.prior.mean, problem.drift
    if max(map(np.ndim, matrices)) > 2 or max(map(np.ndim, vectors)) > 1:
        raise Declined("statsmodels is given constant parameters only here; use fis.")

    y = observed.y.reshape(length, -1)
    first = problem.state_space().step(0)
    channels = y.shape[1]
    gain = _matrix(observed.gain, channels, size)
    noise = _matrix(observed.variance, channels)
    spread = _matrix(problem.prior.variance, size)
    start = np.zeros((size, size)) if first is None else first.covariance
    unit = _units(spread.diagonal(), noise.diagonal())
    y_unit = _units((gain**2) @ unit**2 + noise.diagonal())
    gain = gain * unit / y_unit[:, None]
    noise = noise / y_unit / y_unit[:, None]
    spread = spread / unit / unit[:, None]
    start = start / unit / unit[:, None]
    exact = np.linalg.matrix_rank(noise, hermitian=True) < channels
    if exact and np.count_nonzero(noise) > np.count_nonzero(noise.diagonal()):
        raise Declined("statsmodels takes no correlated noise that is singular; use fis.")

    model = kalman_smoother.KalmanSmoother(channels, size, results_class=_Outputs)
    model.bind(y / y_unit)
    model["design"] = gain
    model["obs_intercept"] = observed.offset / y_unit
    model["obs_cov"] = noise
    model["state_cov"] = spread
    model["selection"] = np.eye(size)
    model["transition"] = _matrix(problem.transition, size) * unit / unit[:, None]
    model["state_intercept"] = (problem.prior.mean + problem.drift) / unit
    if first is None:
        model.initialize_diffuse()
    else:
        model.initialize_known(first.mean / unit, start)
    # The quickest of its methods that suits. Its Chandrasekhar recursions need a stationary start.
    if exact or first is None or channels == size == 1:
        model.filter_method = kalman_filter.FILTER_UNIVARIATE
    else:
        model.smooth_method = kalman_smoother.SMOOTH_ALTERNATIVE
    model.memory_no_std_forecast = True
    if not spread.diagonal().all():
        model.tolerance = 0  # a variance that falls for ever would pass for a steady state
    try:
        found = model.smooth(kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV)
    except NotImplementedError:  # its filter met a singular matrix, and changed its method
        raise Declined(_LOST_DIGITS) from None
    if exact:
        forecasts = found.filter.forecast_error_cov, found.filter.forecast_error_diffuse_cov
        if (np.diagonal(np.add(*forecasts))[~np.isnan(y)] <= 1e-9).any():
            raise Declined("statsmodels mistreats exact data that others imply; use fis.")

    value = np.sum(found.filter.loglikelihood) - np.isfinite(y).sum(axis=0) @ np.log(y_unit)
    if first is None:
        vague = np.diagonal(found.filter.forecast_error_diffuse_cov)[: found.filter.nobs_diffuse]
        if np.count_nonzero(vague > found.filter.tolerance_diffuse) != size:
            raise Declined("statsmodels finds the free first state undetermined; use fis.")
        value += np.log(unit).sum() + size / 2 * math.log(2 * math.pi)  # to a flat density of 1
    covariances = np.asarray(found.smoother.smoothed_state_cov)
    variances = np.diagonal(covariances)
    sizes = np.r_[1, noise.diagonal(), start.diagonal(), (gain**2).sum(axis=1)]
    predicted = np.diagonal(found.filter.predicted_state_cov)[:-1]
    sound = (
        sizes.max() < _WIDEST_RANGE * sizes[sizes > 0].min()
        and variances.min() > -1e-6
        and (predicted.max() < _MOST_SHRINKING or (predicted < _MOST_SHRINKING * variances).all())
        and (first is not None or (gain**2).sum(axis=1).min() > 1 / _MOST_SHRINKING)
        and (model.tolerance > 0 or np.abs(np.linalg.eigvals(model["transition"])).max() < 1.01)
    )
    return Estimate(
        np.transpose(found.smoother.smoothed_state) * unit,
        np.sqrt(np.maximum(variances, 0)) * unit,
        sound,
        log_likelihood=float(value),
        note="" if sound else _LOST_DIGITS,
        covariance=lambda: covariances.transpose(2, 0, 1) * unit * unit[:, None],
    )


class _Outputs:
    """In place of its results, which copy every array and loop over the times in Python."""

    def __init__(self, model: Any) -> None:
        pass

    def update_representation(self, model: Any) -> None:
        pass

    def update_filter(self, kalman_filter: Any) -> None:
        self.filter = kalman_filter

    def update_smoother(self, smoother: Any) -> None:
        self.smoother = smoother


def _units(variances: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Their roots. A zero takes the largest, or else the largest of the others."""
    largest = next((each.max() for each in (variances, *others) if each.any()), 1.0)
    return np.sqrt(np.where(variances > 0, variances, largest))


def _matrix(values: np.ndarray, rows: int, columns: int | None = None) -> np.ndarray:
    whole = np.size(values) == rows * (columns or rows)
    return np.array(values).reshape(rows, -1) if whole else values * np.eye(rows)
