"""The fixed-interval smoother: a posterior-mode filter, then a Gaussian backward pass."""

import numpy as np

from baselines import _mode_filter
from baselines._step_laws import step_law
from workbench import Declined, Estimate, Problem, method, priors
from workbench._model.evidence import log_evidence
from workbench._model.observations import Observations
from workbench._numerics.families import GAUSSIAN, POISSON
from workbench._support import checks


@method("fis", accepts="Gaussian steps, with Gaussian, binomial, Poisson or spike data")
def fis(problem: Problem, rng: np.random.Generator, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density at its mode, then smooth.

    On a linear Gaussian model it is the exact Kalman smoother, and gives the log-likelihood.
    With `lag`, a scalar state sees the data that far ahead only; 0 gives the filter.
    """
    if lag is not None and (problem.shape[1] > 1 or isinstance(problem.initial, str)):
        raise Declined("fis takes a lag only for a scalar state whose start is not free.")
    if type(problem.prior) is not priors.Gaussian:
        raise Declined(
            f"fis needs Gaussian steps, not {type(problem.prior).__name__}; "
            "fis-matched uses their mean and variance."
        )
    if problem.state_penalty is not None:
        raise Declined("fis has no place for a state_penalty; use admm.")
    observed = Observations.of(problem.measurement)
    if observed.kinds.max() > POISSON:
        raise Declined("fis needs Gaussian, binomial, Poisson or spike data; use laplace or admm.")

    means, covariances = problem.prior._moments(problem.shape)
    precisions = _inverse(covariances)
    first_precision = precisions[0]
    if isinstance(problem.initial, str):
        first_precision = np.zeros_like(first_precision)
    elif problem.initial is not None:
        first_mean, first_covariance = problem.initial._moments((1, problem.shape[1]))
        means[0], first_precision = first_mean[0], _inverse(first_covariance)[0]

    states, variances = np.empty(problem.shape), np.empty(problem.shape)
    data = observed.kinds, observed.table, observed.matrix
    model = problem._dynamics.matrices(), means, precisions, first_precision
    if problem.shape[1] == 1:
        ahead = len(states) if lag is None else checks.whole("lag", lag, least=0)
        log_determinant = _mode_filter.scalar(data, model, states, variances, ahead)
    else:
        log_determinant = _mode_filter.vector(data, model, states, variances)
    if not np.isfinite(log_determinant):
        raise Declined(
            "fis found no finite mode, as the data leave a free first state undetermined; "
            "give initial a priors.Gaussian."
        )
    exact = observed.kinds.max() == GAUSSIAN and lag is None
    log_likelihood = log_evidence(problem, states, log_determinant) if exact else None
    return Estimate(states, np.sqrt(variances), log_likelihood=log_likelihood)


@method("fis-matched", accepts="as fis, and any independent steps with a finite variance")
def fis_matched(problem: Problem, rng: np.random.Generator, *, lag: int | None = None) -> Estimate:
    """The same smoother, with Gaussian steps of the true steps' mean and variance."""
    if type(problem.prior) is priors.Gaussian:
        return fis(problem, rng, lag=lag)
    law = step_law(problem.prior, problem.shape)
    if not law.has_variance:
        raise Declined(f"fis-matched needs a finite step variance, which {problem.prior!r} lacks.")
    # The likelihood of the stand-in model would not be this problem's.
    estimate = fis(problem.replace(prior=law.gaussian()), rng, lag=lag)
    return Estimate(estimate.state, estimate.sd)


def _inverse(covariances: np.ndarray) -> np.ndarray:
    return 1 / covariances if covariances.shape[1] == 1 else np.linalg.inv(covariances)
