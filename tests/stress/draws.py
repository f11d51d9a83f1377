"""The stress run's problems. Each is drawn from its own number alone."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from tests.stress import losses
from workbench import Problem, measurements, priors

NOISES = ["gaussian"] * 3 + ["laplace", "huber", "binomial", "poisson", "negative", "volatility"]


@dataclass
class Case:
    """A problem, and the plain numbers from which an oracle works."""

    problem: Problem
    title: str
    y: np.ndarray
    transition: np.ndarray
    # For a trend: its loss on the level and on the last component's steps.
    loss: losses.Loss | None = None
    penalty: losses.Loss | None = None
    # For a linear Gaussian model: gain, noise variance, step covariance, and first variance.
    gaussian: tuple | None = None


def draw(number, longest=5000):
    rng = np.random.default_rng([2024, number])
    degree = int(rng.integers(4))
    length = int(np.exp(rng.uniform(np.log(12), np.log(longest + 1))))
    times = np.linspace(0, 1, length)
    signal = np.sin(4 * np.pi * times) + rng.normal() * (times > rng.random())
    missing = np.zeros(length, bool)
    if rng.random() < 0.3:
        missing |= rng.random(length) < 0.2
    if rng.random() < 0.3:
        missing |= np.abs(times - rng.random()) < 0.1
    if rng.random() < 0.3:
        missing |= times > rng.uniform(0.5, 0.95)
    missing[rng.choice(length // 2, 6, replace=False)] = False
    # An explosive root multiplies by up to a million over the series.
    root = rng.choice([1, 1, 1, rng.uniform(0.8, 1), min(10 ** (rng.uniform(0, 6) / length), 1.5)])
    transition = root * np.eye(degree + 1) + np.eye(degree + 1, k=1)
    title = f"degree {degree}, N = {length}, root {root:.4g}, {missing.sum()} missing"
    build = _linear_gaussian if number % 3 == 0 else _trend
    return build(rng, signal, missing, transition, title)


def _variance(rng, zero=0.25):
    """Zero, anything from 1e-18 to 1e12, or something ordinary."""
    choices = [0.0, 10 ** rng.uniform(-18, 12), 10 ** rng.uniform(-4, 1)]
    return rng.choice(choices, p=[zero, 0.45, 0.55 - zero])


def _linear_gaussian(rng, signal, missing, transition, title):
    size = len(transition)
    y = np.where(missing, np.nan, signal + 0.3 * rng.normal(size=len(signal)))
    gain = np.eye(size)[0] if rng.random() < 0.7 else np.r_[1, rng.uniform(-0.5, 0.5, size - 1)]
    noise, first = _variance(rng, 0.15), rng.choice([np.inf, _variance(rng)])
    spread = np.diag([_variance(rng) for _ in range(size)])
    if size > 1 and rng.random() < 0.25:
        # Whole numbers times a power of two, so that the covariance is singular exactly.
        factor = rng.integers(1, 5, (size, int(rng.integers(1, size + 1))))
        spread = factor @ factor.T * 2.0 ** rng.integers(-60, 40)
    if noise == 0:  # exact data would contradict a model that leaves the level no freedom
        first, gain = first or 1.0, np.eye(size)[0]
        spread[0, 0] = spread[0, 0] or 10 ** rng.uniform(-18, 12)
    problem = Problem(
        measurements.Gaussian(y, gain, variance=noise),
        priors.Gaussian(0, spread),
        transition,
        "free" if first == np.inf else priors.Gaussian(0, first),
    )
    title += f"; noise {noise:.2g}, steps {spread.diagonal()}, first {first:.2g}"
    return Case(problem, title, y, transition, gaussian=(gain, noise, spread, first))


def _trend(rng, signal, missing, transition, title):
    size, noise = len(transition), rng.choice(NOISES)
    measurement, loss = _observed(rng, noise, signal, missing, np.eye(size)[0])
    kind, beta = rng.choice(["l1", "l1", "l1", "rising", "smooth"]), 10 ** rng.uniform(-4, 8)
    pins = np.arange(size) < size - 1
    if kind == "smooth":
        variance = _variance(rng, 0.1) if loss.smooth else 1 / beta
        variance = min(variance, 1e4) if loss.counts else variance
        prior, penalty = (
            priors.Gaussian(0, np.where(pins, 0, variance)),
            losses.Squares(0, variance),
        )
        title += f"; steps of variance {variance:.2g}"
    elif kind == "rising" and not loss.exact:
        prior, penalty = priors.Bounded(beta, upper=np.where(pins, 0, np.inf)), losses.Rising(beta)
        title += f"; rising, beta {beta:.2g}"
    else:
        prior, penalty = priors.L1(np.where(pins, np.inf, beta)), losses.Absolute(0, beta)
        title += f"; l1, beta {beta:.2g}"
    problem = Problem(measurement, prior, transition, "free")
    title += f"; {noise} {getattr(loss, 'variance', '')}"
    return Case(problem, title, measurement.y, transition, loss, penalty)


def _observed(rng, noise, signal, missing, gain):
    def hidden(y):
        return np.where(missing, np.nan, y)

    seen = ~missing
    if noise == "binomial":
        y = rng.binomial(8, expit(signal))
        return measurements.Binomial(hidden(y), 8, gain), losses.Logistic(y[seen], 8)
    if noise == "poisson":
        y = rng.poisson(np.exp(signal) * 10 ** rng.uniform(0.3, 4))
        return measurements.Poisson(hidden(y), gain=gain), losses.Exponential(y[seen], 1)
    if noise == "negative":
        y = rng.negative_binomial(3, 3 / (3 + 5 * np.exp(signal)))
        loss = losses.Logistic(y[seen], y[seen] + 3, np.log(3))
        return measurements.NegativeBinomial(hidden(y), 3, gain=gain), loss
    if noise == "volatility":
        y = rng.normal(0, np.exp(signal / 2))
        return measurements.Volatility(hidden(y), gain), losses.Exponential(
            0.5, y[seen] ** 2 / 2, -1
        )
    y = signal + 0.3 * rng.standard_t(4, len(signal))
    if noise == "gaussian":
        variance = _variance(rng, 0.1)
        measurement = measurements.Gaussian(hidden(y), gain, variance=variance)
        return measurement, losses.Squares(y[seen], variance)
    scale = 10 ** rng.uniform(-3, 1)
    if noise == "laplace":
        return measurements.Laplace(hidden(y), scale, gain), losses.Absolute(y[seen], 1 / scale)
    return measurements.Huber(hidden(y), 1.5, scale, gain), losses.Huber(y[seen], scale, 1.5)
