"""Priors as probability laws of independent steps, for methods that sample or integrate."""

import math
from typing import Any

import numpy as np
from scipy import special

from workbench import Declined, Problem, priors
from workbench._support.checks import Shape


class Law:
    """Step n is `centre[n] + scale[n] z`, both (N, K), for a standard z with independent entries.

    With probability `atom` a step is exactly zero instead; the densities leave that part out.
    """

    atom = 0.0
    smooth = False
    has_variance = True
    moments = (0.0, 1.0)  # of z, counting the atom; a typical squared width if there are none

    def __init__(self, centre: np.ndarray, scale: np.ndarray) -> None:
        self.centre, self.scale = centre, scale
        self._log_scale = np.log(scale).sum(axis=1)

    def sample(self, time: int, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, K) steps."""
        return self.centre[time] + self.scale[time] * self._draw(rng, (count, self.scale.shape[1]))

    def log_density(self, time: int, steps: np.ndarray) -> np.ndarray:
        """(M,) for (M, K) steps."""
        standard = (steps - self.centre[time]) / self.scale[time]
        return self._log_density(standard).sum(axis=-1) - self._log_scale[time]

    def mass(self, time: int, edges: np.ndarray) -> np.ndarray:
        """The probability of a scalar step between neighbouring `edges`, along the last axis."""
        below, above = self._tails((edges - self.centre[time, 0]) / self.scale[time, 0])
        # Differences of the smaller tail keep their digits.
        return np.where(below[..., 1:] < above[..., 1:], np.diff(below), -np.diff(above))

    def gaussian(self) -> priors.Gaussian:
        """The Gaussian steps with the same mean and variance."""
        mean, variance = self.moments
        spread = variance * self.scale**2
        varies = (spread != spread[0]).any()
        covariance = spread[..., None] * np.eye(spread.shape[1]) if varies else spread[0]
        return priors.Gaussian(self.centre + mean * self.scale, covariance)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        raise NotImplementedError

    def _log_density(self, z: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


class Normal(Law):
    """Correlated steps: `scale` is the diagonal of the covariance's Cholesky factor."""

    smooth = True

    def __init__(self, prior: priors.Gaussian, shape: Shape) -> None:
        mean, covariance = prior._moments(shape)
        factor, every = np.linalg.cholesky(covariance), (*shape, shape[1])
        self.prior = prior
        self.factor = np.broadcast_to(factor, every)
        self.whitener = np.broadcast_to(np.linalg.inv(factor), every)
        super().__init__(mean, np.diagonal(self.factor, axis1=1, axis2=2))

    def sample(self, time: int, rng: np.random.Generator, count: int) -> np.ndarray:
        noise = rng.standard_normal((count, self.scale.shape[1]))
        return self.centre[time] + noise @ self.factor[time].T

    def log_density(self, time: int, steps: np.ndarray) -> np.ndarray:
        white = (steps - self.centre[time]) @ self.whitener[time].T
        constant = self._log_scale[time] + 0.5 * white.shape[-1] * math.log(2 * math.pi)
        return -0.5 * np.einsum("...k,...k->...", white, white) - constant

    def gaussian(self) -> priors.Gaussian:
        return self.prior


class DoubleExponential(Law):
    """Laplace steps, or none with probability `atom`."""

    def __init__(self, scale: np.ndarray, atom: float = 0.0) -> None:
        super().__init__(np.zeros_like(scale), scale)
        self.atom, self.moments = atom, (0.0, 2 * (1 - atom))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return (rng.random(shape) >= self.atom) * rng.laplace(size=shape)

    def _log_density(self, z: np.ndarray) -> np.ndarray:
        return math.log((1 - self.atom) / 2) - np.abs(z)

    def _tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = (1 - self.atom) / 2 * np.exp(-np.abs(z))
        rest = 1 - self.atom - tail
        return np.where(z < 0, tail, rest), np.where(z < 0, rest, tail)


class Student(Law):
    smooth = True

    def __init__(self, centre: np.ndarray, scale: np.ndarray, dof: float) -> None:
        super().__init__(centre, scale)
        self.dof, self.has_variance = dof, dof > 2
        self.moments = (0.0, dof / (dof - 2) if dof > 2 else 10.0)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return rng.standard_t(self.dof, shape)

    def _log_density(self, z: np.ndarray) -> np.ndarray:
        constant = 0.5 * math.log(self.dof) + special.betaln(0.5, self.dof / 2)
        return -0.5 * (self.dof + 1) * np.log1p(z * z / self.dof) - constant


class Jumps(Law):
    """Gamma-distributed steps, or none with probability `atom`."""

    def __init__(self, scale: np.ndarray, shape: float, atom: float = 0.0) -> None:
        super().__init__(np.zeros_like(scale), scale)
        self.shape, self.atom = shape, atom
        mean = (1 - atom) * shape
        self.moments = (mean, mean * (shape + 1) - mean**2)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return (rng.random(shape) >= self.atom) * rng.standard_gamma(self.shape, shape)

    def _log_density(self, z: np.ndarray) -> np.ndarray:
        inside = special.xlogy(self.shape - 1, np.abs(z)) - z - math.lgamma(self.shape)
        return np.where(z > 0, inside + math.log1p(-self.atom), -np.inf)

    def _tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, share = np.maximum(z, 0), 1 - self.atom
        return share * special.gammainc(self.shape, z), share * special.gammaincc(self.shape, z)


def step_law(prior: Any, shape: Shape) -> Law:
    """Raises `Declined` for a prior that is no law of independent steps, or is not known here."""
    kind = type(prior)
    if kind is priors.Gaussian:
        return Normal(prior, shape)
    if kind is priors.JumpMixture and prior.symmetric:
        return DoubleExponential(np.full(shape, 2 * prior.scale), prior.zero_probability)
    if kind is priors.JumpMixture:
        return Jumps(np.full(shape, 2 * prior.scale), 1.0, prior.zero_probability)
    if kind is priors.Gamma and np.ndim(prior.shape) == 0:
        return Jumps(1 / prior._entries("rate", shape), prior.shape)
    if kind is priors.StudentT:
        return Student(prior._entries("mean", shape), prior._entries("scale", shape), prior.dof)
    if kind is priors.L1 and np.all((prior.beta > 0) & (prior.beta < np.inf)):
        return DoubleExponential(1 / prior._entries("beta", shape))
    raise Declined(
        f"This method needs independent steps of a known law, which {prior!r} does not give; "
        "use Gaussian, StudentT, Gamma, JumpMixture or L1 with a finite, positive beta."
    )


def step_laws(problem: Problem) -> tuple[Law | None, Law]:
    """The laws of the first state, which is None if it is free, and of the later steps."""
    later = step_law(problem.prior, problem.shape)
    if problem.initial is None:
        return later, later
    if isinstance(problem.initial, str):
        return None, later
    return Normal(problem.initial, (1, problem.shape[1])), later
