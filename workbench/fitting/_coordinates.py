"""Free parameters as one unconstrained vector."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem

_POSITIVE = ("variance", "scale", "dof")
_LEARNABLE = (*_POSITIVE, "mean", "transition", "gain", "offset", "history")


class Coordinates:
    """Positive parameters by their logarithms, covariances by their log-Cholesky factors.

    Attributes:
        names: the full address of each free parameter.
        start: (D,) the problem's own values.
        labels: (D,) the address that each coordinate belongs to.
        logarithmic: (D,) whether it is a logarithm.
    """

    def __init__(self, problem: Problem, free: Sequence[str]) -> None:
        named = [free] if isinstance(free, str) else list(free)
        if not named:
            raise ValueError('free is empty; name some parameters, such as "prior.variance".')
        self.problem = problem
        self.names = list(dict.fromkeys(a for n in named for a in addresses.expand(problem, n)))
        self._values = [_learnable(problem, name) for name in self.names]
        parts = [_encode(name, value) for name, value in zip(self.names, self._values, strict=True)]
        sizes = [len(coordinates) for coordinates, _ in parts]
        self._cuts = np.cumsum(sizes)[:-1]
        self.start = np.concatenate([coordinates for coordinates, _ in parts])
        self.logarithmic = np.concatenate([logarithmic for _, logarithmic in parts])
        self.labels = np.repeat(self.names, sizes)

    def values(self, point: np.ndarray) -> dict[str, Any]:
        pieces = zip(self.names, self._values, np.split(point, self._cuts), strict=True)
        return {name: _decode(name, like, piece) for name, like, piece in pieces}

    def problem_at(self, point: np.ndarray) -> Problem:
        return addresses.changed(self.problem, self.values(point))


def _learnable(problem: Problem, name: str) -> np.ndarray:
    argument = addresses.argument_of(name)
    if argument not in _LEARNABLE:
        remedy = (
            "use cross_validate" if argument == "beta" else f"choose from {', '.join(_LEARNABLE)}"
        )
        raise ValueError(f"{name} cannot be learnt by fit; {remedy}.")
    value = np.asarray(addresses.read(problem, name), float)
    if value.size == 0:
        raise ValueError(f"{name} is empty; give it a starting value for each lag, such as zeros.")
    if value.ndim == 3 or (value.ndim == 2 and argument in ("mean", "offset", "scale")):
        raise ValueError(f"{name} varies in time, so it is not identifiable; give a constant one.")
    return value


def _is_covariance(name: str, value: np.ndarray) -> bool:
    return addresses.argument_of(name) == "variance" and value.ndim == 2


def _encode(name: str, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if _is_covariance(name, value):
        factor, below = np.linalg.cholesky(value), np.tril_indices(len(value), -1)
        coordinates = np.r_[2 * np.log(factor.diagonal()), (factor / factor.diagonal())[below]]
        return coordinates, np.arange(len(coordinates)) < len(value)
    positive = addresses.argument_of(name) in _POSITIVE
    return np.ravel(np.log(value) if positive else value), np.full(value.size, positive)


def _decode(name: str, like: np.ndarray, coordinates: np.ndarray) -> Any:
    if _is_covariance(name, like):
        factor = np.eye(len(like))
        factor[np.tril_indices(len(like), -1)] = coordinates[len(like) :]
        return factor * np.exp(coordinates[: len(like)]) @ factor.T
    value = np.exp(coordinates) if addresses.argument_of(name) in _POSITIVE else coordinates
    return value.reshape(like.shape) if like.ndim else float(value[0])
