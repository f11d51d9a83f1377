"""A `Nonlinear`'s NumPy code as an operation of PyTensor, with its gradient."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from workbench._model.nonlinear.functions import Function, NotFinite, integrate


@dataclass(eq=False, repr=False)
class _NumPy(Op):
    """`values(x)` of a matrix with a row for each of the `times`, and `vector_jacobian(x, g)`.

    That is the gradient of sum(g values(x)), and is what a `backwards` operation computes.
    """

    function: Function
    times: np.ndarray
    backwards: bool = False
    values: ClassVar[Callable[..., np.ndarray]]
    vector_jacobian: ClassVar[Callable[..., np.ndarray]]

    def __str__(self) -> str:
        # Forms are told apart by their printed graphs, and the harness copies each function.
        try:
            label = hashlib.sha256(cloudpickle.dumps(self.function.given)).hexdigest()
        except Exception:
            label = str(id(self.function.given))
        return f"{type(self).__name__}_{self.backwards}_{label}"

    def make_node(self, *inputs: Any) -> Apply:
        x = pt.specify_shape(inputs[0], (len(self.times), self.function.given.size))
        shape = x.type.shape if self.backwards else (len(self.times), self.function.width)
        return Apply(self, [x, *inputs[1:]], [pt.tensor(shape=shape)])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        compute = self.vector_jacobian if self.backwards else self.values
        try:
            output_storage[0][0] = np.array(compute(*map(np.array, inputs)), order="C")
        except NotFinite:  # a sampler counts this as a divergence
            output_storage[0][0] = np.full(node.outputs[0].type.shape, np.nan)

    def grad(self, inputs: Any, output_grads: Any) -> list[Any]:
        if self.backwards:
            raise NotImplementedError("A Nonlinear has first derivatives only.")
        return [type(self)(self.function, self.times, backwards=True)(*inputs, *output_grads)]


class Applied(_NumPy):
    """The function of each of the states, at its time."""

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.function.values(self.times, x)

    def vector_jacobian(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.einsum("np,npk->nk", slopes, self.function.slopes(self.times, x))


class Integrated(_NumPy):
    """The states that have these steps, where the function is the transition."""

    def values(self, w: np.ndarray) -> np.ndarray:
        return integrate(self.function, w)

    def vector_jacobian(self, w: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        carries = self.function.slopes(self.times[1:], self.values(w)[:-1])
        for n in range(len(w) - 2, -1, -1):
            slopes[n] += slopes[n + 1] @ carries[n]
        return slopes
