"""Tilted moments: those of a density times a Gaussian, the step that EP takes for a proximal one.

The Gaussian is an entry's cavity, exp(linear t - precision t^2 / 2) for t = u - centre. With those
natural parameters it may be nearly flat, or far from zero, and keep its digits. Arrays of cavities
have the centre, the linear term and the precision on their first axis. Arrays of moments have the
log mass, which is the log of the product's integral over u; the shift, which is the mean of t; and
the variance. See Minka, "Expectation propagation for approximate Bayesian inference" (2001).
"""

import math
from typing import Any

import numpy as np

from workbench._numerics.compiled import helper, kernel

Triple = tuple[float, float, float]  # one cavity, or one set of moments
# A mixture so far: the largest log weight, the mass beside it, its mean, and mass times variance.
Mixture = tuple[float, float, float, float]
EMPTY = (-np.inf, 0.0, 0.0, 0.0)
# An exact entry's normaliser: a Gaussian's less the weight, which the determinant omits too.
LOG_EXACT = -0.5 * math.log(2 * math.pi)
NEGLIGIBLE = 1e-11  # of a mass or a variance: where a sum over nodes may stop

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@helper
def read(array: np.ndarray, i: int) -> Triple:
    return array[0, i], array[1, i], array[2, i]


@helper
def write(array: np.ndarray, i: int, values: Triple) -> None:
    array[0, i], array[1, i], array[2, i] = values


@helper
def log_cavity(cavity: Any, t: Any) -> Any:
    _, linear, precision = cavity
    return t * (linear - 0.5 * precision * t)


@helper
def untilted(cavity: Any) -> Triple:
    """The moments for a density of 1."""
    _, linear, precision = cavity
    shift = linear / precision
    return 0.5 * (linear * shift + np.log(2 * math.pi / precision)), shift, 1 / precision


@helper
def under_gaussian(cavity: Triple, variance: float) -> tuple[float, float, float, float]:
    """For the density N(0, variance): a and b of the mass e^a sqrt(b), the shift, the variance."""
    centre, linear, precision = cavity
    kept = 1 / (1 + precision * variance)
    twice = variance * linear * linear - centre * (precision * centre + 2 * linear)
    return 0.5 * kept * twice, kept, (linear * variance - centre) * kept, variance * kept


@helper
def mixed(
    mixture: Mixture, log_weight: float, factor: float, mean: float, variance: float
) -> tuple[Mixture, bool]:
    """The mixture with one more part, of mass e^log_weight times factor; and whether it counted."""
    peak, mass, centre, scatter = mixture
    if not (log_weight > -np.inf and factor > 0):
        return mixture, False
    ratio = math.exp(-abs(log_weight - peak))
    if log_weight > peak:
        peak = log_weight
        mass *= ratio
        scatter *= ratio
    else:
        factor *= ratio
    gap = mean - centre
    total = mass + factor
    added = factor * (variance + gap * gap * (mass / total))
    centre = centre + gap * (factor / total) if mass > factor else mean - gap * (mass / total)
    counted = factor > NEGLIGIBLE * mass or added > NEGLIGIBLE * scatter
    return (peak, total, centre, scatter + added), counted


@helper
def moments_of(mixture: Mixture) -> Triple:
    peak, mass, centre, scatter = mixture
    return peak + np.log(mass), centre, np.divide(scatter, mass)


@kernel
def with_piece(
    mixture: Mixture,
    cavity: Triple,
    lower: float,
    upper: float,
    level: float,
    slope: float,
    bend: float,
) -> Mixture:
    """The mixture with the density exp(level - slope u - bend u^2 / 2) on [lower, upper] added."""
    if not lower < upper:
        return mixture
    centre, linear, precision = cavity
    gradient, curvature = linear - slope - bend * centre, precision + bend
    free = gradient / curvature if gradient else 0.0
    u = min(max(centre + free, lower), upper)
    if math.isinf(u):
        return np.inf, 1.0, 0.0, np.inf
    inside = lower < u < upper
    t = free if inside else u - centre
    rise = 0.0 if inside else abs(gradient - curvature * t)
    above, below = _falling(rise, curvature, upper - u), _falling(rise, curvature, u - lower)
    mass = above[0] + below[0]
    if math.isinf(mass):
        return np.inf, 1.0, 0.0, np.inf
    mean = (above[1] - below[1]) / mass
    height = level - u * (slope + 0.5 * bend * u) + log_cavity(cavity, t)
    return mixed(mixture, height, mass, t + mean, (above[2] + below[2]) / mass - mean * mean)[0]


@kernel
def _falling(slope: float, curvature: float, width: float) -> Triple:
    """The integrals of 1, t and t^2 times exp(-slope t - curvature t^2 / 2) over [0, width]."""
    if width == 0:
        return 0.0, 0.0, 0.0
    fall = np.inf if math.isinf(width) else width * (slope + 0.5 * curvature * width)
    if fall < 1:  # the difference of two tails would cancel
        mass = first = second = 0.0
        for j in range(len(_NODES)):
            t = 0.5 * width * (_NODES[j] + 1)
            part = 0.5 * width * _WEIGHTS[j] * math.exp(-t * (slope + 0.5 * curvature * t))
            mass, first, second = mass + part, first + part * t, second + part * t * t
        return mass, first, second
    mass, first, second = _tail(slope, curvature)
    if fall < 45:
        left = math.exp(-fall)
        a, b, c = _tail(slope + curvature * width, curvature)
        mass, first = mass - left * a, first - left * (b + width * a)
        second -= left * (c + width * (2 * b + width * a))
    return mass, first, second


@helper
def _tail(slope: float, curvature: float) -> Triple:
    """`_falling` without an end. Far out, by the continued fraction of Mills's ratio."""
    if slope * slope < 64 * curvature:
        sd = 1 / math.sqrt(curvature)
        z = slope * sd
        mass = math.sqrt(math.pi / 2)
        if z:
            mass *= math.exp(0.5 * z * z) * math.erfc(z / math.sqrt(2))
        first = 1 - z * mass
        return sd * mass, sd * sd * first, sd * sd * sd * (mass - z * first)
    if slope == 0:
        return np.inf, np.inf, np.inf
    ratio = 0.0  # of each integral to the one before
    for power in range(14, 1, -1):
        ratio = power / (slope + curvature * ratio)
    mean = 1 / (slope + curvature * ratio)
    mass = 1 / (slope + curvature * mean)
    return mass, mass * mean, mass * mean * ratio
