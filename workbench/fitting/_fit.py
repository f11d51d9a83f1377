"""Parameters by maximum marginal likelihood."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from workbench._model.problem import Problem
from workbench._support import checks
from workbench._support.errors import ConvergenceWarning
from workbench.fitting._averaging.posterior import ParameterPosterior
from workbench.fitting._likelihood import group_weights
from workbench.fitting._likelihood.cost import MarginalCost
from workbench.fitting._parameters import identifiability
from workbench.fitting._parameters.coordinates import Coordinates, listed
from workbench.fitting._parameters.free import of_function, of_problems
from workbench.fitting._result import Fit
from workbench.fitting._search.boundary import at_zero
from workbench.fitting._search.derivatives import quietly
from workbench.fitting._search.minimise import FEW, LOG_RANGE, Minimum, minimise, stopped_at
from workbench.fitting._search.watch import OutOfIterations, Progress, Watch
from workbench.fitting._standard_errors import StandardErrors

Problems = Problem | Sequence[Problem]


def fit(
    problem: Problems | Callable[..., Problems],
    free: Sequence[str] | Mapping[str, Any],
    *,
    positive: Sequence[str] = (),
    max_iter: int = 2000,
    progress: Progress = None,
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
    parameter that they do not pin down gives a warning. Loadings that are known only up to a
    rotation are no error, and have infinite standard errors. Over 20 free numbers, those two checks
    are left out, and `standard_errors` is infinite wherever they would have spoken.

    The search stops after `max_iter` iterations, or at Ctrl-C, with a warning and the best values
    so far. `progress` is a function of the iteration and its log-likelihood; or True to print those
    every two seconds, or False not to. By default a long fit prints them on a terminal.

    A freed beta, jump rate or jump size gets a weak prior, and the mode of its log-odds is found:

        share of jumps          Beta(1, sqrt N)    worth one jump among sqrt N quiet steps
        size / (size + noise)   uniform            worth one step, however far off it is

    The size is a jump's mean, 1 / beta, or the sd of a group's entries. The noise is the sd that a
    median time's data alone leave the state. `log_likelihood` leaves these priors out, several
    problems count them once, and a function's arguments get none. The standard errors of more than
    four betas of groups are rough.
    """
    max_iter = checks.whole("max_iter", max_iter, least=1)
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise TypeError(f"progress is {progress!r}; give True, False or a function of two numbers.")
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

    watch = Watch(coordinates.start, max_iter, progress)
    stop = None
    with quietly():
        try:
            found = _search(cost, watch)
            level = coordinates.logarithmic & (found.widths > 0.5)
            point, rises = at_zero(cost, found.point, level)
        except (KeyboardInterrupt, OutOfIterations) as error:
            stop = error
            found = stopped_at(cost, watch.point, coordinates.logarithmic)
            point = found.point
            rises = np.full(len(point), np.nan)
        learnt = coordinates.problems_at(point)
        parameters = coordinates.values(point)
        pairs = list(zip(cost.likelihoods, learnt, strict=True))
        values = [likelihood(each) for likelihood, each in pairs]
    estimates = [
        replace(likelihood.estimate(each), log_likelihood=value, _measurement=each.measurement)
        for (likelihood, each), value in zip(pairs, values, strict=True)
    ]
    settled = all(likelihood.settled for likelihood in cost.likelihoods)
    fault = _fault(coordinates, point, found.converged and settled, stop, max_iter)
    found = replace(found, converged=not fault)
    errors = StandardErrors(cost, found, point, rises, sum(values), [*map(copy, cost.likelihoods)])
    checked = len(point) <= FEW and stop is None
    if fault:
        warnings.warn(f"fit did not converge: {fault}", ConvergenceWarning, 2)
    else:
        identifiability.warn_of_idle_states(coordinates, point, found.widths)
        if checked and (flat := identifiability.undetermined(errors)).any():
            warnings.warn(
                f"The data do not pin down {coordinates.named(flat)}: the likelihood levels off "
                "towards zero or infinity. Consider holding it fixed.",
                stacklevel=2,
            )
    return Fit(
        learnt,
        estimates,
        sum(values),
        parameters,
        errors.by_name if checked else errors,
        found.converged,
        ParameterPosterior(cost, found, errors),
        not isinstance(problem(**parameters) if callable(problem) else problem, Problem),
        isinstance(stop, KeyboardInterrupt),
    )


def _search(cost: MarginalCost, watch: Watch) -> Minimum:
    coordinates = cost.coordinates
    if (betas := group_weights.among(coordinates)).any():
        return group_weights.search(cost, betas, watch)
    return minimise(cost, coordinates.start, coordinates.logarithmic, coordinates.arrays, watch)


def _fault(
    coordinates: Coordinates,
    point: np.ndarray,
    converged: bool,
    stop: BaseException | None,
    max_iter: int,
) -> str:
    """Why the search did not end at a maximum; empty if it did."""
    if isinstance(stop, KeyboardInterrupt):
        return "it was interrupted, and gives the best values so far."
    moved = np.where(coordinates.logarithmic & np.isfinite(point), point - coordinates.start, 0)
    if (sunk := moved < 2 - LOG_RANGE).any():
        return (
            f"the likelihood still grows as {coordinates.named(sunk)} falls. If the model fits "
            "the data exactly, hold that fixed; if not, start it lower."
        )
    if (soaring := moved > LOG_RANGE - 2).any():
        return (
            f"the likelihood still grows as {coordinates.named(soaring)} rises. It may have no "
            "maximum, as when returns are exactly zero under Volatility; make those missing."
        )
    if stop:
        return f"it stopped at max_iter={max_iter}; raise that, or go on from the learnt values."
    return "" if converged else "start nearer, or free fewer parameters."
