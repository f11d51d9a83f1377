"""The probability law of one step."""

from typing import Any

import numpy as np

from workbench._support.checks import Shape

_PIN_SLACK = 1e-9


class Law:
    """The law of a step w, which has K components.

    Attributes:
        family: its name, such as "gaussian".
        mean, covariance: (K,) and (K, K), counting any point mass. A variance that does not exist
            is infinite, and a mean that does not is the centre of symmetry.
        scale: (K,), the width of the density's finest detail; 0 where there is no spread.
        has_density: false if it has a point mass, or lies in a subspace.
        has_point_mass: whether each entry is exactly `drift` with some probability, or else jumps.
        drift: the known input by which the prior's law is moved, (K,) or 0. The family is then
            "shifted-laplace" and so on, except for "gaussian".
    """

    # Inside the library a law may stand for many times, with a leading axis on its parameters.
    family: str
    mean: np.ndarray
    covariance: np.ndarray
    scale: np.ndarray
    has_density = True
    has_point_mass = False
    drift: Any = 0.0
    _smooth = False

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, K) independent steps."""
        return self._draw(rng, (count, self.mean.shape[-1]))

    def log_density(self, w: Any) -> np.ndarray:
        """(M,) for (M, K) steps, with all constants. At a point mass it is the log probability."""
        steps = np.asarray(w, float)
        if steps.shape[-1:] != self.mean.shape[-1:]:
            raise ValueError(f"w has shape {steps.shape}; give shape (M, {self.mean.shape[-1]}).")
        return self._log_density(steps)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        raise NotImplementedError

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For K = 1, the probabilities below and above w, without the point mass."""
        raise NotImplementedError

    def _atom(self) -> tuple[Any, Any]:
        """For K = 1, the probability and the place of the point mass."""
        return 1.0 * (self.covariance.item() == 0), self.mean.item()

    def _typical_covariance(self) -> np.ndarray:
        """The covariance, or a finite stand-in for it."""
        return self.covariance


class Scaled(Law):
    """w = centre + scale z, for a standard z whose entries are independent and alike.

    A scale of zero makes its component exact. A subclass gives the law of z, and its `moments`.
    """

    def __init__(self, centre: Any, scale: np.ndarray, moments: tuple[Any, Any]) -> None:
        self._centre = centre
        self.scale = scale
        self._exact = scale == 0
        self.has_density = not self._exact.any()
        self.mean = centre + scale * moments[0]
        self.covariance = diagonal(scale**2 * moments[1])

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        return self._centre + self.scale * self._draw_standard(rng, shape)

    def _log_density(self, w: np.ndarray) -> np.ndarray:
        away = w - self._centre
        scale = np.where(self._exact, 1, self.scale)
        logs = self._log_standard(away / scale) - np.log(scale)
        if not self.has_density:
            masses = log_point_mass(away, self.scale.max() + abs(self.mean))
            logs = np.where(self._exact, masses, logs)
        return logs.sum(axis=-1)

    def _tails(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._standard_tails((w - self._centre) / self.scale)

    def _draw_standard(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        raise NotImplementedError

    def _log_standard(self, z: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _standard_tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


def diagonal(variances: np.ndarray) -> np.ndarray:
    """(..., K) as (..., K, K)."""
    return np.where(np.eye(variances.shape[-1], dtype=bool), variances[..., None], 0.0)


def log_point_mass(away: np.ndarray, size: Any) -> np.ndarray:
    """The log probability of being this far from an exact value, among numbers of this size."""
    return np.where(np.abs(away) <= _PIN_SLACK * size, 0.0, -np.inf)
