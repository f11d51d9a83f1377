"""Reference posteriors, for `Scenario.posterior`: exact ones, and pairs of runs that must agree.

A report quotes the first line of each docstring.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from experiments import _exact, _shared
from workbench import Declined, Estimate, Problem
from workbench.harness import agreed

_DRAWS = 8000  # which put a floor of 0.01% under the scores that need draws


def grid(problem: Problem, rng: np.random.Generator, *, draws: int | None = _DRAWS) -> Estimate:
    """The reference is exact: integration on a grid that is refined until it moves by 0.003 sd."""
    return _quietly(problem, "grid", rng, draws=draws)


# For experiments that rank by no score of the dependence, since the draws take most of the time.
grid_marginals = partial(grid, draws=None)


def kalman(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference is exact: the Kalman smoother of a linear Gaussian model."""
    found = _quietly(problem, "fis", rng, draws=_DRAWS)
    deviates = ndtri((np.arange(200) + 0.5) / 200)
    return replace(found, quantiles=found.state + deviates[:, None, None] * found.sd)  # type: ignore[operator]


def shared_jumps(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference is exact under the true model: a recursion over the time of the last jump."""
    return _exact.shared_jumps(problem, rng, draws=_DRAWS)


def particles(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference pools two runs, which agree, of 20,000 or more guided particles."""

    def pooled(count: int) -> Estimate:
        return agreed(*(_quietly(problem, "smc-guided", rng, particles=count) for _ in range(2)))

    with suppress(Declined):
        return pooled(20_000)
    return pooled(200_000)


def few_components(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference pools two Gibbs samplers, which agree, over which components truly move."""
    return agreed(*(_exact.few_components(problem, rng) for _ in range(2)))


def low_rank(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference pools two Gibbs samplers, which agree, over the true model's plane and walk."""
    return agreed(*(_exact.low_rank(problem, rng) for _ in range(2)))


def integrated(problem: Problem, rng: np.random.Generator, **settings: Any) -> Estimate:
    """The reference integrates the parameters out, by two quadratures that agree."""
    return agreed(*(_exact.integrated(problem, rng, **settings) for _ in range(2)))


def _quietly(problem: Problem, method: str, rng: np.random.Generator, **settings: Any) -> Estimate:
    """The harness reads `converged`, and the report counts the series that have no reference."""
    try:
        return _shared.solve_quietly(problem, method, rng, **settings)
    except FloatingPointError as error:
        raise Declined(str(error)) from error
