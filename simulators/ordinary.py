"""Convex problems as users bring them: total variation, trend filters, regressions and the like."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from workbench import Problem, measurements, priors

_Simulated = tuple[Problem, np.ndarray]
_LENGTH = 1000


def _levels(rng: np.random.Generator, length: int) -> np.ndarray:
    """A new standard normal level every hundred times, on average."""
    return rng.normal(size=length)[(rng.random(length) < 0.01).cumsum()]


def _seen(rng: np.random.Generator, signal: np.ndarray, noise: str, **gain: Any) -> Any:
    if noise == "binomial":
        return measurements.Binomial(rng.random(len(signal)) < expit(signal), **gain)
    if noise == "poisson":
        return measurements.Poisson(rng.poisson(np.exp(1 + signal)), offset=1.0, **gain)
    if noise == "laplace":
        return measurements.Laplace(rng.laplace(signal, 0.3), **gain)
    if noise == "huber":
        return measurements.Huber(signal + 0.3 * rng.standard_t(2, len(signal)), 0.4, **gain)
    return measurements.Gaussian(rng.normal(signal, 0.3), **gain)


def total_variation(
    rng: np.random.Generator, length: int = _LENGTH, *, beta: float = 3.0, noise: str = "gaussian"
) -> _Simulated:
    """Levels that change now and then, under l1 steps from a free start.

    `noise` is "gaussian", "laplace", "huber", "binomial" or "poisson".
    """
    truth = _levels(rng, length)
    return Problem(_seen(rng, truth, noise), priors.L1(beta), initial="free"), truth[:, None]


def _with_gap(rng: np.random.Generator) -> _Simulated:
    problem, truth = total_variation(rng)
    y = np.where(np.abs(np.arange(_LENGTH) - 500) < 150, np.nan, problem.measurement.y)
    return problem.replace(measurement=measurements.Gaussian(y)), truth


def _far_from_zero(rng: np.random.Generator) -> _Simulated:
    problem, truth = total_variation(rng)
    y = problem.measurement.y + 1e6
    return problem.replace(measurement=measurements.Gaussian(y)), truth + 1e6


def _ramp(rng: np.random.Generator, length: int, prior: Any) -> _Simulated:
    truth = np.linspace(0, 5, length)
    return Problem(_seen(rng, truth, "gaussian"), prior, initial="free"), truth[:, None]


def _calcium(rng: np.random.Generator) -> _Simulated:
    truth = (rng.random(_LENGTH) < 0.02) * rng.exponential(2, _LENGTH)
    for n in range(1, _LENGTH):
        truth[n] += 0.95 * truth[n - 1]
    return Problem(_seen(rng, truth, "gaussian"), priors.Bounded(1.0), 0.95), truth[:, None]


def _trend(
    rng: np.random.Generator, degree: int, prior: Any, noise: str = "gaussian"
) -> _Simulated:
    """Two periods of a sine, as a level and its first `degree` differences."""
    size = degree + 1
    sine = np.sin(4 * np.pi * np.arange(_LENGTH + degree) / _LENGTH)
    truth = np.transpose([np.diff(sine, order)[:_LENGTH] for order in range(size)])
    observed = _seen(rng, truth[:, 0], noise, gain=np.eye(size)[0])
    return Problem(observed, prior, np.eye(size) + np.eye(size, k=1), "free"), truth


def _filter(degree: int, beta: float, noise: str = "gaussian") -> Callable[..., _Simulated]:
    return partial(_trend, degree=degree, prior=priors.L1([np.inf] * degree + [beta]), noise=noise)


def _level_and_seasons(period: int) -> np.ndarray:
    """The transition of a level, and of all but one of `period` effects that sum to zero."""
    transition = np.eye(period, k=-1)
    transition[:2], transition[0, 0], transition[1, 1:] = 0, 1, -1
    return transition


def _seasonal(rng: np.random.Generator, length: int = 240) -> _Simulated:
    """A level that shifts, and the last 11 of 12 monthly effects that sum to zero."""
    transition = _level_and_seasons(12)
    truth = np.tile(rng.normal(size=12), (length, 1))
    for n in range(1, length):
        truth[n] = transition @ truth[n - 1]
        truth[n, 0] += rng.normal() * (rng.random() < 0.03)
    observed = _seen(rng, truth[:, :2].sum(axis=1), "gaussian", gain=np.arange(12) < 2)
    return Problem(observed, priors.L1([2, 5] + [np.inf] * 10), transition, "free"), truth


def _fixed_seasonal(rng: np.random.Generator, length: int, period: int) -> _Simulated:
    """A level that shifts, and seasonal effects that never change."""
    effects = rng.normal(size=period)
    seasons = np.subtract.outer(np.arange(length), np.arange(period - 1)) % period
    truth = np.c_[_levels(rng, length), (effects - effects.mean())[seasons]]
    observed = _seen(rng, truth[:, :2].sum(axis=1), "gaussian", gain=np.arange(period) < 2)
    prior = priors.L1([3] + [np.inf] * (period - 1))
    return Problem(observed, prior, _level_and_seasons(period), "free"), truth


def _fixed_regression(rng: np.random.Generator, length: int = 500, inputs: int = 29) -> _Simulated:
    """A level that shifts, and coefficients that never change."""
    truth = np.c_[_levels(rng, length), np.tile(rng.normal(size=inputs), (length, 1))]
    gain = np.c_[np.ones(length), rng.normal(size=(length, inputs))]
    observed = _seen(rng, np.sum(gain * truth, axis=1), "gaussian", gain=gain[:, None])
    return Problem(observed, priors.L1([3] + [np.inf] * inputs), initial="free"), truth


def _regression(rng: np.random.Generator, prior: Any, state_penalty: Any = None) -> _Simulated:
    """One observation at each of 200 times, on 10 inputs; 3 matter, and change together."""
    truth = np.zeros((200, 10))
    truth[:, :3] = rng.normal(size=(4, 3)).repeat(50, axis=0)
    inputs = rng.normal(size=(200, 1, 10))
    observed = _seen(rng, np.sum(inputs[:, 0] * truth, axis=1), "gaussian", gain=inputs)
    return Problem(observed, prior, state_penalty=state_penalty), truth


# Name -> its title, and its simulator: rng -> (problem, (N, K) truth).
PROBLEMS: dict[str, tuple[str, Callable[..., _Simulated]]] = {
    "tv": ("Total variation", total_variation),
    "tv-gap": ("Total variation, with a long gap", _with_gap),
    "tv-offset": ("Total variation, offset by 1e6", _far_from_zero),
    "tv-ramp": (
        "Total variation, on a ramp of 5,000",
        partial(_ramp, length=5000, prior=priors.L1(10)),
    ),
    "tv-binomial": ("Total variation, binomial", partial(total_variation, noise="binomial")),
    "tv-laplace": ("Total variation, Laplace noise", partial(total_variation, noise="laplace")),
    "tv-huber": ("Total variation, Huber loss", partial(total_variation, noise="huber")),
    "calcium": ("Non-negative jumps that decay", _calcium),
    "isotonic": ("Isotonic regression", partial(_ramp, length=_LENGTH, prior=priors.Bounded())),
    "linear-10": ("Linear trend filter, beta 10", _filter(1, 10)),
    "linear-1e3": ("Linear trend filter, beta 1e3", _filter(1, 1e3)),
    "linear-1e5": ("Linear trend filter, beta 1e5", _filter(1, 1e5)),
    "linear-laplace": ("Linear trend filter, Laplace noise", _filter(1, 300, "laplace")),
    "linear-poisson": ("Linear trend filter, Poisson", _filter(1, 1e3, "poisson")),
    "quadratic-1e3": ("Quadratic trend filter, beta 1e3", _filter(2, 1e3)),
    "quadratic-1e6": ("Quadratic trend filter, beta 1e6", _filter(2, 1e6)),
    "hodrick-prescott": (
        "Hodrick-Prescott trend",
        partial(_trend, degree=1, prior=priors.Gaussian(0, [0, 1 / 129_600])),
    ),
    "seasonal": ("l1 level and 11 seasonals", _seasonal),
    "regression-l1": (
        "Regression, l1 steps and states",
        partial(_regression, prior=priors.L1(3), state_penalty=priors.L1(0.1)),
    ),
    "regression-time": (
        "Regression, groups across time",
        partial(_regression, prior=priors.GroupSparse(20)),
    ),
    "regression-components": (
        "Regression, groups across components",
        partial(_regression, prior=priors.GroupSparse(5, "components")),
    ),
    "fixed-seasonal-24": (
        "l1 level and fixed seasonals, period 24",
        partial(_fixed_seasonal, length=720, period=24),
    ),
    "fixed-seasonal-52": (
        "l1 level and fixed seasonals, period 52",
        partial(_fixed_seasonal, length=520, period=52),
    ),
    "fixed-regression": ("l1 level and 29 fixed coefficients", _fixed_regression),
}
