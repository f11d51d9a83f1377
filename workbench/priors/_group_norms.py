"""The penalty behind `GroupSparse`."""

import math
from typing import Any

import numpy as np

from workbench._numerics import kinks
from workbench._numerics.compiled import kernel, summing_kernel
from workbench._numerics.penalty import Norm, Penalty, Proximal, ProximalStep, Tabulated, Tilted
from workbench._numerics.tilted import LOG_EXACT, NEGLIGIBLE, read, under_gaussian, untilted, write


class GroupNorms(Proximal, Tilted, Tabulated, Norm):
    """`beta` times the norms of `size` entries along `axis`; `beta` is 2-D, with length 1 there."""

    def __init__(self, beta: np.ndarray, axis: int, size: int) -> None:
        self.table, self.axis, self.size = beta, axis, size
        self.coupled = (axis,)
        self.isotropic = axis == 1
        self.has_curvature = self.has_kinks = self.isotropic
        self.has_free_directions = not beta.all()

    @property
    def beta(self) -> np.ndarray:
        return self.table

    def _norms(self, u: np.ndarray) -> np.ndarray:
        squares = np.einsum("nk,nk->" + "kn"[self.axis], u, u)
        return np.sqrt(squares).reshape(self.beta.shape)

    def value(self, u: np.ndarray) -> float:
        norms = self._norms(u)
        return float(self.beta[norms != 0] @ norms[norms != 0])

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        norms = self._norms(v)
        threshold = self.beta / (rho[:1] if self.axis == 0 else rho[:, :1])
        np.multiply(v, np.maximum(norms - threshold, 0) / np.where(norms > 0, norms, 1), out=out)

    def curvature(self, step: ProximalStep, smoothing: float) -> np.ndarray:
        return _curvature(self.beta.ravel(), *step, smoothing)

    def selected(self, mask: np.ndarray) -> tuple[Penalty, tuple[int, int]]:
        groups = mask.any(axis=self.axis)
        shape = (self.size, groups.sum()) if self.axis == 0 else (groups.sum(), self.size)
        return self.with_table(self.beta.compress(groups, 1 - self.axis)), shape

    def quadratic_part(self) -> tuple[np.ndarray, np.ndarray] | None:
        settled = np.isinf(self.beta) | (self.beta == 0)
        return (self.beta, np.where(settled, 0, np.nan)) if settled.any() else None

    def dual_norm(self, y: np.ndarray) -> float:
        return float((self._norms(y)[self.beta > 0] / self.beta[self.beta > 0]).max(initial=0))

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        return np.where(np.isinf(self.beta) & (np.abs(u) <= slack), 0, u)

    def directions(self) -> tuple[Any, Any]:
        return self.beta == 0, self.beta == 0

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        strides = (1, self.beta.size) if self.axis == 0 else (self.size, 1)
        _tilted(self.beta.ravel(), self.size, *strides, cavities, out)

    def first_sites(self) -> tuple[np.ndarray, np.ndarray]:
        precisions = np.repeat(self.beta**2 / (self.size + 1), self.size, self.axis)
        return np.zeros(precisions.shape), precisions

    def log_normaliser(self) -> np.ndarray | None:
        """A group across time shares its constant evenly among the rows."""
        if not self.beta.all():
            return None
        shares = np.log(self.beta) - log_volume(self.size) / self.size
        shares[self.beta == np.inf] = LOG_EXACT
        return np.repeat(shares, self.size, self.axis).sum(axis=1)


def log_volume(size: int) -> float:
    """The log of the integral of e^-|w| in this many dimensions."""
    return size * math.log(2) + (size - 1) / 2 * math.log(math.pi) + math.lgamma((size + 1) / 2)


@kernel
def _tilted(
    betas: np.ndarray, size: int, apart: int, stride: int, cavities: np.ndarray, out: np.ndarray
) -> None:
    """Groups start `apart`, and their entries lie a `stride` from each other."""
    group, moments = np.empty((3, size)), np.empty((3, size))
    for g, beta in enumerate(betas):
        for j in range(size):
            write(group, j, read(cavities, g * apart + j * stride))
        if 0 < beta < np.inf:
            _over_variances(beta, group, moments)
        for j in range(size):
            found = read(moments, j) if 0 < beta < np.inf else untilted(read(group, j))
            write(out, g * apart + j * stride, found)


