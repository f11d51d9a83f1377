"""The log-likelihood of a problem, with its states integrated out by Laplace's method."""

import math

import numpy as np

from workbench._model.observations import log_constants
from workbench._model.problem import Problem
from workbench._numerics.entrywise import Entrywise
from workbench.measurements._base import is_built_in, parts_of


def log_evidence(problem: Problem, states: np.ndarray, log_determinant: float) -> float | None:
    """Laplace's approximation to log p(y), from the mode and its Hessian's log-determinant.

    It is exact for linear Gaussian models. A free first state has a flat density of 1. None if a
    term's normalising constant is unknown.
    """
    priors = [block.penalty for block in problem._blocks if block.on_steps]
    normalisable = [penalty for penalty in priors if isinstance(penalty, Entrywise)]
    if (
        problem.state_penalty is not None
        or len(normalisable) < len(priors)
        or not all(map(is_built_in, parts_of(problem.measurement)))
    ):
        return None
    constants = log_constants(problem.measurement).sum()
    constants += sum(penalty.log_normaliser().sum() for penalty in normalisable)
    volume = 0.5 * (states.size * math.log(2 * math.pi) - log_determinant)
    return float(constants - problem.objective(states) + volume)
