"""A `Nonlinear`'s NumPy code, run on JAX's arrays through NumPy's dispatch protocols."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from workbench._model.nonlinear.functions import Function, scattered
from workbench._support.errors import Declined

# Of the states at which a trace is checked. It would drop a write through a view, and that may
# show only far out, as where a sensor saturates.
_SIZES = [sign * 10.0**power for power in (0, -2, 1, 2, 4, 6) for sign in (1, -1)]


def traced(function: Function, times: Any) -> Callable[[Any, Any], Any]:
    """The function of (M,) times and (M, K) states in JAX. Raises `Declined` if it has none.

    `times` are of the kind that it will be given. NumPy's stay so, and may index an array.
    """
    given = function.given.function
    x = 1 + scattered(len(times), function.given.size) / 2
    # Code for NumPy needs the adapter, and code for jax.numpy refuses it.
    for call in (_adapted(given), given):

        def values(n: Any, x: Any, call: Any = call) -> Any:
            return jnp.asarray(_unwrapped(call(n, jnp.asarray(x)))).reshape(len(x), -1)

        try:
            compiled = jax.jit(lambda x: values(1 * times, x))
            found = np.array([compiled(size * x) for size in _SIZES])
            jax.eval_shape(jax.grad(lambda x: values(times, x).sum()), x)
        except Exception as error:
            cause = str(error).partition("\n")[0]
            continue
        right = np.array([function.where_defined(np.asarray(times), size * x) for size in _SIZES])
        defined = ~np.isnan(right)
        if np.allclose(found[defined], right[defined], 1e-6, 1e-9):
            return values
        cause = "its values differ, perhaps as it writes into a slice of an array"
    raise Declined(
        f"JAX cannot trace {function} ({cause}). Build its result from x by NumPy's own functions, "
        'with np.where in place of if, and give known inputs as drift; or use backend="numpy", or '
        "the method pymc."
    )


class _Array(np.lib.mixins.NDArrayOperatorsMixin):
    """An array of JAX, for which each function of NumPy becomes its namesake in jax.numpy."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, out: Any = (), **kw: Any) -> Any:
        name = ufunc.__name__
        namesake = getattr(jnp, name, None) or getattr(jax.scipy.special, name)
        result = _adapted_back(getattr(namesake, method))(*args, **kw)
        for target in out:
            target[...] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        module = jnp.linalg if function.__module__ == "numpy.linalg" else jnp
        return _adapted_back(getattr(module, function.__name__))(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.value, name)
        return _adapted_back(found) if callable(found) else _wrapped(found)

    def __getitem__(self, index: Any) -> Any:
        return _Array(self.value[_unwrapped(index)])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.value = self.value.at[_unwrapped(index)].set(_unwrapped(values))

    def __iter__(self) -> Any:
        return map(_Array, self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)


def _wrapped(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: _Array(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def _unwrapped(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.value if isinstance(leaf, _Array) else leaf, tree)


def _adapted(function: Any) -> Callable[..., Any]:
    return lambda *args: function(*_wrapped(args))


def _adapted_back(function: Any) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        # NumPy takes a list of numbers for an array, and JAX does not.
        args = tuple(np.array(a) if isinstance(a, list) and np.isscalar(a[0]) else a for a in args)
        return _wrapped(function(*_unwrapped(args), **_unwrapped(kwargs)))

    return call
