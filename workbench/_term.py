"""What measurements and priors have in common."""

import dataclasses
from typing import Any, Self

import numpy as np

from workbench._numerics.blocks import Block
from workbench._numerics.penalty import Proximal
from workbench._support import checks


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


def block_prox(block: Block, v: np.ndarray, rho: float) -> np.ndarray:
    """The proximal step of a block that has no matrix."""
    out = np.empty(v.shape)
    weight = checks.single("rho", checks.positive("rho", rho))
    Proximal.require(block.penalty).prox(v, np.full(v.shape, weight), v, out)
    return out


def require_term(name: str, term: Any, example: str) -> None:
    if isinstance(term, type) or not (hasattr(term, "value") and hasattr(term, "prox")):
        raise TypeError(
            f"{name} is a {type(term).__name__} without value and prox; "
            f"give an object such as {example}."
        )
