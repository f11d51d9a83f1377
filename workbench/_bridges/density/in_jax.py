"""The log density as a pytree of JAX. Importing this switches JAX to 64 bits."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.compile import get_mode
from pytensor.graph import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from workbench._bridges.density.form import Data, Form
from workbench._bridges.density.log_density import LogDensity
from workbench._bridges.density.tracing import traced
from workbench._bridges.pymc_model.functions import Applied, Integrated
from workbench._model.problem import Problem


@jax.tree_util.register_pytree_node_class
class JaxLogDensity(LogDensity):
    """Its leaves are the data, and its structure is its form, so `jax.jit` compiles once a form."""

    @classmethod
    def of(cls, problem: Problem, unknown: Mapping[str, Any], centred: bool | None) -> Self:
        jax.config.update("jax_enable_x64", True)
        density = super().of(problem, unknown, centred)
        _translated(density._form)  # so that a function which cannot be traced is declined here
        return replace(density, _data=jax.device_put(density._data))

    def __call__(self, theta: Any) -> Any:
        if jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise RuntimeError("The density needs 64 bits; leave JAX's jax_enable_x64 switched on.")
        return _translated(self._form)(self._checked(jnp.asarray(theta, float)), self._data)

    def value_and_gradient(self, theta: Any) -> tuple[Any, Any]:
        return _value_and_gradient(jnp.asarray(theta, float), self)

    def tree_flatten(self) -> tuple[tuple[Data], Form]:
        return (self._data,), self._form

    @classmethod
    def tree_unflatten(cls, form: Form, children: tuple[Data]) -> Self:
        return cls(form, *children)


_value_and_gradient = jax.jit(jax.value_and_grad(lambda theta, density: density(theta)))


@lru_cache(maxsize=16)
def _translated(form: Form) -> Callable[[Any, Data], Any]:
    inputs, log_density, _ = form.graph
    graph = FunctionGraph(inputs, [log_density], clone=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # JAX has its own
        get_mode("JAX").optimizer.rewrite(graph)
    function = jax_funcify(graph)
    return jax.jit(lambda theta, data: function(theta, *(data[v.name] for v in inputs[1:]))[0])


@jax_funcify.register(Applied)
def _applied(op: Applied, **_: Any) -> Callable[[Any], Any]:
    values = traced(op.function, op.times)
    return lambda states: values(op.times, states)


@jax_funcify.register(Integrated)
def _integrated(op: Integrated, **_: Any) -> Callable[[Any], Any]:
    transition = traced(op.function, jnp.array([1]))

    def step(state: Any, given: tuple[Any, Any]) -> tuple[Any, Any]:
        n, w = given
        state = transition(n[None], state[None])[0] + w
        return state, state

    def states(steps: Any) -> Any:
        later = jax.lax.scan(step, steps[0], (op.times[1:], steps[1:]))[1]
        return jnp.concatenate([steps[:1], later])

    return states
