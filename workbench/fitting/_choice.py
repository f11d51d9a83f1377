"""The one place that picks the likelihood for `fit`."""

import numpy as np

from workbench._model.evidence import log_evidence
from workbench._model.problem import Problem
from workbench.fitting._likelihood import Laplace, Likelihood
from workbench.fitting._propagated import Propagated


def choose(problem: Problem) -> Likelihood:
    """The likelihood for problems like this one."""
    smooth = all(block.penalty.smooth for block in problem._blocks)
    if not smooth or log_evidence(problem, np.zeros(problem.shape), 0.0) is None:
        return Propagated(problem)
    return Laplace(problem)
