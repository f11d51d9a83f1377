"""A sign that a jump's time is in doubt, which a Gaussian posterior cannot show.

Under a random walk, exchanging the steps w_n and w_(n+1) leaves the prior as it is, and moves only
x_n, by d = w_(n+1) - w_n. So the odds of the exchanged path are the likelihood ratio at time n,
exp(g d - tau d^2 / 2), for the slope g and precision tau of the sites there. With p the probability
that goes with these odds, and s^2 the sum of the two steps' variances,

    ambiguity = p (d^2 + s^2 / (1 + tau s^2)) / var(x_n)

is roughly the variance that the exchange adds to x_n, beside the variance that EP gives it. The
sign is this project's own, and its limit was chosen by simulation against the exact posterior.
"""

import numpy as np
from scipy.special import expit

from workbench.ep._loop import Propagation

LIMIT = 2.0
NOTE = (
    "The time of a jump is in doubt, so means near it may be an sd out and sds far too small; "
    "use grid, or particle-gibbs for several components."
)


def jump_ambiguity(sweeps: Propagation) -> float | None:
    """The largest over times and components. None if the steps' prior is log-concave, which has
    no such fault, or if the transition mixes components, so that no exchange is local."""
    layout = sweeps.layout
    jumps = [block.rows for block in sweeps.blocks if block.on_steps and not block.penalty.convex]
    if not jumps or layout.dynamics.diagonal is None:
        return None
    rows = jumps[0]
    observed, steps = layout.parts(sweeps.entry_means)
    precisions, information = (layout.parts(v)[0] for v in (sweeps.precisions, sweeps.information))
    squared_gain = None if layout.gain is None else layout.gain**2
    # A state that forgets its past holds a jump for less long, so the exchange counts for less.
    memory = layout.dynamics.diagonal[rows][1:]
    step_variances = layout.parts(sweeps.entry_variances)[1][rows]
    d = memory * np.diff(steps[rows], axis=0)
    s2 = memory**2 * (step_variances[:-1] + step_variances[1:])
    with np.errstate(all="ignore"):  # a state that is seen exactly gives NaN, and is passed over
        g = layout.apply_transpose(information - precisions * observed)[rows][:-1]
        tau = layout.apply_transpose(precisions, squared_gain)[rows][:-1]
        added = expit(d * (g - tau * d / 2)) * (d**2 + s2 / (1 + tau * s2))
        return float(np.fmax.reduce(added / sweeps.variance[rows][:-1], axis=None, initial=0))
