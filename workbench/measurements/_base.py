"""The measurement interface, and the joining of modalities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block, Wrapped
from workbench._numerics.entrywise import Entrywise
from workbench._support import checks
from workbench._support.checks import Shape, Values, as_path
from workbench._term import Described, block_prox, require_term


class Measurement(Described):
    """A negative log-likelihood L(x) of (N, K) states, up to a constant.

    Your own needs `shape`, `value(x)` and `prox(v, rho)`; inheriting from this class adds `+`.
    """

    shape: Shape
    _block: Block

    def value(self, x: Any) -> float:
        """L(x)."""
        states = as_path("x", x, self.shape)
        return sum(block.penalty.value(block.apply(states, states)) for block in self._split())

    def prox(self, v: Any, rho: float) -> np.ndarray:
        """argmin over x of L(x) + rho |x - v|^2 / 2, for (N, K) v."""
        from workbench import Problem, priors, solve

        target = as_path("v", v, self.shape)
        first, *others = self._split()
        if not others and first.matrix is None:
            return block_prox(first, target, rho)
        # No closed form, but it is a problem of this framework with no dynamics.
        pull = priors.Gaussian(target, 1 / checks.positive("rho", rho))
        return solve(Problem(self, pull, transition=0.0), tol=1e-10).state

    def _split(self) -> list[Block]:
        return [self._block]

    def _log_offset(self) -> np.ndarray | float:
        """The part of each time's log-likelihood that neither a block nor the states explain."""
        return 0.0

    def __add__(self, other: Any) -> Joint:
        return Joint((self, other))

    def __radd__(self, other: Any) -> Measurement:
        # sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else Joint((other, self))


def measurement_blocks(measurement: Any) -> list[Block]:
    if isinstance(measurement, Joint) or is_built_in(measurement):
        return measurement._split()
    if np.shape(getattr(measurement, "shape", ())) != (2,):
        raise TypeError(f"{type(measurement).__name__} has no shape; set it to (N, K).")
    return [Block(Wrapped(measurement, tuple(measurement.shape)), None, EVERY_ROW)]


def is_built_in(measurement: Any) -> bool:
    """False also for a subclass of ours that brings its own `value`, which must be honoured."""
    return getattr(type(measurement), "value", None) is Measurement.value


def parts_of(measurement: Any) -> tuple[Any, ...]:
    return measurement.parts if isinstance(measurement, Joint) else (measurement,)


@dataclass(frozen=True, eq=False, repr=False)
class Joint(Measurement):
    """Conditionally independent modalities, whose losses add. `a + b` makes one."""

    parts: tuple[Any, ...]

    def __post_init__(self) -> None:
        parts = tuple(part for given in self.parts for part in parts_of(given))
        for part in parts:
            require_term("measurement", part, "measurements.Gaussian(y)")
            measurement_blocks(part)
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
        self._store(parts=parts, shape=tuple(first.shape))

    def __getitem__(self, index: int) -> Any:
        return self.parts[index]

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


class Linear(Measurement):
    """A measurement that depends on x_n through the predictors gain x_n + offset."""

    gain: Values
    offset: Values

    def _predictors(self, observed: Shape) -> tuple[Values, np.ndarray | None]:
        """Check gain and offset against (N, P), set `shape`, and return the gain as
        (diagonal, None) or as (1, (1 or N, P, K))."""
        length, channels = observed
        gain = checks.numbers("gain", self.gain)
        offset = checks.per_entry("offset", checks.numbers("offset", self.offset), observed)
        diagonal, matrix = gain, None
        if not isinstance(gain, float):
            full = gain[None] if gain.ndim == 1 and channels == 1 else gain
            fits = full.shape == (channels,) or full.shape[:-1] in ((channels,), observed)
            if not fits or gain.size == 0:
                raise ValueError(
                    f"gain has shape {gain.shape} for {channels} observed channel(s); give a "
                    f"scalar, shape ({channels},) or ({channels}, K), or shape "
                    f"({length}, {channels}, K) if it varies in time."
                )
            diagonal, matrix = checks.diagonal_or_full(full)
        size = channels if matrix is None else matrix.shape[2]
        self._store(gain=gain, offset=offset, shape=(length, size))
        return diagonal, matrix

    def _observe(self, kind: int, y: np.ndarray, weight: Values, form: float = 0.0) -> None:
        """Become one scalar loss for each entry of y, which is (N, P)."""
        gain, matrix = self._predictors(y.shape)
        penalty = Entrywise.of(kind, y.shape, y, weight, gain, self.offset, form)
        self._store(_block=Block(penalty, matrix, EVERY_ROW))


def columns(values: Values) -> Values:
    """(N,) as (N, 1); scalars and (N, P) as they are."""
    return values if isinstance(values, float) else values.reshape(len(values), -1)
