"""The measurement interface, and the joining of modalities."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.wrapped import Wrapped
from workbench._support import checks, labels
from workbench._support.checks import Shape, as_path
from workbench._support.errors import Declined
from workbench._term import Described, block_prox, require_term
from workbench.measurements._channels import Channels
from workbench.measurements._per_time import PerTime, takes_a_time

if TYPE_CHECKING:
    import pandas as pd

_DATA = ("y", "spikes", "signal")
SHAPED_LIKE_Y = ("trials", "exposure")


class Measurement(Described):
    """A negative log-likelihood L(x) of (N, K) states, up to a constant.

    Your own needs a `shape` of (N, K), and one of two pairs of methods:

        log_likelihood(n, x)    (M,) log p(y_n | x) for (M, K) states
        derivatives(n, x)       its gradient (K,) and Hessian (K, K) at one state

    or, if it ties times together, `value(x)` and `prox(v, rho)`. Inheriting from this class adds
    `+`. For `Problem.simulate`, add `simulate(rng, states)`, which returns a new measurement.
    """

    shape: Shape
    _block: Block
    # Argument -> the pandas index that it came with. It is replaced, and never changed in place.
    _indexes: Mapping[str, pd.Index] = MappingProxyType({})

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. Data of the same length keep their index."""
        other = super().replace(**changes)
        kept = {
            name: index
            for name, index in self._indexes.items()
            if np.shape(getattr(other, name))[:1] == index.shape
            and (name in _DATA or name not in changes)
        }
        if kept:
            other._store(_indexes=kept | dict(other._indexes))
            other._index()
        return other

    def _store(self, **attributes: Any) -> None:
        # Checked arrays take the place of what was given, so this is the last sight of its index.
        for name in attributes:
            if (index := labels.index_of(self.__dict__.get(name))) is not None:
                self.__dict__["_indexes"] = {**self._indexes, name: index}
        self.__dict__.update(attributes)

    def _index(self) -> pd.Index | None:
        """The labels of the times. Raises `ValueError` if two arguments disagree on them."""
        if not self._indexes:
            return None
        if "signal" in self._indexes:  # a window is labelled by its first sample
            return self._indexes["signal"][:: self.window]  # type: ignore[attr-defined]
        return labels.shared_index(
            (name, index)
            for name, index in self._indexes.items()
            if len(index) == self.shape[0]
            and (name in (*_DATA, *SHAPED_LIKE_Y) or self._has_time_axis(name))
        )

    def _has_time_axis(self, name: str) -> bool:
        return np.ndim(getattr(self, name)) == (3 if name in ("gain", "variance") else 2)

    def value(self, x: Any) -> float:
        """L(x)."""
        states = as_path("x", x, self.shape)
        return sum(block.penalty.value(block.apply(states, states)) for block in self._split())

    def prox(self, v: Any, rho: float) -> np.ndarray:
        """argmin over x of L(x) + rho |x - v|^2 / 2, for (N, K) v."""
        target = as_path("v", v, self.shape)
        first, *others = self._split()
        if not others and first.matrix is None:
            return block_prox(first, target, rho)
        from workbench.admm._solver import joint_prox

        rho = checks.single("rho", checks.positive("rho", rho))
        return joint_prox([first, *others], target, rho)

    def _split(self) -> list[Block]:
        if takes_a_time(self, "log_likelihood"):
            return [Block(PerTime.of(self), None, EVERY_ROW)]
        return [self._block]

    def _entrywise(self) -> Block:
        """The loss as one scalar family after a matrix."""
        return self._block

    def _log_constants(self) -> np.ndarray:
        """(N,) constants c such that log p(y_n | x_n) is c_n minus the loss at time n."""
        penalty = self._entrywise().penalty
        assert isinstance(penalty, Entrywise)
        return penalty.log_normaliser()

    def _channels(self) -> Channels:
        return Channels._of(self._entrywise(), self.shape[1])

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Measurement:
        """This measurement, drawn anew from the states. What was missing stays so."""
        raise NotImplementedError

    def _distribution(self, eta: np.ndarray) -> Any:
        """Each entry's frozen SciPy distribution, given the (..., N, P) gain x + offset."""
        raise Declined(f"measurement {type(self).__name__} has no distribution to predict from.")

    def __add__(self, other: Any) -> Joint:
        return Joint((self, other))

    def __radd__(self, other: Any) -> Measurement:
        # sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else Joint((other, self))


def measurement_blocks(measurement: Any) -> list[Block]:
    if is_built_in(measurement):
        return measurement._split()
    name = type(measurement).__name__
    if np.shape(getattr(measurement, "shape", ())) != (2,):
        raise TypeError(f"{name} has no shape; set it to (N, K).")
    if is_per_time(measurement):
        return [Block(PerTime.of(measurement), None, EVERY_ROW)]
    return [Block(Wrapped(measurement, tuple(measurement.shape)), None, EVERY_ROW)]


