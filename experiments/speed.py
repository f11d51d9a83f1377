"""How fast each method reaches the same accuracy, from arrays to the answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from experiments import _shared
from experiments._racing import costs, race, timing
from simulators import linear, ordinary, spectra, ssml
from workbench import Problem
from workbench.harness import Row, Scenario, register


def short_sparse(rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    problem, states = ssml.sparse(rng)
    return problem.replace(prior=_shared.PAPER_L1), states


def with_gaps(rng: np.random.Generator, length: int, size: int) -> tuple[Problem, np.ndarray]:
    """Missing values keep a Kalman filter from its steady state, in which it has little to do."""
    problem, states = linear.gaussian(rng, length, size)
    y = np.where(rng.random(states.shape) < 0.05, np.nan, problem.measurement.y)
    return problem.replace(measurement=problem.measurement.replace(y=y)), states


# Refinement only slows Clarabel here, so it has that at its default tolerance alone.
_DEFAULTS = [*race.ADMM, race.row("cvxpy")]
_BARE = race.bare_clarabel("primal")
_SHORT = [*_DEFAULTS, *race.UNREFINED, *_BARE, *race.bare_clarabel("eliminated")]
_SMOOTHERS = [
    race.row("fis"),
    race.row("statsmodels"),
    race.row("laplace", evidence=False),
    race.row("admm"),
]


def _scenario(
    name: str, title: str, simulate: Callable[..., Any], rows: list[Row], **size: int
) -> Scenario:
    small = partial(simulate, **(size | {"length": 100})) if size else None
    return Scenario(
        name, partial(simulate, **size), rows, title=title, score=race.score, warm_up=small
    )


def _linear(size: int, length: int, rows: list[Row]) -> Scenario:
    title = f"Linear Gaussian, K = {size}, N = {length:,}"
    return _scenario(f"kalman-{size}", title, linear.gaussian, rows, length=length, size=size)


_SCENARIOS = [
    _scenario("gaussian", "Gaussian state, N = 25", ssml.gaussian, _SHORT + race.NEWTON),
    _scenario("sparse", "Sparse variations, N = 50", short_sparse, _SHORT),
    _scenario(
        "gaussian-long",
        "Gaussian state, N = 20,000",
        costs.long_gaussian,
        _DEFAULTS + _BARE + race.NEWTON,
        length=20_000,
    ),
    _scenario(
        "sparse-long",
        "Sparse variations, N = 20,000",
        costs.long_sparse,
        _DEFAULTS + race.UNREFINED,  # with fewer safeguards it stalls
        length=20_000,
    ),
    _linear(1, 100_000, _SMOOTHERS),
    _linear(10, 10_000, _SMOOTHERS),
    _scenario(
        "kalman-10-gaps",
        "Linear Gaussian, K = 10, N = 10,000, 5% missing",
        with_gaps,
        _SMOOTHERS,
        length=10_000,
        size=10,
    ),
    _linear(50, 1000, _SMOOTHERS[::-1]),
    _scenario(
        "total-variation",
        "Total variation, N = 100,000",
        ordinary.total_variation,
        race.ADMM + race.CONDAT,
        length=100_000,
    ),
]


def ratios(results: xr.DataTree) -> xr.Dataset | None:
    return race.table(results)


def against_irls(results: xr.DataTree) -> xr.Dataset | None:
    problem, _ = spectra.tones(_shared.generator(results))
    return timing.race_with_irls({"600 s, beta 10,000": problem})


SPEED = _shared.experiment(
    "speed",
    _SCENARIOS,
    title="Speed",
    description=(
        "Warm solves on one thread, timed from the arrays to the answer. The long series of "
        "learning hold each trial's spike count in place of its bins, for every method."
    ),
    trials=5,
    kept=0,
    extras=[ratios, against_irls, costs.cold_start, costs.growth],
)
register(SPEED)

if __name__ == "__main__":
    _shared.run_as_script(SPEED)
