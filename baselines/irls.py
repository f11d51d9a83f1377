"""Iteratively reweighted least squares, the original solver of spectrotemporal pursuit.

    beta |w| <= beta (|w|^2 / |w_old| + |w_old|) / 2,    so w gets the variance |w_old| / beta.

Ba, Babadi, Purdon and Brown, "Robust spectrotemporal decomposition by iteratively reweighted
least squares", PNAS 111 (2014).
"""

import numpy as np

from baselines._window_smoother import WindowSmoother
from workbench import Declined, Estimate, Problem, measurements, method, priors, toolkit

_SMOOTHING = 1e-9  # the paper's epsilon, beside the largest group's norm
_VANISHED = 1e-2  # a shrinking group this small beside the largest is set aside
_FIRST_SET = 8
_MOST_ADMITTED = 3  # for each group that is in the set already
_FIRST_NORM = 0.1  # of one that could explain all of the signal
_ENTRY_NORM = 0.3  # of the median in the set
_RELAXATION = 1.7  # the power of each change in a variance; from 2 on it can oscillate


@method(
    "irls",
    accepts="a Fourier measurement with GroupSparse random-walk steps",
    budget={"max_iter": [3, 10, 30, 2000]},
)
def irls(
    problem: Problem,
    rng: np.random.Generator,
    *,
    tol: float = 1e-7,
    max_iter: int = 2000,
    screen: bool = True,
) -> Estimate:
    """Iteratively reweighted least squares, the original solver of spectrotemporal pursuit.

    It alternates a Kalman smoother with the step variances |w_k| / beta, which majorise the prior.
    It stops once an iteration lowers the objective by less than `tol` of itself. With `screen`,
    which the original lacks, the smoother sees only a working set of groups: it admits those that
    break the optimality conditions and drops those that all but vanish, and the changes in their
    variances are over-relaxed.
    """
    beta = _beta(problem)
    tol = toolkit.positive("tol", tol, or_zero=True)
    smoother = WindowSmoother(problem.measurement)
    signal = problem.measurement.signal
    ample = np.sqrt(np.mean(np.nan_to_num(signal) ** 2) * problem.shape[0])
    norms = np.full(len(beta), 0.0 if screen else ample)
    returned = np.zeros(len(beta), int)
    if screen:
        growth = np.linalg.norm(smoother.scores(smoother.data), axis=0) / beta
        norms[_worst(growth, norms > 0)] = _FIRST_NORM * ample
    objectives, converged = [np.inf], False
    for _ in range(toolkit.whole("max_iter", max_iter)):
        active = norms > 0
        variances = np.where(active, np.hypot(norms, _SMOOTHING * norms.max()) / beta, 0)
        residuals = smoother.residuals(variances[active], active)
        scores = smoother.scores(residuals)
        growth = np.linalg.norm(scores, axis=0) / beta
        norms = growth * variances * beta
        objectives.append(smoother.constant + 0.5 * np.sum(residuals**2) + beta @ norms)
        wanted = _worst(growth, active)
        settled = abs(objectives[-2] - objectives[-1]) <= tol * objectives[-1]
        if converged := settled and not len(wanted):
            break
        if screen:
            norms *= growth ** (_RELAXATION - 1) if objectives[-1] < objectives[-2] else 1
            # A group that keeps coming back stays, so that the working set cannot cycle.
            norms[(growth < 0.98) & (norms < _VANISHED * norms.max()) & (returned < 2)] = 0
            returned[wanted] += 1
            norms[wanted] = _ENTRY_NORM * (np.median(norms[norms > 0]) if norms.any() else ample)
    state = np.cumsum(scores * variances, axis=0)
    return Estimate(
        state,
        converged=converged,
        iterations=len(objectives) - 1,
        history={"objective": np.array(objectives[1:])},
        objective=problem.objective(state),
    )


def _worst(growth: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The groups outside the working set that break the optimality conditions most."""
    violators = np.flatnonzero(~active & (growth > 1))
    most = max(_FIRST_SET, _MOST_ADMITTED * active.sum())
    return violators[np.argsort(-growth[violators])][:most]


def _beta(problem: Problem) -> np.ndarray:
    prior = problem.prior
    if type(problem.measurement) is not measurements.Fourier:
        raise Declined("irls needs one Fourier measurement.")
    if type(prior) is not priors.GroupSparse or prior.across != "time":
        raise Declined("irls needs GroupSparse steps across time.")
    if problem.initial is not None or problem.state_penalty is not None:
        raise Declined("irls has no place for initial or state_penalty; use admm.")
    if np.any(problem.drift):
        raise Declined("irls has no place for a drift; use admm.")
    if np.any(problem.transition != 1) or not np.all((prior.beta > 0) & (prior.beta < np.inf)):
        raise Declined("irls needs a transition of 1 and a finite, positive beta; use admm.")
    return np.full(problem.shape[1], prior.beta)
