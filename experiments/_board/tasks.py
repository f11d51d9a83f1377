"""The table of tasks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from experiments import _references, _shared, posteriors
from experiments._board import series
from experiments._board.entries import (
    APPROXIMATE,
    REAL,
    UNKNOWN,
    Task,
    fitted,
    tuned_gaussian,
    tuned_l1,
)
from experiments._parameter_priors import HalfNormal, HalfNormalSd, Uniform
from experiments.unknown_parameters import local_level
from simulators import heavy_tails, jumps, nonlinear, ssml, volatility
from workbench import Problem, priors, toolkit
from workbench.harness import Row


def _guessed(
    simulate: Callable[..., Any], guesses: dict[str, float], rng: np.random.Generator
) -> tuple[Problem, np.ndarray]:
    """The same series, with guesses in place of the true parameters, and no view that has them."""
    problem, truth = simulate(rng)[:2]
    return toolkit.with_parameters(problem, guesses), truth


# The turning target's rate holds or is drawn afresh, which neither l1 nor Gaussian steps can say.
_WEIGHTS, _VARIANCES = [50, 50, 100, 200], [8e-4, 8e-4, 2e-4, 5e-5]  # of the other four, truly
_TURNING = [
    Row(
        "admm", tune={"prior.beta": [[*_WEIGHTS, b] for b in _shared.ladder(30, 1.5, 8)]}, budgets=0
    ),
    Row(
        "laplace",
        settings={"prior": priors.Gaussian()},
        tune={"prior.variance": [[*_VARIANCES, v] for v in _shared.ladder(1e-5, 1.5**2, 8)]},
        note="stand-in Gaussian steps, of the true variances but for the turn rate's",
        budgets=0,
    ),
]
_KALMANS = ["extended", "unscented"]
# So that the whole board takes under an hour.
_FEWER_PARTICLES = {"smc-smoother": 4, "smc-guided": 4, "particle-gibbs": 3}
_FEWEST_PARTICLES = {"smc-smoother": 3, "smc-guided": 3, "particle-gibbs": 1}
_NUTS_ALONE = ["pymc"]
_TABLE = [
    Task(
        "gaussian",
        "Learning, Gaussian state",
        ssml.gaussian,
        "The paper's first scenario: 25 trials of an outcome, a reaction time and spikes.",
    ),
    Task(
        "sparse",
        "Learning, sparse variations",
        ssml.sparse,
        "The paper's second scenario: 50 trials, of whose steps a tenth are jumps upwards.",
        more=[tuned_l1(2), tuned_gaussian(0.0005, mean=0.02)],
    ),
    Task("counts", "Small counts", posteriors.counts, "30 counts that are often zero."),
    Task(
        "volatility",
        "Stochastic volatility",
        volatility.returns,
        "200 returns, whose log variance has a persistence of 0.91 and steps of sd 1.",
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "leaps",
        "Heavy-tailed steps",
        heavy_tails.leaps,
        "100 Student-t steps in unit noise.",
        more=[tuned_gaussian(0.02)],
    ),
    Task(
        "large-jumps",
        "Rare large jumps",
        partial(jumps.two_sided, size=10.0),
        "100 times in unit noise; one step in 20 is a jump, either way, of mean size 10.",
        more=[tuned_l1(0.3), tuned_gaussian(0.3)],
        budgets={"pymc": 2},
    ),
    Task(
        "vector-jumps",
        "Jumps in a vector state",
        jumps.vector,
        "Three components that jump, seen through four counts at 25 times.",
        reference=_references.particles,
        more=[tuned_l1(1), tuned_gaussian(0.004)],
    ),
    Task(
        "seasonal",
        "Level and seasons",
        series.seasonal,
        "A level and quarterly effects at 60 times, linear and Gaussian.",
        reference=_references.kalman,
        budgets={"advi-full-rank": 2},
    ),
    Task(
        "long",
        "2,500 counts",
        series.long_counts,
        "Counts whose log rate has a persistence of 0.95.",
        by_pymc=_NUTS_ALONE,
        budgets={**_FEWEST_PARTICLES, "pymc": 2},
    ),
    Task(
        "growth",
        "Nonlinear growth",
        partial(nonlinear.growth, length=50),
        "50 times of the model of Gordon and Kitagawa, whose posterior often has two peaks.",
        more=_KALMANS,
        by_pymc=_NUTS_ALONE,
        budgets={"grid": 1},
    ),
    Task(
        "pendulum",
        "Pendulum",
        nonlinear.pendulum,
        "An angle and its speed at 100 times, seen through the angle's sine.",
        reference=_references.particles,
        more=_KALMANS,
        by_pymc=_NUTS_ALONE,
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "unknown-variances",
        "Walk in noise, both variances",
        partial(_guessed, local_level, {}),
        "100 times. The steps' variance is 0.3 and the noise's 9; both are guessed to be 1. The "
        "priors on their sds are half-normal, of scales 1 and 5.",
        division=UNKNOWN,
        unknown={"prior.variance": HalfNormalSd(1.0), "measurement.variance": HalfNormalSd(5.0)},
        truth={"prior.variance": 0.3, "measurement.variance": 9.0},
        more=["pmmh"],
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "unknown-jumps",
        "Sparse variations, rate and size",
        partial(_guessed, ssml.sparse, {"prior.zero_probability": 0.5, "prior.scale": 0.5}),
        "The paper's second scenario, where the jumps' rate and scale are guessed to be 0.5. The "
        "priors are uniform for the rate, and half-normal of scale 0.5 for the scale.",
        division=UNKNOWN,
        unknown={"prior.zero_probability": Uniform(), "prior.scale": HalfNormal(0.5)},
        truth={"prior.zero_probability": 0.9, "prior.scale": 0.1},
        more=[
            replace(_shared.CROSS_VALIDATED, name="admm", budgets=0),
            Row(
                "fis",
                settings={"prior": priors.Gaussian()},
                prepare=partial(fitted, free=["prior.mean", "prior.variance"]),
                note="stand-in Gaussian steps, learnt",
            ),
            "pmmh",
        ],
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "turning",
        "Turning target",
        nonlinear.turning_target,
        "Five states at 200 times, from three ranges with outliers. Every method is given l1 steps "
        "for a turn rate that in truth holds or is drawn afresh, so there is no reference.",
        division=APPROXIMATE,
        reference=None,
        more=[*_TURNING, *_KALMANS],
        by_pymc=[],
        budgets={**_FEWER_PARTICLES, "particle-gibbs": 2},
    ),
    Task(
        "nile",
        "Nile flow, steps unknown",
        series.nile,
        "The Nile at Aswan, 1871 to 1970 (Cobb, 1978), from statsmodels. The steps' variance is "
        "unknown; the prior on their sd is half-normal, of scale 100 in the data's units.",
        division=REAL,
        reference=None,
        unknown={"prior.variance": HalfNormalSd(1.0)},
        more=["pmmh"],
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "pound",
        "Pound against dollar",
        series.pound,
        "200 daily returns of 1997, from the particles package, at its parameters for stochastic "
        "volatility.",
        division=REAL,
        reference=None,
        by_pymc=_NUTS_ALONE,
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "thalamus",
        "Thalamic firing",
        series.thalamus,
        "200 counts out of 50 (Temereanca and others, 2008), from the particles package. Their "
        "log-odds are given a mean of -4, a persistence of 0.9 and steps of variance 0.1.",
        division=REAL,
        reference=None,
        by_pymc=_NUTS_ALONE,
        budgets=_FEWER_PARTICLES,
    ),
    Task(
        "nutria",
        "Nutria in East Anglia",
        nonlinear.nutria,
        "120 monthly counts (Global Population Dynamics Database, set 9833), from the particles "
        "package, under theta-logistic growth with the parameters of Peters and others (2010).",
        division=REAL,
        reference=None,
        more=_KALMANS,
        by_pymc=_NUTS_ALONE,
        budgets=_FEWER_PARTICLES,
    ),
]
TASKS = {task.name: task for task in _TABLE}