@summing_kernel
def _over_variances(beta: float, group: np.ndarray, out: np.ndarray) -> None:
    """e^(-beta |w|) is a mixture of N(0, s I) over a gamma-distributed s, so one trapezoidal sum
    in log s serves the whole group."""
    size = group.shape[1]
    peak, curvature = _likeliest_variance(beta, group)
    step = 0.75 / math.sqrt(curvature + 2)
    mass = 0.0
    highest = 0.0
    log_masses, shifts, variances = out[0], out[1], out[2]
    out[:] = 0
    for side in (1, -1):
        for node in range(side < 0, 1000):
            s = peak * math.exp(side * node * step)
            log_weight = (size + 1) * math.log(s) - beta * beta * s
            product = 1.0
            for j in range(size):
                exponent, kept, _, _ = under_gaussian(read(group, j), s)
                log_weight += 2 * exponent
                product *= kept
                if product < 1e-200:  # a logarithm for each entry would cost most of the time
                    log_weight += math.log(product)
                    product = 1.0
            log_weight = 0.5 * (log_weight + math.log(product))
            highest = highest if node else log_weight
            weight = math.exp(log_weight - highest)
            if not weight > NEGLIGIBLE * mass:
                break
            mass += weight
            for j in range(size):
                _, _, shift, variance = under_gaussian(read(group, j), s)
                gap = shift - shifts[j]
                shifts[j] += gap * weight / mass
                variances[j] += weight * (variance + gap * gap * (1 - weight / mass))
    for j in range(size):
        variances[j] /= mass
    constant = math.log(beta) + 0.5 * (size - 1) * math.log(2 * math.pi)
    log_masses[0] = highest + math.log(mass * step) + constant


@summing_kernel
def _likeliest_variance(beta: float, group: np.ndarray) -> tuple[float, float]:
    """The peak of the tilted density of log s, and its curvature there.

    Twice its derivative in s is gain - beta^2, where the gain falls as s grows. The gain is
    nearly a power of s, so Newton's method runs on the logarithms of both.
    """
    s = (group.shape[1] + 1) / (beta * beta)
    curvature = 1.0
    for _ in range(100):
        gain = bend = 1 / s
        for j in range(group.shape[1]):
            centre, linear, precision = read(group, j)
            kept = 1 / (1 + precision * s)
            square = ((linear + precision * centre) * kept) ** 2
            gain += square + kept / s
            bend += 2 * square * (1 - kept) + kept * (2 - kept) / s
        move, curvature = math.log(gain / (beta * beta)) * gain / bend, 0.5 * s * bend
        s *= math.exp(min(max(move, -3.0), 3.0))
        if move * move * curvature < 1e-2:
            break
    return s, curvature


@kernel
def _curvature(
    beta: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
    smoothing: float,
) -> np.ndarray:
    """For rows of v that lie along their first axis: the curvature along it, and then across."""
    width = len(v) // len(beta)
    out = np.empty(len(v))
    for n in range(len(beta)):
        weight = rho[n * width]
        linear = abs(weight * v[n * width])
        blur = smoothing * weight
        held, free = kinks.shares(-beta[n] - linear, beta[n] - linear, blur)
        along = weight * kinks.safety_factor(held, free) * held / free
        # Across, the step passes on the share |u| / |v|, rounded in the same way.
        near = np.sqrt((linear - beta[n]) ** 2 + 4 * blur)
        far = np.sqrt((linear + beta[n]) ** 2 + 4 * blur)
        inside = (
            4 * blur / (near + beta[n] - linear) if linear < beta[n] else near + linear - beta[n]
        )
        passed = (inside + 4 * blur / (far + beta[n] + linear)) / (near + far)
        across = weight * 2 * beta[n] / (near + far) / passed
        across *= 1.0 if held < free else kinks.safety_factor(held, free)
        unsettled = 0.0
        for i in range(n * width, (n + 1) * width):
            out[i] = across
            unsettled += (u[i] - guess[i]) ** 2
        # A row that is still swinging round would overshoot along itself, unless held back.
        least = across * min(weight * np.sqrt(unsettled) / beta[n], 1.0) if held < free else 0.0
        out[n * width] = max(along, least)
    return out
