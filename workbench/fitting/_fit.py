"""Parameters by maximum marginal likelihood."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench._model.problem import Problem
from workbench._support.errors import ConvergenceWarning
from workbench.fitting._averaging.posterior import ParameterPosterior
from workbench.fitting._likelihood.cost import MarginalCost, quietly
from workbench.fitting._parameters import identifiability
from workbench.fitting._parameters.coordinates import Coordinates, listed
from workbench.fitting._parameters.free import of_function, of_problems
from workbench.fitting._result import Fit
from workbench.fitting._search.boundary import at_zero
from workbench.fitting._search.minimise import LOG_RANGE, Minimum

Problems = Problem | Sequence[Problem]


def fit(
    problem: Problems | Callable[..., Problems],
    free: Sequence[str] | Mapping[str, Any],
    *,
    positive: Sequence[str] = (),
) -> Fit:
    """Learn the parameters named in `free`, starting from their values in `problem`.

    A name is "transition", or a term and its argument, such as "prior.variance". In a joint
    measurement, "measurement.gain" frees every modality's gain and "measurement[1].gain" the
    second one's. A parameter keeps its shape, so a scalar stays shared between components.
    "prior.variance[0]" and "transition[0, 1]" free single entries.

    A list of problems, of any lengths, shares the named parameters. They start from the first
    problem's values, and each problem keeps all else of its own.

    Or `problem` is a function that returns a `Problem` or a list of them, and `free` maps its
    keyword arguments to their starting values. Where it raises `ValueError`, the search turns
    back. `positive` names the arguments, or the fields of your own measurement, that may not be
    negative.

    The likelihood is exact for linear Gaussian models. A variance whose maximum is at zero is
    reported as zero. A set of parameters that the data cannot tell apart raises `ValueError`; one
    parameter that they do not pin down gives a warning.

    A freed beta, jump rate or jump size gets a weak prior, and the mode of its log-odds is found:

        share of jumps          Beta(1, sqrt N)    worth one jump among sqrt N quiet steps
        size / (size + noise)   uniform            worth one step, however far off it is

    The size is a jump's mean, 1 / beta, or the sd of a group's entries. The noise is the sd that a
    median time's data alone leave the state. `log_likelihood` leaves these priors out, several
    problems count them once, and a function's arguments get none. The standard errors of more than
    four betas of groups are rough.
    """
    positive = [positive] if isinstance(positive, str) else list(positive)
    if callable(problem):
        coordinates = of_function(problem, free, positive)  # type: ignore[arg-type]
        cost = MarginalCost(coordinates)
    else:
        problems = listed(problem, "problem is")
        coordinates = of_problems(problems, free, positive)  # type: ignore[arg-type]
        cost = MarginalCost(coordinates)
        identifiability.refuse_symmetries(problems, list(coordinates.parameters))
        identifiability.refuse_constant_data(problems, list(coordinates.parameters))

    with quietly():
        found = cost.minimum()
        point, rises = at_zero(cost, found.point, coordinates.logarithmic)
        learnt = coordinates.problems_at(point)
        parameters = coordinates.values(point)
    inside = np.isfinite(point[coordinates.scaled_by])
    flat = np.zeros(len(point), bool)
    flat[inside] = identifiability.undetermined(
        found.hessian[np.ix_(inside, inside)], coordinates.labels[inside]
    )
    converged = _report(coordinates, found, point, flat)
    estimates = []
    total = 0.0
    for likelihood, each in zip(cost.likelihoods, learnt, strict=True):
        total += (own := likelihood(each))
        estimate = likelihood.estimate(each)
        estimates.append(replace(estimate, log_likelihood=own, _measurement=each.measurement))
    return Fit(
        learnt,
        estimates,
        total,
        parameters,
        _standard_errors(coordinates, replace(found, point=point), inside & ~flat, flat, rises),
        converged,
        ParameterPosterior(cost, replace(found, converged=converged), point, inside & ~flat),
        not isinstance(problem(**parameters) if callable(problem) else problem, Problem),
    )


def _report(coordinates: Coordinates, found: Minimum, point: np.ndarray, flat: np.ndarray) -> bool:
    """Warn of what the search left unsettled, and say whether it ended at a maximum."""
    named = coordinates.named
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
    directions = np.diag(flat.astype(float))
    held = np.ix_(curved, curved)
    directions[held] = np.linalg.cholesky(np.linalg.inv(found.hessian[held])).T
    centre = coordinates.values(found.point)
    squares: dict[str, Any] = dict.fromkeys(centre, 0.0)
    for index, direction in enumerate(directions * found.widths):
        moved = found.point + 1e-4 * direction
        length = 1e-4
        if not np.isnan(rises[index]):
            moved[index] = rises[index]
            length = 1.0
        for name, value in coordinates.values(moved).items():
            slope = (value - centre[name]) / length
            squares[name] += np.where(slope != 0, np.inf, 0) if flat[index] else slope**2
    return {name: np.sqrt(square) for name, square in squares.items()}