def require_measurement(measurement: Any) -> None:
    if not is_per_time(measurement):
        require_term("measurement", measurement, "measurements.Gaussian(y)")


def is_built_in(measurement: Any) -> bool:
    """False also for a subclass of ours that brings its own loss, which must be honoured."""
    ours = getattr(type(measurement), "value", None) is Measurement.value
    return ours and not takes_a_time(measurement, "log_likelihood")


def is_per_time(measurement: Any) -> bool:
    """Whether it is a user's, to be read through `log_likelihood(n, x)`."""
    if isinstance(measurement, type) or not takes_a_time(measurement, "log_likelihood"):
        return False
    has_own_step = getattr(type(measurement), "prox", Measurement.prox) is not Measurement.prox
    return takes_a_time(measurement, "derivatives") or not has_own_step


def simulated(measurement: Any, rng: np.random.Generator, states: np.ndarray) -> Any:
    if is_built_in(measurement):
        return measurement._simulate(rng, states)
    if not hasattr(measurement, "simulate"):
        raise Declined(
            f"measurement {type(measurement).__name__} cannot draw new data; give it a method "
            "simulate(rng, states) that returns a new measurement."
        )
    drawn = measurement.simulate(rng, states)
    if _gaps(drawn) < _gaps(measurement):
        warnings.warn(
            f"{type(measurement).__name__}.simulate fills in observations that are missing from y, "
            "so its series are easier than the data; keep them as NaN.",
            stacklevel=3,
        )
    return drawn


def _gaps(measurement: Any) -> int:
    """The number of NaN in a user's measurement, if it holds its observations as `y`."""
    y = getattr(measurement, "y", None)
    floating = getattr(getattr(y, "dtype", None), "kind", "") == "f"
    return int(np.isnan(np.asarray(y, float)).sum()) if floating else 0


def index_of(measurement: Any) -> pd.Index | None:
    """The pandas index of its times. A user's measurement may hold one as `index`, or in `y`."""
    index = measurement._index() if isinstance(measurement, Measurement) else None
    for holder in (measurement, getattr(measurement, "y", None)):
        if index is None:
            index = labels.index_of(holder)
    return index if index is not None and len(index) == measurement.shape[0] else None


def parts_of(measurement: Any) -> tuple[Any, ...]:
    return measurement.parts if isinstance(measurement, Joint) else (measurement,)


def observations_of(measurement: Any) -> list[tuple[str, np.ndarray]]:
    """Each built-in modality's name and (N, P) data, to draw. Spikes are counted at each time, and
    a signal is one column, with many samples to a time."""
    found = []
    for part in filter(is_built_in, parts_of(measurement)):
        for name in filter(vars(part).__contains__, _DATA):
            values = np.asarray(getattr(part, name), float)
            if name == "spikes":
                values = np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))
            found.append((type(part).__name__, values.reshape(len(values), -1)))
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Measurement):
    """Conditionally independent modalities, whose losses add. `a + b` makes one."""

    parts: tuple[Any, ...]

    def __post_init__(self) -> None:
        parts = tuple(part for given in self.parts for part in parts_of(given))
        for part in parts:
            require_measurement(part)
            if not is_built_in(part):
                measurement_blocks(part)
        self._store(parts=parts)
        self._index()
        first = parts[0]
        for other in parts[1:]:
            for axis, counted, remedy in (
                (0, "times", "give them the same length, with NaN where one is missing"),
                (1, "state components", "give each a gain with one column for each component"),
            ):
                if other.shape[axis] != first.shape[axis]:
                    raise ValueError(
                        f"measurement {type(first).__name__} has {first.shape[axis]} {counted} "
                        f"but {type(other).__name__} has {other.shape[axis]}; {remedy}."
                    )
        self._store(shape=tuple(first.shape))

    def __getitem__(self, index: int) -> Any:
        return self.parts[index]

    def _index(self) -> pd.Index | None:
        return labels.shared_index(
            (f"measurement[{place}] ({type(part).__name__})", index_of(part))
            for place, part in enumerate(self.parts)
        )

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Joint:
        return Joint(tuple(simulated(part, rng, states) for part in self.parts))

    def _split(self) -> list[Block]:
        # Smooth losses on the same entries make one block: the paper's measurement step.
        shared, apart = [], []
        for part in self.parts:
            for block in measurement_blocks(part):
                penalty = block.penalty
                if block.matrix is None and isinstance(penalty, Entrywise) and penalty.joinable:
                    shared.append(penalty)
                else:
                    apart.append(block)
        return [Block(Entrywise.joined(shared), None, EVERY_ROW), *apart] if shared else apart
