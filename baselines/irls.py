"""Iteratively reweighted least squares, the original solver of spectrotemporal pursuit.

Ba, Babadi, Purdon and Brown, "Robust spectrotemporal decomposition by iteratively reweighted
least squares", PNAS 111 (2014).
"""

import numpy as np

from baselines._window_smoother import WindowSmoother
from workbench import Declined, Estimate, Problem, measurements, method, priors, toolkit

_SMOOTHING = 1e-9  # the paper's epsilon, beside the largest group's norm
_VANISHED = 1e-3  # a shrinking group this small beside the largest is set aside


@method("irls", accepts="a Fourier measurement with GroupSparse random-walk steps")
def irls(
    problem: Problem,
    rng: np.random.Generator,
    *,
    tol: float = 1e-7,
    max_iter: int = 2000,
    screen: bool = True,
) -> Estimate:
    """Alternate a Kalman smoother with the step variances |w_k| / beta, which majorise the prior.

    It stops once an iteration lowers the objective by less than `tol` of itself. With `screen`,
    which the original lacks, groups that have all but vanished leave the smoother until the
    optimality conditions call them back.
    """
    beta = _beta(problem)
    tol = toolkit.positive("tol", tol, or_zero=True)
    smoother = WindowSmoother(problem.measurement)
    # The first variances let the steps explain all of the signal.
    signal = problem.measurement.signal
    norms = np.full(len(beta), np.sqrt(np.mean(np.nan_to_num(signal) ** 2) * problem.shape[0]))
    objectives, converged, returned = [np.inf], False, np.zeros(len(beta), bool)
    for _ in range(toolkit.whole("max_iter", max_iter)):
        active = norms > 0
        variances = np.hypot(norms, _SMOOTHING * norms.max()) * active / beta
        residuals = smoother.residuals(variances[active], active)
        pulls = smoother.pulls(residuals)
        growth = np.linalg.norm(pulls, axis=0) / beta
        norms = growth * variances * beta
        objectives.append(smoother.constant + 0.5 * np.sum(residuals**2) + beta @ norms)
        wanted = ~active & (growth > 1)
        settled = abs(objectives[-2] - objectives[-1]) <= tol * objectives[-1]
        if converged := settled and not wanted.any():
            break
        if screen:
            # A group that came back stays, so that none can go round in a circle.
            returned |= wanted
            norms[(growth < 0.98) & (norms < _VANISHED * norms.max()) & ~returned] = 0
            norms[wanted] = _VANISHED * norms.max()
    state = np.cumsum(pulls * variances, axis=0)
    return Estimate(
        state,
        converged=converged,
        iterations=len(objectives) - 1,
        history={"objective": np.array(objectives[1:])},
        objective=problem.objective(state),
    )


def _beta(problem: Problem) -> np.ndarray:
    prior = problem.prior
    if type(problem.measurement) is not measurements.Fourier:
        raise Declined("irls needs one Fourier measurement.")
    if type(prior) is not priors.GroupSparse or prior.across != "time":
        raise Declined("irls needs GroupSparse steps across time.")
    if problem.initial is not None or problem.state_penalty is not None:
        raise Declined("irls has no place for initial or state_penalty; use admm.")
    if np.any(problem.transition != 1) or not np.all((prior.beta > 0) & (prior.beta < np.inf)):
        raise Declined("irls needs a transition of 1 and a finite, positive beta; use admm.")
    return np.full(problem.shape[1], prior.beta)
