"""Student's t: noise with outliers of any size."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from workbench._numerics.compiled import helper, kernel
from workbench._numerics.family import Family, LocationScale
from workbench._numerics.tilted import EMPTY, Triple, mixed, moments_of, read, under_gaussian, write
from workbench._support import checks
from workbench._support.checks import Values
from workbench.measurements._huber import THRESHOLD, HuberFamily
from workbench.measurements._linear import Scaled


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(Scaled):
    """L = sum of (dof + 1) log(1 + r^2 / dof) / 2, for r = (y - gain x_n - offset) / scale.

    Attributes:
        y: (N,) or (N, P); NaN is missing.
        dof: the degrees of freedom. It is Cauchy at 1, and never convex.
        scale: a scalar, (P,) or (N, P).
        gain, offset: shaped as for `Gaussian`.
    """

    y: Values
    dof: float
    scale: Values = 1.0
    gain: Values = 1.0
    offset: Values = 0.0

    def __post_init__(self) -> None:
        self._store(dof=checks.single("dof", checks.positive("dof", self.dof)))
        self._observe_scaled(StudentFamily(self.dof))

    def _distribution(self, eta: np.ndarray) -> Any:
        from scipy import stats

        return stats.t(self.dof, eta, self.scale)


class StudentFamily(LocationScale):
    """The shape is the degrees of freedom."""

    name = "student-t"
    convex = False

    @staticmethod
    def loss(eta: Any, y: Any, weight: Any, shape: float) -> Any:
        return _loss(weight * (eta - y), shape)

    @staticmethod
    def slopes(eta: Any, y: Any, weight: Any, shape: float) -> tuple[Any, Any]:
        r = weight * (eta - y)
        factor = weight * (shape + 1) / (shape + r * r)
        return factor * r, factor * weight * (shape - r * r) / (shape + r * r)

    def typical_curvature(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return weight * weight * (self.shape + 1) / self.shape

    def prox(self, r: np.ndarray, step: np.ndarray) -> np.ndarray:
        return _prox(self.shape, r, step)

    def tilted(self, cavities: np.ndarray, out: np.ndarray) -> None:
        _tilted(self.shape, cavities, out)

    def log_normaliser(self, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.log(weight / math.sqrt(self.shape)) - special.betaln(0.5, self.shape / 2)

    def sample(self, rng: np.random.Generator, eta: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return eta + rng.standard_t(self.shape, eta.shape) / weight

    def moments(self, eta: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return eta, (self.shape / (self.shape - 2) if self.shape > 2 else np.inf) / weight**2

    def parameters(self, weight: np.ndarray) -> dict[str, Any]:
        return {"dof": self.shape, "scale": 1 / weight}

    def majorant(self, r: np.ndarray) -> np.ndarray:
        return (self.shape + 1) / (self.shape + r * r)

    def stand_in(self) -> Family:
        return HuberFamily(THRESHOLD)


@helper
def _loss(r: Any, dof: float) -> Any:
    return 0.5 * (dof + 1) * np.log1p(r * r / dof)


@kernel
def _prox(dof: float, r: np.ndarray, step: np.ndarray) -> np.ndarray:
    out = np.empty(len(r))
    for i in range(len(r)):
        out[i] = np.copysign(_global_minimum(dof, abs(r[i]), step[i]), r[i])
    return out


@kernel
def _tilted(dof: float, cavities: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.shape[1]):
        write(out, i, _over_variances(dof, read(cavities, i)))


@helper
def _global_minimum(dof: float, target: float, step: float) -> float:
    """The global minimum over r of step * student(r) + (r - target)^2 / 2, for target >= 0.

    Its stationary points are the roots of p(r) = (r - target)(dof + r^2) + step (dof + 1) r in
    [0, target]. As p is concave below target / 3 and convex above, Newton's method runs
    monotonically from either end to the outer root on that side, if there is one.
    """
    best = target
    least = np.inf
    for r in (0.0, target):
        rising = r == 0
        for _ in range(100):
            value = (r - target) * (dof + r * r) + step * (dof + 1) * r
            slope = dof + r * (3 * r - 2 * target) + step * (dof + 1)
            moved = r - value / slope
            if not (r < moved <= target if rising else 0 <= moved < r):
                break
            r = moved
        cost = step * _loss(r, dof) + 0.5 * (r - target) ** 2
        # Costs alone cannot tell a root from a run that stalled beside it.
        if cost < least and abs(value) <= 1e-9 * target * (dof + r * r + step * (dof + 1)):
            best, least = r, cost
    return best


@helper
def _over_variances(dof: float, cavity: Triple) -> Triple:
    """The tilted moments of r, as a Gaussian whose variance s is inverse gamma.

    The trapezoidal rule in log s converges geometrically. Every peak lies between s = dof /
    (dof + 1) and the s that would explain the cavity's mean, and none is narrower than the prior.
    """
    centre, linear, precision = cavity
    half, step = dof / 2, 0.75 / math.sqrt(dof / 2 + 2)
    farthest = 1 + (centre + linear / precision) ** 2 / (dof + 1)
    parts = EMPTY
    for stride in (step, -step):
        log_s = min(stride, 0.0)
        growth = math.exp(stride)
        s = math.exp(log_s)
        for _ in range(100_000):
            exponent, kept, shift, variance = under_gaussian(cavity, s)
            log_weight = exponent + half * (1 - 1 / s - log_s)
            parts, counted = mixed(parts, log_weight, math.sqrt(kept), shift, variance)
            if not (counted or (s < farthest if stride > 0 else s > dof / (dof + 1))):
                break
            log_s += stride
            s *= growth
    log_mass, shift, variance = moments_of(parts)
    constant = 0.5 * math.log(math.pi * dof) + half * (math.log(half) - 1) - math.lgamma(half + 0.5)
    return log_mass + math.log(step) + constant, shift, variance
