"""The log-likelihood of a problem, with its states integrated out by Laplace's method.

log p(y) = log p(y, mode) + (N K log(2 pi) - log det Hessian) / 2, as in Tierney and Kadane (1986).
"""

import math

import numpy as np

from workbench._model.problem import Problem
from workbench.measurements._base import is_built_in, is_per_time, parts_of


def log_evidence(
    problem: Problem, states: np.ndarray, log_determinant: float, objective: float | None = None
) -> float | None:
    """Laplace's approximation to log p(y), from the mode and its Hessian's log-determinant.

    It is exact for linear Gaussian models. A free first state has a flat density of 1. None if a
    term's normalising constant is unknown. Give `Mode.objective` if there is one: under a tiny
    variance, the rounding of the states would show in their own objective.
    """
    if problem.state_penalty is not None:
        return None
    known = [block.penalty.log_normaliser() for block in problem._blocks if block.on_steps]
    for part in parts_of(problem.measurement):
        if not is_per_time(part):  # whose value is its whole log density
            known.append(part._log_constants() if is_built_in(part) else None)
    constants = 0.0
    for each in known:
        if each is None:
            return None
        constants += each.sum()
    volume = 0.5 * (states.size * math.log(2 * math.pi) - log_determinant)
    objective = problem.objective(states) if objective is None else objective
    return float(constants - objective + volume)
