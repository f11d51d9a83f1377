"""The posterior-mode filter, with a Gaussian backward pass."""

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.evidence import log_evidence
from workbench._model.problem import Problem
from workbench._numerics.family import QUADRATIC
from workbench._support import checks
from workbench._support.errors import Declined
from workbench.toolkit import _filter_passes


def mode_filter(problem: Problem, *, lag: int | None = None) -> Estimate:
    """Approximate each filtering density by a Gaussian at its mode, and then smooth backwards.

    The steps must be Gaussian. On a linear Gaussian model it is the exact Kalman smoother, and
    gives the log-likelihood. With `lag`, a scalar state sees the data that far ahead only.
    """
    model = problem.state_space()
    first = model.step(0)
    if model._later.family != "gaussian":
        raise Declined(
            f"fis needs Gaussian steps, not {type(problem.prior).__name__}; "
            "fis-matched uses their mean and variance."
        )
    if lag is not None and (problem.shape[1] > 1 or first is None):
        raise Declined("fis takes a lag only for a scalar state whose start is not free.")
    if model._theirs or not all(part._entrywise().penalty.joinable for part in model._ours):
        raise Declined("fis needs smooth, log-concave measurements; use laplace or admm.")

    means, covariances = model._step_moments()
    precisions = _inverse(covariances)
    first_precision = np.zeros_like(precisions[0])
    if first is not None:
        means[0], first_precision = first.mean, _inverse(first.covariance[None])[0]

    states, variances = np.empty(problem.shape), np.empty(problem.shape)
    data, steps = tuple(model._observed), (model._transitions, means, precisions, first_precision)
    if problem.shape[1] == 1:
        ahead = len(states) if lag is None else checks.whole("lag", lag, least=0)
        log_determinant = _filter_passes.scalar(data, steps, states, variances, ahead)
    else:
        log_determinant = _filter_passes.vector(data, steps, states, variances)
    if not np.isfinite(log_determinant):
        raise Declined(
            "fis found no finite mode, as the data leave a free first state undetermined; "
            "give initial a priors.Gaussian."
        )
    exact = model._observed.codes[:, QUADRATIC].all() and lag is None
    log_likelihood = log_evidence(problem, states, log_determinant) if exact else None
    return Estimate(states, np.sqrt(variances), log_likelihood=log_likelihood)


def _inverse(covariances: np.ndarray) -> np.ndarray:
    return 1 / covariances if covariances.shape[1] == 1 else np.linalg.inv(covariances)
