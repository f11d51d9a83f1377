"""Pooling of adjacent violators (Ayer and others, 1955): the monotone x of least |x - y|^2."""

import numpy as np

from baselines._denoising import seen_states, with_drift
from workbench import Declined, Estimate, Problem, measurements, method, priors


@method("pava", accepts="plain isotonic regression")
def pava(problem: Problem, rng: np.random.Generator) -> Estimate:
    """SciPy's pooling of adjacent violators for isotonic regression, which is exact after one pass.

    Across a gap the path stays level, which is one of the optima.
    """
    from scipy.optimize import isotonic_regression

    seen, prior = problem.measurement, problem.prior
    if type(seen) is not measurements.Gaussian or type(prior) is not priors.Bounded:
        raise Declined("pava needs one Gaussian measurement and Bounded steps; use admm.")
    numbers = seen.gain, seen.offset, seen.variance, problem.transition
    terms = prior.beta, prior.precision, prior.lower, prior.upper
    plain = problem.shape[1] == 1 and seen.y.size == len(seen.y) and problem.initial == "free"
    if not plain or max(map(np.size, numbers + terms)) > 1 or problem.state_penalty:
        raise Declined("pava needs a scalar state from a free start, and constant terms.")
    gain, _, variance, transition, *law = (np.asarray(n).item() for n in numbers + terms)
    if transition != 1 or law not in ([0, 0, 0, np.inf], [0, 0, -np.inf, 0]):
        raise Declined("pava needs a random walk whose steps have one sign, and no other cost.")
    y, latest = seen_states(problem)
    if not len(y) or not 0 < variance < np.inf:
        raise Declined("pava needs an observation, and a finite, positive variance.")
    x = isotonic_regression(y, increasing=law[-1] > 0).x
    errors = x - y
    objective = gain**2 / (2 * variance) * (errors @ errors)
    return Estimate(with_drift(problem, x[latest]), objective=float(objective))
