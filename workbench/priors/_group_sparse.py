"""Steps that vanish in whole groups."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics import corners
from workbench._numerics.blocks import Penalty
from workbench._numerics.compiled import kernel, summing_kernel
from workbench._numerics.law import Law, diagonal, log_pin
from workbench._numerics.tilted import (
    LOG_MASS,
    LOG_PIN,
    NEGLIGIBLE,
    SHIFT,
    VARIANCE,
    read,
    under_gaussian,
    untilted,
    write,
)
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.priors._base import Prior
from workbench.priors._l1 import laplace_tails


@dataclass(frozen=True, eq=False, repr=False)
class GroupSparse(Prior):
    """Sum over groups g of beta_g |w_g|_2, which makes whole groups zero.

    Attributes:
        beta: a scalar, or one for each group: (K,) across time, (N, 1) across components.
            Where it is infinite, the group is pinned to zero.
        across: "time" makes a group of each component's steps, as in spectrotemporal pursuit.
            "components" makes one of each time's, so that components jump together.
    """

    beta: Values
    across: str = "time"

    def __post_init__(self) -> None:
        if self.across not in ("time", "components"):
            raise ValueError(f'across is {self.across!r}; give "time" or "components".')
        self._store(beta=checks.non_negative("beta", self.beta, infinite=True))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        in_time = self.across == "time"
        groups = (shape[1],) if in_time else (shape[0], 1)
        if np.shape(self.beta) not in ((), groups):
            raise ValueError(
                f"beta has shape {self.beta.shape}; give a scalar, or shape {groups} with one "
                "for each group."
            )
        beta = np.full(groups, self.beta)
        if in_time:
            return GroupNorms(beta[None], 0, len(range(shape[0])[rows])), None
        return GroupNorms(beta[rows], 1, shape[1]), None

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        if self.across == "time":
            raise Declined("prior GroupSparse across time ties times together; use admm.")
        return RadialLaw(self.beta[rows] if np.ndim(self.beta) else np.full(1, self.beta), shape[1])

    def _draw(self, rng: np.random.Generator, shape: Shape, rows: slice) -> np.ndarray:
        if self.across == "components":
            return super()._draw(rng, shape, rows)
        count, beta = len(range(shape[0])[rows]), np.full(shape[1], self.beta)[:, None]
        return RadialLaw(beta, count)._draw(rng, (shape[1], count)).T


class RadialLaw(Law):
    """The density in `size` dimensions that is proportional to exp(-beta |w|), for (..., 1) beta.

    Its direction is uniform, and its norm is gamma-distributed with shape `size`.
    """

    family = "group-laplace"

    def __init__(self, beta: np.ndarray, size: int) -> None:
        if not beta.all():
            raise Declined("prior GroupSparse has no finite mass where beta is 0; raise it.")
        self._beta, self._size, self.scale = beta, size, 1 / beta
        self.mean, self.has_density = np.zeros(size), bool(self.scale.all())

    @property
    def covariance(self) -> np.ndarray:  # type: ignore[override]
        return diagonal(self.scale**2 * np.full(self._size, self._size + 1))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        direction = rng.standard_normal(shape)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        return direction * rng.standard_gamma(self._size, (*shape[:-1], 1)) * self.scale

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        size, beta, norms = self._size, self._beta.item(), np.linalg.norm(w, axis=-1)
        if not self.has_density:
            return log_pin(norms, 0.0)
        return size * math.log(beta) - _log_volume(size) - beta * norms

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return laplace_tails(w * self._beta)


class GroupNorms(Penalty):
    """`beta` times the norms of `size` entries along `axis`; `beta` is 2-D, with length 1 there."""

    def __init__(self, beta: np.ndarray, axis: int, size: int) -> None:
        self.table, self.axis, self.size = beta, axis, size
        self.coupled, self.isotropic = (axis,), axis == 1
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
        if self.axis == 0:
            _prox_in_time(self.beta[0], v, rho[0], out)
        else:
            flat = v.ravel()
            _prox(*self._parameters(), flat, rho.ravel(), flat, out.ravel())

    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        codes, _, table = corners.NO_PARAMETERS
        return codes, self.beta.ravel(), table

    def machine_code(self) -> corners.MachineCode | None:
        if self.axis == 0:
            return None
        return corners.MachineCode(*corners.addresses(_prox, _curvature), self._parameters(), True)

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
        shares = np.log(self.beta) - _log_volume(self.size) / self.size
        shares[self.beta == np.inf] = LOG_PIN
        return np.repeat(shares, self.size, self.axis).sum(axis=1)


def _log_volume(size: int) -> float:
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
    step, mass, highest = 0.75 / math.sqrt(curvature + 2), 0.0, 0.0
    out[:] = 0
    for side in (1, -1):
        for node in range(side < 0, 1000):
            s = peak * math.exp(side * node * step)
            log_weight, product = (size + 1) * math.log(s) - beta * beta * s, 1.0
            for j in range(size):
                exponent, kept, _, _ = under_gaussian(read(group, j), s)
                log_weight, product = log_weight + 2 * exponent, product * kept
                if product < 1e-200:  # a logarithm for each entry would cost most of the time
                    log_weight, product = log_weight + math.log(product), 1.0
            log_weight = 0.5 * (log_weight + math.log(product))
            highest = highest if node else log_weight
            weight = math.exp(log_weight - highest)
            if not weight > NEGLIGIBLE * mass:
                break
            mass += weight
            for j in range(size):
                _, _, shift, variance = under_gaussian(read(group, j), s)
                gap = shift - out[SHIFT, j]
                out[SHIFT, j] += gap * weight / mass
                out[VARIANCE, j] += weight * (variance + gap * gap * (1 - weight / mass))
    for j in range(size):
        out[VARIANCE, j] /= mass
    constant = math.log(beta) + 0.5 * (size - 1) * math.log(2 * math.pi)
    out[LOG_MASS, 0] = highest + math.log(mass * step) + constant


@summing_kernel
def _likeliest_variance(beta: float, group: np.ndarray) -> tuple[float, float]:
    """The peak of the tilted density of log s, and its curvature there.

    Twice its derivative in s is gain - beta^2, where the gain falls as s grows. The gain is
    nearly a power of s, so Newton's method runs on the logarithms of both.
    """
    s, curvature = (group.shape[1] + 1) / (beta * beta), 1.0
    for _ in range(100):
        gain = bend = 1 / s
        for j in range(group.shape[1]):
            centre, force, precision = read(group, j)
            kept = 1 / (1 + precision * s)
            square = ((force + precision * centre) * kept) ** 2
            gain += square + kept / s
            bend += 2 * square * (1 - kept) + kept * (2 - kept) / s
        move, curvature = math.log(gain / (beta * beta)) * gain / bend, 0.5 * s * bend
        s *= math.exp(min(max(move, -3.0), 3.0))
        if move * move * curvature < 1e-2:
            break
    return s, curvature


@kernel
def _prox_in_time(beta: np.ndarray, v: np.ndarray, rho: np.ndarray, u: np.ndarray) -> None:
    length, width = v.shape
    kept = np.zeros(width)
    for n in range(length):
        for k in range(width):
            kept[k] += v[n, k] * v[n, k]
    for k in range(width):
        norm = math.sqrt(kept[k])
        kept[k] = max(norm - beta[k] / rho[k], 0.0) / (norm if norm > 0 else 1.0)
    for n in range(length):
        for k in range(width):
            u[n, k] = kept[k] * v[n, k]


@kernel
def _prox(
    _codes: np.ndarray,
    beta: np.ndarray,
    _table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    _guess: np.ndarray,
    u: np.ndarray,
) -> None:
    width = len(v) // len(beta)
    for n in range(len(beta)):
        squares = 0.0
        for i in range(n * width, (n + 1) * width):
            squares += v[i] * v[i]
        kept = 1 - beta[n] / (rho[n * width] * np.sqrt(squares))
        for i in range(n * width, (n + 1) * width):
            u[i] = kept * v[i] if kept > 0 else 0.0


@kernel
def _curvature(
    _codes: np.ndarray,
    beta: np.ndarray,
    _table: np.ndarray,
    v: np.ndarray,
    rho: np.ndarray,
    guess: np.ndarray,
    u: np.ndarray,
    softness: float,
    out: np.ndarray,
) -> None:
    """For rows of v that lie along their first axis: the curvature along it, and then across."""
    width = len(v) // len(beta)
    for n in range(len(beta)):
        weight = rho[n * width]
        pull, blur = abs(weight * v[n * width]), softness * weight
        held, free = corners.shares(-beta[n] - pull, beta[n] - pull, blur)
        along = weight * corners.firmness(held, free) * held / free
        # Across, the step passes on the share |u| / |v|, rounded in the same way.
        near, far = (
            np.sqrt((pull - beta[n]) ** 2 + 4 * blur),
            np.sqrt((pull + beta[n]) ** 2 + 4 * blur),
        )
        inside = 4 * blur / (near + beta[n] - pull) if pull < beta[n] else near + pull - beta[n]
        passed = (inside + 4 * blur / (far + beta[n] + pull)) / (near + far)
        across = weight * 2 * beta[n] / (near + far) / passed
        across *= 1.0 if held < free else corners.firmness(held, free)
        unsettled = 0.0
        for i in range(n * width, (n + 1) * width):
            out[i] = across
            unsettled += (u[i] - guess[i]) ** 2
        # A row that is still swinging round would overshoot along itself, unless held back.
        least = across * min(weight * np.sqrt(unsettled) / beta[n], 1.0) if held < free else 0.0
        out[n * width] = max(along, least)
