"""What measurements and priors have in common."""

from __future__ import annotations

import dataclasses
from typing import Any, Self

import numpy as np

from workbench._core import parameters
from workbench._core.blocks import Block


class Described:
    """A frozen dataclass whose fields are its constructor's arguments."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _store(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __repr__(self) -> str:
        names = getattr(self, "__dataclass_fields__", ())
        arguments = ", ".join(f"{name}={_brief(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({arguments})"


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 9 else f"<array {value.shape}>"
    return repr(value)


def as_path(name: str, given: Any, shape: parameters.Shape | None = None) -> np.ndarray:
    """`given` as a writable, contiguous (N, K) array; (N,) is read as (N, 1)."""
    path = np.require(given, float, ["C", "W"])
    if path.ndim == 1:
        path = path[:, None]
    if path.ndim != 2 or shape not in (None, path.shape):
        raise ValueError(f"{name} has shape {np.shape(given)}; give shape {shape or '(N, K)'}.")
    return path


def block_prox(block: Block, v: np.ndarray, rho: float) -> np.ndarray:
    """The proximal step of a block that has no matrix."""
    out = np.empty(v.shape)
    weight = parameters.single("rho", parameters.positive("rho", rho))
    block.penalty.prox(v, np.full(v.shape, weight), v, out)
    return out


def require_term(name: str, term: Any, example: str) -> None:
    if isinstance(term, type) or not (hasattr(term, "value") and hasattr(term, "prox")):
        raise TypeError(
            f"{name} is a {type(term).__name__} without value and prox; "
            f"give an object such as {example}."
        )
