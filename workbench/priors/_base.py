"""The prior interface. A prior learns its shape only when it meets a problem."""

from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.law import Law
from workbench._numerics.penalty import Penalty
from workbench._numerics.wrapped import Wrapped
from workbench._support import checks
from workbench._support.checks import Shape, as_path
from workbench._support.errors import Declined
from workbench._term import Described, block_prox


class Prior(Described):
    """A negative log-prior of an (N, K) array, up to a constant."""

    def value(self, w: Any) -> float:
        """The penalty on w."""
        steps = as_path("w", w)
        block = Block(*self._bind(steps.shape, EVERY_ROW), EVERY_ROW)
        return block.penalty.value(block.apply(steps, steps))

    def prox(self, v: Any, rho: float) -> np.ndarray:
        """argmin over w of value(w) + rho |w - v|^2 / 2, for (N, K) v."""
        target = as_path("v", v)
        return block_prox(Block(*self._bind(target.shape, EVERY_ROW), EVERY_ROW), target, rho)

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, np.ndarray | None]:
        """The penalty on some rows of an array of this shape, and the matrix before it."""
        raise NotImplementedError

    def _law(self, shape: Shape, rows: int | slice) -> Law:
        """The law of one row of an array of this shape, or of several, which are independent."""
        raise Declined(f"prior {type(self).__name__} ties times together; use admm.")

    def _draw(self, rng: np.random.Generator, shape: Shape, rows: slice) -> np.ndarray:
        """Some rows of a random array of this shape."""
        return self._law(shape, rows)._draw(rng, (len(range(shape[0])[rows]), shape[1]))

    def _varies(self) -> bool:
        """Whether a parameter has a time axis."""
        return any(np.ndim(getattr(self, name)) > 1 for name in self.__dataclass_fields__)  # type: ignore[attr-defined]

    def _at(self, name: str, shape: Shape, rows: int | slice) -> np.ndarray:
        """The named parameter on those rows; just (K,) if it is the same on all."""
        values = checks.per_entry(name, getattr(self, name), shape)
        return values[rows] if np.ndim(values) == 2 else np.full(shape[1], values)

    def _entries(self, name: str, shape: Shape, rows: slice = EVERY_ROW) -> np.ndarray:
        """The named parameter, spread over those rows."""
        return np.full(shape, checks.per_entry(name, getattr(self, name), shape))[rows]


def is_built_in(prior: Any) -> bool:
    """False also for a subclass of ours that brings its own `value`, which must be honoured."""
    return getattr(type(prior), "value", None) is Prior.value


def prior_block(prior: Any, shape: Shape, rows: slice, *, on_steps: bool) -> Block:
    penalty, matrix = prior._bind(shape, rows) if is_built_in(prior) else (Wrapped(prior), None)
    return Block(penalty, matrix, rows, on_steps)


def require_built_in(prior: Any) -> Prior:
    if not is_built_in(prior):
        raise Declined(
            f"prior {type(prior).__name__} gives no law for a single step, only a value and a "
            "proximal step; use admm."
        )
    return prior
