"""The posterior-mode filter (Fahrmeir, 1992), and the Kalman smoother that follows it.

    m_n = argmax of log p(y_n | x) + log N(x; prediction),    precision = minus its Hessian at m_n.

Each measurement's expansion at m_n makes a linear Gaussian model, which is then smoothed exactly.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from workbench._approximation.draws import with_draws
from workbench._approximation.evidence import log_evidence
from workbench._approximation.filter_modes import at_filter_modes, is_gaussian, measured_blocks
from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.kalman_filter import two_filter
from workbench._numerics.kalman_filter.equations import GaussianModel, System
from workbench._numerics.matrices import transposed
from workbench._numerics.nonlinear import NEEDS_LINEAR
from workbench._numerics.smoother.choice import fast_form
from workbench._numerics.smoother.form import linear_terms
from workbench._support import checks
from workbench._support.errors import Declined

_LEAST_ACCURACY = 1e-4  # of the fast form, whose answer nothing refines
_MOST_SDS = 1e6  # from zero to a state; beyond, its rounding would show in the likelihood
_DISAGREE = (
    "The forward and backward filters disagree, so digits were lost. Give the exact steps a small "
    "variance, or a free start a prior."
)


class _Posterior(NamedTuple):
    """The posterior of a `GaussianModel`. `squares` is its least sum of weighted squares."""

    means: np.ndarray
    sd: np.ndarray
    log_determinant: float
    squares: float
    covariances: Callable[[], np.ndarray]
    deviations: Callable[[np.random.Generator, int], np.ndarray]
    sound: bool = True


def mode_filter(
    problem: Problem,
    *,
    lag: int | None = None,
    draws: int | None = None,
    rng: np.random.Generator | None = None,
) -> Estimate:
    """Approximate each filtering density by a Gaussian at its mode, and then smooth backwards.

    The steps must be Gaussian. On a linear Gaussian model it is the exact Kalman smoother, and
    gives the log-likelihood; variances may be zero, and the start free. With `lag`, each state
    sees the data that far ahead only. With `draws` and `rng`, it also draws that many paths.
    """
    if lag is not None and draws is not None:
        raise Declined("With a lag each state has its own data, so there is no path to draw.")
    if not problem.is_linear:
        raise Declined(NEEDS_LINEAR)
    if problem.state_space()._later.family != "gaussian":
        raise Declined(
            f"fis needs Gaussian steps, not {type(problem.prior).__name__}; "
            "fis-matched uses their mean and variance."
        )
    if lag is not None and problem._free.any():
        raise Declined("fis takes a lag only if the start is not free; give initial a prior.")
    lag = None if lag is None else checks.whole("lag", lag, least=0)
    measured = measured_blocks(problem)
    model = at_filter_modes(problem, measured)
    found = (lag is None and _by_fast_form(model)) or _by_two_filters(model, lag)
    model.map.restore_forecast(found.means, model.centres, model.weights != 0)
    log_likelihood = None
    if lag is None and all(map(is_gaussian, measured)):
        # A channel that does not see the states still has its loss.
        losses = [Entrywise.require(block.penalty) for block in measured]
        blind = [loss for loss in losses if not loss.table[0, 2].all()]
        objective = 0.5 * found.squares
        objective += sum(loss.value(loss.first_sites()[0]) for loss in blind)
        if objective == np.inf:
            raise Declined("An exact observation with a gain of zero contradicts its offset.")
        log_likelihood = log_evidence(problem, found.means, found.log_determinant, objective)
    estimate = Estimate(
        found.means,
        found.sd,
        found.sound,
        log_likelihood=log_likelihood,
        note="" if found.sound else _DISAGREE,
        covariance=found.covariances if problem.shape[1] > 1 else None,
    )
    return with_draws(estimate, found.deviations, rng, draws)


def is_linear_gaussian(problem: Problem) -> bool:
    if not problem.is_linear:
        return False
    gaussian_steps = problem.state_space()._later.family == "gaussian"
    return gaussian_steps and all(map(is_gaussian, measured_blocks(problem)))


@np.errstate(all="ignore")
def _by_fast_form(model: GaussianModel) -> _Posterior | None:
    """The answer, or None if it would lose digits."""
    form = fast_form(model.map)
    if not (accuracy := form.factor(model.weights)) >= _LEAST_ACCURACY:
        return None
    means, entries, _ = form.means(linear_terms(model.weights, model.centres))
    variances = form.variances()
    sd = np.sqrt(variances.states)
    modest = (np.abs(means) < _MOST_SDS * sd) & (sd > 1e-140) & (sd < np.inf)
    if not (accuracy * variances.accuracy >= _LEAST_ACCURACY and modest.all()):
        return None
    errors = np.where(model.weights < np.inf, model.weights, 0) * (entries - model.centres) ** 2
    return _Posterior(means, sd, form.log_determinant(), errors.sum(), form.covariances, form.draw)


def _by_two_filters(model: GaussianModel, lag: int | None) -> _Posterior:
    found = two_filter.smooth(system := System(model), lag)
    means, sd = system.as_given(found.means), system.as_given(found.sd)

    def covariances() -> np.ndarray:
        if model.map.independent:
            return sd[:, :, None] ** 2 * np.eye(sd.shape[1])
        return found.roots @ transposed(found.roots)

    deviations = partial(two_filter.deviations, system)
    sums = found.log_determinant, found.squares
    return _Posterior(means, sd, *sums, covariances, deviations, found.agree)
