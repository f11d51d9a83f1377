"""Parameters by maximum marginal likelihood, with the states integrated out by Laplace's method."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.evidence import log_evidence
from workbench._model.existence import require_optimum
from workbench._model.methods import solve
from workbench._model.problem import Problem
from workbench._numerics import newton
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.fitting import _identifiability as identifiability
from workbench.fitting._coordinates import Coordinates
from workbench.fitting._search import Minimum, minimise


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` learnt.

    Attributes:
        problem: the problem with the learnt parameters.
        estimate: its states, by ADMM. Their `sd` treats the parameters as known.
        log_likelihood: log p(y) at those parameters.
        parameters: full address -> value, for each free parameter.
        standard_errors: the same, from the likelihood's curvature; infinite where it is flat.
        converged: whether the search ended at a maximum.
    """

    problem: Problem
    estimate: Estimate
    log_likelihood: float
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    converged: bool


def fit(problem: Problem, free: Sequence[str]) -> Fit:
    """Learn the parameters named in `free`, starting from their values in `problem`.

    A name is "transition", or a term and its argument, such as "prior.variance". In a joint
    measurement, "measurement.gain" frees every modality's gain and "measurement[1].gain" the
    second one's. A parameter keeps its shape, so a scalar stays shared between components.

    The likelihood is exact for linear Gaussian models. A set of parameters that the data cannot
    tell apart raises `ValueError`; one parameter that they do not pin down gives a warning.
    """
    coordinates = Coordinates(problem, free)
    evidence = _Evidence(coordinates)
    identifiability.refuse_symmetries(problem, coordinates.names)
    identifiability.refuse_constant_data(problem, coordinates.names)
    with np.errstate(invalid="ignore"):
        found = minimise(lambda p: -evidence(p), coordinates.start, coordinates.logarithmic, 1e-3)
    flat = identifiability.undetermined(found.hessian, coordinates.labels)
    if flat.any():
        warnings.warn(
            f"The data do not pin down {', '.join(dict.fromkeys(coordinates.labels[flat]))}: the "
            "likelihood levels off towards zero or infinity. Consider holding it fixed.",
            stacklevel=2,
        )
    if not found.converged:
        warnings.warn("fit did not converge; free fewer parameters.", ConvergenceWarning, 2)
    learnt, log_likelihood = coordinates.problem_at(found.point), evidence(found.point)
    estimate = solve(learnt, start=evidence.states)
    return Fit(
        learnt,
        replace(estimate, log_likelihood=log_likelihood),
        log_likelihood,
        coordinates.values(found.point),
        _standard_errors(coordinates, found, flat),
        found.converged,
    )


class _Evidence:
    """log p(y) as a function of the coordinates; minus infinity where there is none."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates, problem = coordinates, coordinates.problem
        smooth = all(block.penalty.smooth for block in problem._blocks)
        if not smooth or log_evidence(problem, np.zeros(problem.shape), 0.0) is None:
            raise Declined(
                "fit needs built-in terms with derivatives, and no state_penalty; choose the "
                "beta of a sparse prior with cross_validate."
            )
        require_optimum(problem)
        self.states: np.ndarray | None = None
        self._convex = all(block.penalty.convex for block in problem._blocks)
        self._best = -np.inf
        if self(coordinates.start) == -np.inf:
            raise Declined("The data leave a free first state undetermined; give initial a prior.")

    def __call__(self, point: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            try:
                problem = self.coordinates.problem_at(point)
            except ValueError:  # an overflow, or a covariance that is singular to rounding
                return -np.inf
            # With several modes, a warm start would make the value depend on the way here.
            mode = newton.find_mode(problem, self.states if self._convex else None)
            if mode.hessian is None:
                return -np.inf
            value = log_evidence(problem, mode.states, mode.hessian.log_determinant())
        if value is None or not np.isfinite(value):
            return -np.inf
        if value >= self._best or not self._convex:
            self._best, self.states = value, mode.states
        return value


def _standard_errors(coordinates: Coordinates, found: Minimum, flat: np.ndarray) -> dict[str, Any]:
    """By the delta method, along independent directions of one standard error each."""
    directions = np.zeros((len(flat), len(flat)))
    held = np.ix_(~flat, ~flat)
    directions[held] = np.linalg.cholesky(np.linalg.inv(found.hessian[held])).T
    directions[flat, flat] = 1
    centre = coordinates.values(found.point)
    squares: dict[str, Any] = dict.fromkeys(centre, 0.0)
    for direction, endless in zip(directions * found.widths, flat, strict=True):
        for name, value in coordinates.values(found.point + 1e-4 * direction).items():
            slope = (value - centre[name]) / 1e-4
            squares[name] += np.where(slope != 0, np.inf, 0) if endless else slope**2
    return {name: np.sqrt(square) for name, square in squares.items()}
