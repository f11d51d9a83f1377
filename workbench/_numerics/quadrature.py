"""Tilted moments by quadrature, for smooth, convex losses that have no closed form for them."""

import math

import numpy as np

from workbench._numerics.compiled import bounded_exp, inner, inner_inlined, kernel
from workbench._numerics.family import GAIN, QUADRATIC, WEIGHT, add_losses, add_slopes, entry_loss
from workbench._numerics.proximal import newton_prox
from workbench._numerics.tilted import (
    CENTRE,
    FORCE,
    PRECISION,
    Triple,
    log_cavity,
    read,
    write,
)

_CHUNK = 256
# Gauss-Hermite rules, and the largest sd of a predictor at which each keeps six digits.
_ORDERS, _REACHES = (10, 16, 32, 64), (0.15, 0.3, 0.55, 0.8)
_HERMITE = np.zeros((len(_ORDERS), 2, _ORDERS[-1]))
for _rule, _order in zip(_HERMITE, _ORDERS, strict=True):
    _rule[:, :_order] = np.polynomial.hermite_e.hermegauss(_order)
    _rule[1] *= np.exp(_rule[0] ** 2 / 2)
# On [0, 1], Lobatto's four points inside Kronrod's seven. Both ends are nodes, so that a cliff
# near the end of a panel cannot hide.
PLACES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
EXCESS = KRONROD - np.array([1, 0, 5, 0, 5, 0, 1]) / 12
PANEL_ERROR = 1e-5  # of the four points, beside the whole mass; the seven are far closer


@kernel
def log_concave(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, cavities: np.ndarray, out: np.ndarray
) -> None:
    """Write the tilted moments of sums of smooth, convex losses.

    Gauss-Hermite nodes are centred on the tilted mode, which is a proximal step. An entry that
    is too wide for them, and so may be far from Gaussian, is integrated panel by panel.
    """
    centre, force, precision = cavities[CENTRE], cavities[FORCE], cavities[PRECISION]
    modes, targets = np.empty(len(centre)), np.empty(len(centre))
    for i in range(len(centre)):
        targets[i] = centre[i] + force[i] / precision[i]
    newton_prox(codes, forms, table, targets, precision, centre, modes)
    work = np.empty((8, _CHUNK))
    for start in range(0, len(centre), _CHUNK):
        mode = modes[start : start + _CHUNK]
        count = len(mode)
        sd, spread, u, loss = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
        least, mass, first, second = work[4, :count], work[5], work[6], work[7]
        work[:] = 0
        add_slopes(codes, forms, table, start, mode, u, sd)
        add_losses(codes, forms, table, start, mode, least)
        rule = 0
        for i in range(count):
            sd[i] = 1 / math.sqrt(sd[i] + precision[start + i])
            for c in range(len(codes)):
                if not codes[c, QUADRATIC] and table[c, WEIGHT, start + i]:
                    spread[i] = max(spread[i], sd[i] * abs(table[c, GAIN, start + i]))
            while _REACHES[rule] < spread[i] <= _REACHES[-1]:
                rule += 1
        middle, pull, bend = centre[start:], force[start:], precision[start:]
        for j in range(_ORDERS[rule]):
            z, weight = _HERMITE[rule, 0, j], _HERMITE[rule, 1, j]
            for i in range(count):
                t = z * sd[i]
                u[i] = mode[i] + t
                loss[i] = -t * (pull[i] - bend[i] * (mode[i] - middle[i] + 0.5 * t))
            add_losses(codes, forms, table, start, u, loss)
            for i in range(count):
                part = weight * bounded_exp(least[i] - loss[i])
                mass[i] += part
                first[i] += part * z
                second[i] += part * z * z
        for i in range(count):
            cavity, sums = read(cavities, start + i), (mass[i], first[i], second[i])
            if spread[i] > _REACHES[-1]:
                sums = _by_panels(codes, forms, table, start + i, cavity, mode[i], sd[i], least[i])
            away, mean = mode[i] - middle[i], sums[1] / sums[0]
            log_mass = log_cavity(cavity, away) - least[i] + math.log(sums[0] * sd[i])
            variance = sd[i] * sd[i] * (sums[2] / sums[0] - mean * mean)
            write(out, start + i, (log_mass, away + sd[i] * mean, variance))


@inner
def _by_panels(
    codes: np.ndarray,
    forms: np.ndarray,
    table: np.ndarray,
    i: int,
    cavity: Triple,
    mode: float,
    sd: float,
    least: float,
) -> Triple:
    """The integrals of 1, z and z^2 times the tilted density at mode + z sd, which peaks at 1.

    Panels run outwards from the mode, each as wide as its predecessor's error allows.
    """
    around = (mode, cavity[FORCE] - cavity[PRECISION] * (mode - cavity[CENTRE]), cavity[PRECISION])
    mass = first = second = 0.0
    for side in (-1.0, 1.0):
        edge, height, width = 0.0, 1.0, 1.0
        for _ in range(500):
            a = b = c = error = value = 0.0
            for j in range(len(PLACES)):
                z = side * (edge + width * PLACES[j])
                value = height
                if j:
                    loss = _summed_loss(codes, forms, table, i, mode + z * sd)
                    value = math.exp(min(least - loss + log_cavity(around, z * sd), 1.0))
                part = width * KRONROD[j] * value
                a, b, c = a + part, b + part * z, c + part * z * z
                error += width * EXCESS[j] * value
            room = PANEL_ERROR * (mass + a) / (abs(error) + 1e-300)
            if room >= 1:
                mass, first, second = mass + a, first + b, second + c
                edge, height = edge + width, value
                if height < 1e-10:
                    break
            width *= min(max(0.8 * room ** (1 / 7), 0.1), 3.0)
    return mass, first, second


@inner_inlined
def _summed_loss(
    codes: np.ndarray, forms: np.ndarray, table: np.ndarray, i: int, u: float
) -> float:
    total = 0.0
    for c in range(len(codes)):
        total += entry_loss(codes, forms, table, c, i, u)
    return total
