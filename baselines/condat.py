"""The specialist for total variation: minimise |x - y|^2 / 2 + lambda sum of |x_n - x_(n-1)|.

Condat, "A Direct Algorithm for 1-D Total Variation Denoising", IEEE Signal Processing Letters 20
(2013), by the package tvdcondat2013.
"""

import numpy as np

from baselines._denoising import seen_states, with_drift
from workbench import Declined, Estimate, Problem, measurements, method, priors


@method("condat", accepts="plain total-variation denoising")
def condat(problem: Problem, rng: np.random.Generator, *, revised: bool = True) -> Estimate:
    """Condat's direct algorithm for total-variation denoising, which is exact after one pass.

    `revised` takes his form of 2017, whose time is linear in N even in the worst case. Across a
    gap the path stays level, which is one of the optima.
    """
    seen, prior = problem.measurement, problem.prior
    if type(seen) is not measurements.Gaussian or type(prior) is not priors.L1:
        raise Declined("condat needs one Gaussian measurement and L1 steps; use admm.")
    numbers = seen.gain, seen.offset, seen.variance, prior.beta, problem.transition
    plain = problem.shape[1] == 1 and seen.y.size == len(seen.y) and max(map(np.size, numbers)) == 1
    if not plain or problem.transition != 1 or problem.initial != "free" or problem.state_penalty:
        raise Declined("condat needs a scalar random walk from a free start, and constant terms.")
    gain, _, variance, beta, _ = (np.asarray(number).item() for number in numbers)
    y, latest = seen_states(problem)
    if not len(y) or not 0 < beta * variance < np.inf:
        raise Declined("condat needs an observation, and a finite, positive beta and variance.")
    try:
        from TVDCondat2013 import tvd_2013, tvd_2017
    except ImportError:
        raise Declined("condat is not installed; run pip install tvdcondat2013.") from None
    x = (tvd_2017 if revised else tvd_2013)(y, beta * variance / gain**2)
    # Written out, since `problem.objective` would take longer than the algorithm.
    errors, steps = x - y, x[1:] - x[:-1]
    objective = gain**2 / (2 * variance) * (errors @ errors) + beta * np.abs(steps, steps).sum()
    return Estimate(with_drift(problem, x[latest]), objective=float(objective))
