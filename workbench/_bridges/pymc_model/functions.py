"""A `Nonlinear`'s NumPy code as an operation of PyTensor, with its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from workbench._model.nonlinear import functions
from workbench._model.nonlinear.functions import Function, NotFinite
from workbench._support.checks import Shape


@dataclass(eq=False, repr=False)
class _NumPy(Op):
    """`function` of matrices. `vector_jacobian(x, g)` is the gradient of sum(g function(x))."""

    label: str
    shape: Shape
    function: Callable[..., np.ndarray]
    vector_jacobian: Any = None

    def __str__(self) -> str:
        return self.label

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(map(pt.as_tensor, inputs)), [pt.tensor(shape=self.shape)])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        try:
            output_storage[0][0] = np.array(self.function(*map(np.array, inputs)), order="C")
        except NotFinite:  # a sampler counts this as a divergence
            output_storage[0][0] = np.full(self.shape, np.nan)

    def grad(self, inputs: Any, output_grads: Any) -> list[Any]:
        if self.vector_jacobian is None:
            raise NotImplementedError("A Nonlinear has first derivatives only.")
        shape = self.shape[0], inputs[0].type.shape[1]
        backwards = _NumPy(f"vector_jacobian_{self.label}", shape, self.vector_jacobian)
        return [backwards(*inputs, *output_grads)]


def applied(function: Function, times: np.ndarray, states: Any) -> Any:
    """The function of each of the states, at these times."""

    def vector_jacobian(x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.einsum("np,npk->nk", slopes, function.slopes(times, x))

    shape = (len(times), function.width)
    values = partial(function.values, times)
    states = pt.specify_shape(states, (len(times), function.given.size))
    return _NumPy(_label("applied", function), shape, values, vector_jacobian)(states)


def integrated(transition: Function, steps: Any, shape: Shape) -> Any:
    """The states with these steps."""

    def vector_jacobian(w: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        carries = transition.slopes(np.arange(1, len(w)), functions.integrate(transition, w)[:-1])
        for n in range(len(w) - 2, -1, -1):
            slopes[n] += slopes[n + 1] @ carries[n]
        return slopes

    states = partial(functions.integrate, transition)
    steps = pt.specify_shape(steps, shape)
    return _NumPy(_label("integrated", transition), shape, states, vector_jacobian)(steps)


def _label(job: str, function: Function) -> str:
    # Compiled models are told apart by their printed graphs, and keep their functions alive.
    return f"{job}_{id(function.given.function)}_{id(function.given.jacobian)}"
