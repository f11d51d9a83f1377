"""Parameters by maximum marginal likelihood."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench._model.estimate import Estimate
from workbench._model.problem import Problem
from workbench._support.errors import ConvergenceWarning, Declined
from workbench.fitting import _free
from workbench.fitting import _identifiability as identifiability
from workbench.fitting._boundary import at_zero
from workbench.fitting._choice import choose
from workbench.fitting._coordinates import Coordinates
from workbench.fitting._search import LOG_RANGE, Minimum


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` learnt.

    Attributes:
        problem: the problem with the learnt parameters.
        estimate: its states. Their `sd` treats the parameters as known.
        log_likelihood: log p(y) at those parameters.
        parameters: name -> value, for each free parameter.
        standard_errors: the same, from the likelihood's curvature; infinite where it is flat. For
            a parameter at zero, it is the value that lowers the log-likelihood by 1/2.
        converged: whether the search ended at a maximum.
    """

    problem: Problem
    estimate: Estimate
    log_likelihood: float
    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    converged: bool


def fit(
    problem: Problem | Callable[..., Problem],
    free: Sequence[str] | Mapping[str, Any],
    *,
    positive: Sequence[str] = (),
) -> Fit:
    """Learn the parameters named in `free`, starting from their values in `problem`.

    A name is "transition", or a term and its argument, such as "prior.variance". In a joint
    measurement, "measurement.gain" frees every modality's gain and "measurement[1].gain" the
    second one's. A parameter keeps its shape, so a scalar stays shared between components.
    "prior.variance[0]" and "transition[0, 1]" free single entries.

    Or `problem` is a function that returns a `Problem`, and `free` maps its keyword arguments to
    their starting values. Where it raises `ValueError`, the search turns back. `positive` names
    the arguments, or the fields of your own measurement, that may not be negative.

    The likelihood is exact for linear Gaussian models. A variance whose maximum is at zero is
    reported as zero. A set of parameters that the data cannot tell apart raises `ValueError`; one
    parameter that they do not pin down gives a warning.
    """
    positive = [positive] if isinstance(positive, str) else list(positive)
    if isinstance(problem, Problem):
        coordinates = _free.of_problem(problem, free, positive)  # type: ignore[arg-type]
    elif callable(problem):
        coordinates = _free.of_function(problem, free, positive)  # type: ignore[arg-type]
    else:
        raise TypeError(
            f"problem is a {type(problem).__name__}; give a Problem, or a function that makes one."
        )
    first = coordinates.problem_at(coordinates.start)
    likelihood = choose(first)
    likelihood(first)  # a fault at the start is the user's to see
    if isinstance(problem, Problem):
        identifiability.refuse_symmetries(problem, coordinates.names)
        identifiability.refuse_constant_data(problem, coordinates.names)

    def cost(point: np.ndarray) -> float:
        try:
            trial = coordinates.problem_at(point)
            value = likelihood(trial) + likelihood.log_prior(trial, coordinates.values(point))
        except (ValueError, ArithmeticError, Declined):  # outside the model, or an overflow
            return np.inf
        return -value if np.isfinite(value) else np.inf

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about problems that are only tried
        found = likelihood.search(cost, coordinates)
        point, rises = at_zero(cost, found.point, coordinates.logarithmic)
        learnt, parameters = coordinates.problem_at(point), coordinates.values(point)
    inside = np.isfinite(point[coordinates.scaled_by])
    flat = np.zeros(len(point), bool)
    flat[inside] = identifiability.undetermined(
        found.hessian[np.ix_(inside, inside)], coordinates.labels[inside]
    )
    converged = _report(coordinates, found, point, flat)
    log_likelihood = likelihood(learnt)
    return Fit(
        learnt,
        replace(likelihood.estimate(learnt), log_likelihood=log_likelihood),
        log_likelihood,
        parameters,
        _standard_errors(coordinates, replace(found, point=point), inside & ~flat, flat, rises),
        converged,
    )


def _report(coordinates: Coordinates, found: Minimum, point: np.ndarray, flat: np.ndarray) -> bool:
    """Warn of what the search left unsettled, and say whether it ended at a maximum."""

    def named(mask: np.ndarray) -> str:
        return ", ".join(dict.fromkeys(coordinates.labels[mask]))

    floor = coordinates.start - LOG_RANGE + 1e-6
    if (sunk := coordinates.logarithmic & np.isfinite(point) & (point <= floor)).any():
        message = (
            f"fit did not converge: the likelihood still grows as {named(sunk)} falls. If the "
            "model fits the data exactly, hold that fixed; if not, start it lower."
        )
        warnings.warn(message, ConvergenceWarning, 3)
        return False
    if flat.any():
        warnings.warn(
            f"The data do not pin down {named(flat)}: the likelihood levels off towards zero or "
            "infinity. Consider holding it fixed.",
            stacklevel=3,
        )
    if not found.converged:
        message = "fit did not converge; start nearer, or free fewer parameters."
        warnings.warn(message, ConvergenceWarning, 3)
    return found.converged


def _standard_errors(
    coordinates: Coordinates,
    found: Minimum,
    curved: np.ndarray,
    flat: np.ndarray,
    rises: np.ndarray,
) -> dict[str, Any]:
    """By the delta method, along independent directions of one standard error each."""
    directions = np.diag(1.0 * flat)
    held = np.ix_(curved, curved)
    directions[held] = np.linalg.cholesky(np.linalg.inv(found.hessian[held])).T
    centre = coordinates.values(found.point)
    squares: dict[str, Any] = dict.fromkeys(centre, 0.0)
    for index, direction in enumerate(directions * found.widths):
        moved, length = found.point + 1e-4 * direction, 1e-4
        if not np.isnan(rises[index]):
            moved[index], length = rises[index], 1.0
        for name, value in coordinates.values(moved).items():
            slope = (value - centre[name]) / length
            squares[name] += np.where(slope != 0, np.inf, 0) if flat[index] else slope**2
    return {name: np.sqrt(square) for name, square in squares.items()}
