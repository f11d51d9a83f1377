"""The one place that picks the likelihood for `fit`."""

from contextlib import suppress

import numpy as np

from workbench._model.evidence import log_evidence
from workbench._model.problem import Problem
from workbench._support.errors import Declined
from workbench.fitting._likelihood import Kalman, Laplace, Likelihood
from workbench.fitting._propagated import Propagated
from workbench.toolkit._filter.job import is_linear_gaussian


def choose(problem: Problem) -> Likelihood:
    """The likelihood for problems like this one."""
    with suppress(Declined):  # by a problem that is no state-space model
        if is_linear_gaussian(problem.state_space()):
            return Kalman()
    smooth = all(block.penalty.smooth for block in problem._blocks)
    if not smooth or log_evidence(problem, np.zeros(problem.shape), 0.0) is None:
        return Propagated(problem)
    return Laplace(problem)
