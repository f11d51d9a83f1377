"""The Kalman smoother of statsmodels, as an outside measure of `fis`'s speed."""

import numpy as np

from workbench import Declined, Estimate, Problem, measurements, method, priors


@method("statsmodels", accepts="a linear Gaussian model whose parameters are constant in time")
def statsmodels_smoother(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The smoothed means and variances and the log-likelihood, and nothing else that it offers."""
    try:
        from statsmodels.tsa.statespace import kalman_smoother as kalman
    except ImportError:
        raise Declined("statsmodels is not installed; run pip install statsmodels.") from None
    observed, (_, size) = problem.measurement, problem.shape
    if type(observed) is not measurements.Gaussian or type(problem.prior) is not priors.Gaussian:
        raise Declined("statsmodels needs one Gaussian measurement and Gaussian steps.")
    if problem.state_penalty is not None or isinstance(problem.initial, str):
        raise Declined("statsmodels is given no state_penalty and no free start here; use fis.")
    matrices = observed.gain, observed.variance, problem.transition, problem.prior.variance
    vectors = observed.offset, problem.prior.mean
    if max(map(np.ndim, matrices)) > 2 or max(map(np.ndim, vectors)) > 1:
        raise Declined("statsmodels is given constant parameters only here; use fis.")

    y = np.array(observed.y).reshape(len(observed.y), -1)
    channels = y.shape[1]
    model = kalman.KalmanSmoother(channels, size)
    model.bind(y)
    model["design"] = _matrix(observed.gain, channels, size)
    model["obs_intercept"] = np.full(channels, observed.offset)
    model["obs_cov"] = _matrix(observed.variance, channels, channels)
    model["transition"] = _matrix(problem.transition, size, size)
    model["state_intercept"] = np.full(size, problem.prior.mean)
    model["selection"] = np.eye(size)
    model["state_cov"] = _matrix(problem.prior.variance, size, size)
    first = problem.state_space().step(0)
    assert first is not None
    model.initialize_known(first.mean, first.covariance)
    smoothed = model.smooth(kalman.SMOOTHER_STATE | kalman.SMOOTHER_STATE_COV)
    sd = np.sqrt(np.diagonal(smoothed.smoothed_state_cov))
    return Estimate(smoothed.smoothed_state.T, sd, log_likelihood=float(smoothed.llf))


def _matrix(values: np.ndarray, rows: int, columns: int) -> np.ndarray:
    whole = np.size(values) == rows * columns
    return np.array(values).reshape(rows, columns) if whole else values * np.eye(rows)
