"""Free parameters as one unconstrained vector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem
from workbench._support import checks

Kind = Literal["real", "positive", "fraction", "covariance"]
Build = Callable[[dict[str, Any]], Problem | Sequence[Problem]]


@dataclass(frozen=True, eq=False)
class Parameter:
    """A starting value, and the set that it stays in; a fraction lies between 0 and 1.

    A positive one to the `power` is a spread, as a variance to the power 1/2 is an sd.
    `addressed` says that it is the whole array at the address of its name, in every problem.
    """

    value: np.ndarray
    kind: Kind
    power: float = 1.0
    addressed: bool = False


class Coordinates:
    """Positive parameters by their logarithms, fractions by their log-odds, and covariances by
    their log-Cholesky factors. A logarithm of minus infinity is a zero.

    Attributes:
        parameters: each free parameter, by name.
        start: (D,) the starting values.
        labels: (D,) the name that each coordinate belongs to.
        logarithmic: (D,) whether it is a logarithm or log-odds.
        scaled_by: (D,) for an entry of a Cholesky factor, the coordinate of the variance that
            multiplies it; for any other, its own.
        arrays: a (D,) mask for each real array of which several entries are free.
    """

    def __init__(self, parameters: Mapping[str, Parameter], build: Build) -> None:
        self.parameters = parameters
        self._build = build
        # A logarithm cannot start from zero, so it starts well below the others.
        sizes = [p.value.max() for p in parameters.values() if p.kind in ("positive", "covariance")]
        small = max(sizes, default=0) / 100 or 1.0
        parts = [_encode(name, each, small) for name, each in parameters.items()]
        self.start, self.logarithmic, back = map(np.concatenate, zip(*parts, strict=True))
        counts = [len(part[0]) for part in parts]
        self._cuts = np.cumsum(counts)[:-1]
        self.labels = np.repeat(list(parameters), counts)
        self.scaled_by = np.arange(len(back)) - back
        stems = np.array([addresses.split(str(name))[0] for name in self.labels])
        real = np.repeat([each.kind == "real" for each in parameters.values()], counts)
        masks = [real & (stems == stem) for stem in dict.fromkeys(stems)]
        self.arrays = [mask for mask in masks if mask.sum() > 1]

    def values(self, point: np.ndarray) -> dict[str, Any]:
        pieces = zip(self.parameters.items(), np.split(point, self._cuts), strict=True)
        return {name: _decode(like, piece) for (name, like), piece in pieces}

    def problems_at(self, point: np.ndarray) -> list[Problem]:
        return listed(self._build(self.values(point)), "the function returned")

    def pulled_back(
        self, name: str, point: np.ndarray, gradient: np.ndarray, information: np.ndarray
    ) -> np.ndarray:
        """From derivatives in a parameter's value, those in its coordinates; as two rows."""
        like = self.parameters[name]
        own = point[self.labels == name]
        if like.kind == "covariance":  # which is L diag(d) L', for a unit triangle L
            factor, d = _factors(len(like.value), own)
            below = np.tril_indices(len(d), -1)
            in_factor = 2 * gradient @ factor * d
            slopes = np.r_[(factor * in_factor).sum(axis=0) / 2, in_factor[below]]
            information = information * d**2
            return np.array([slopes, np.r_[information.diagonal(), 2 * information[below]]])
        rate = np.exp(own) if like.kind == "positive" else 1.0
        return np.array([np.ravel(gradient) * rate, np.ravel(information) * rate**2])

    def named(self, mask: np.ndarray) -> str:
        """The parameters that these coordinates belong to, for a message."""
        return ", ".join(dict.fromkeys(self.labels[mask]))


def listed(given: Any, subject: str) -> list[Problem]:
    """One problem or several, as a list. `subject` opens the message if they are neither."""
    problems = list(given) if isinstance(given, list | tuple) else [given]
    if not problems:
        raise ValueError(f"{subject} an empty list; give at least one Problem.")
    for each in problems:
        if not isinstance(each, Problem):
            what = "a" if each is given else "a list that holds a"
            raise TypeError(
                f"{subject} {what} {type(each).__name__}; fit needs a Problem or a list of them, "
                "or a function that returns either."
            )
    return problems


def _encode(name: str, parameter: Parameter, small: float) -> tuple[np.ndarray, ...]:
    """The coordinates, which are logarithms, and how far back the one is that scales each."""
    value = parameter.value
    kind = parameter.kind
    checks.refuse(name, value, np.isinf(value), "start it finite, or free other entries alone")
    if kind == "covariance":
        size = len(value)
        sd = np.sqrt(np.where(value.diagonal() > 0, value.diagonal(), small))
        if np.linalg.eigvalsh(value / sd / sd[:, None])[0] < 1e-10:
            value = value + np.diag(sd**2) / 100
        factor = np.linalg.cholesky(value)
        below = np.tril_indices(size, -1)
        coordinates = np.r_[2 * np.log(factor.diagonal()), (factor / factor.diagonal())[below]]
        places = np.arange(len(coordinates))
        return coordinates, places < size, places - np.r_[places[:size], below[1]]
    if kind == "positive":
        checks.refuse(name, value, value < 0, "it is to stay positive, so start it above zero")
        value = np.log(np.where(value > 0, value, small))
    elif kind == "fraction":
        checks.refuse(name, value, (value <= 0) | (value >= 1), "start it between 0 and 1")
        value = np.log(value / (1 - value))
    return np.ravel(value), np.full(value.size, kind != "real"), np.zeros(value.size, int)


def _decode(like: Parameter, coordinates: np.ndarray) -> Any:
    if like.kind == "covariance":
        factor, variances = _factors(len(like.value), coordinates)
        return factor * variances @ factor.T
    value = coordinates.copy() if like.kind == "real" else np.exp(coordinates)
    if like.kind == "fraction":
        value /= 1 + value
    return value.reshape(like.value.shape) if like.value.ndim else float(value[0])


def _factors(size: int, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit lower triangle L, and the d, of a covariance L diag(d) L'."""
    factor = np.eye(size)
    factor[np.tril_indices(size, -1)] = coordinates[size:]
    return factor, np.exp(coordinates[:size])
