"""Reference posteriors, for `Scenario.posterior`: exact ones, and long runs that check themselves.

A report quotes the first line of each docstring.
"""

import warnings

import numpy as np

from workbench import ConvergenceWarning, Declined, Estimate, Problem, solve

_PARTICLES = (10_000, 200_000)  # the second for a series on which the first will not do
_MOST_ERROR = 0.045  # sds; it adds 0.1% to a method's excess error


def grid(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference is exact: integration on a grid that is refined until it moves by 0.003 sd."""
    return _quietly(problem, "grid", rng)


def kalman(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference is exact: the Kalman smoother of a linear Gaussian model."""
    return _quietly(problem, "fis", rng)


def particles(problem: Problem, rng: np.random.Generator) -> Estimate:
    """The reference pools two runs of 10,000 or more guided particles that agree within 0.09 sd."""
    for count in _PARTICLES:
        found = pooled(*(_quietly(problem, "smc-guided", rng, particles=count) for _ in range(2)))
        if found.converged:
            break
    return found


def pooled(first: Estimate, second: Estimate) -> Estimate:
    """Two independent runs as one. Half of their distance estimates the error of their mean."""
    assert first.sd is not None and second.sd is not None
    half = (first.state - second.state) / 2
    sd = np.sqrt((first.sd**2 + second.sd**2) / 2 + half**2)
    error = float(np.linalg.norm(half) / np.linalg.norm(sd))
    passes = first.converged and second.converged and error <= _MOST_ERROR
    return Estimate(first.state - half, sd, passes, diagnostics={"reference_error": error})


def _quietly(problem: Problem, method: str, rng: np.random.Generator, **settings: int) -> Estimate:
    """The harness reads `converged`, and the report counts the series that have no reference."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            return solve(problem, method, rng, **settings)
        except FloatingPointError as error:
            raise Declined(str(error)) from error
