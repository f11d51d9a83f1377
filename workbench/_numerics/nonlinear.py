"""A user's function of the state, in place of a matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._support import checks
from workbench._support.errors import Declined

NEEDS_LINEAR = (
    "This needs a linear model, but a transition or a gain is Nonlinear; use admm, laplace, ep, "
    "extended, unscented or smc."
)


@dataclass(frozen=True)
class Nonlinear:
    """A `transition` or a measurement's `gain`, written in NumPy.

    Attributes:
        function: (n, x) -> values, for (M,) whole times and (M, K) states, row by row. As a
            transition it returns (M, K), and n is the time arrived at. As a gain it returns (M, P).
            One that mixes rows, or holds noise or state, is refused.
        size: K, the number of components in a state.
        jacobian: (n, x) -> its (M, K, K) or (M, P, K) derivatives. Without it, differences serve.
    """

    function: Callable[[np.ndarray, np.ndarray], Any]
    size: int
    jacobian: Callable[[np.ndarray, np.ndarray], Any] | None = None

    def __post_init__(self) -> None:
        for name, given in (("function", self.function), ("jacobian", self.jacobian)):
            if not (callable(given) or (name == "jacobian" and given is None)):
                raise TypeError(f"{name} is a {type(given).__name__}; give a function of (n, x).")
        object.__setattr__(self, "size", checks.whole("size", self.size))

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        """Code that takes it for a matrix declines the problem."""
        raise Declined(NEEDS_LINEAR)

    def __float__(self) -> float:
        raise Declined(NEEDS_LINEAR)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"Nonlinear({name}, size={self.size})"


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The angles, moved by whole turns to lie from -pi to pi."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))
