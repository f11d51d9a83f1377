"""How loops are compiled by numba. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import cfunc, config, njit
from numba.core.errors import NumbaExperimentalFeatureWarning
from numba.extending import register_jitable

from workbench._numerics.cache import cached_with

INTERPRETED: bool = config.DISABLE_JIT  # type: ignore[attr-defined]
# No flag here assumes finite numbers: infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any], *callees: Callable[..., Any]) -> Any:
    """Compile with numba on first use, and cache under every source that it can reach.

    `callees` are the functions that it calls but its module does not import.
    """
    return _compiled(function, _OPTIONS, *callees)


def summing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, without which they cannot be vectorised."""
    return _compiled(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def helper(function: Callable[..., Any]) -> Any:
    """A plain function that kernels may call too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def as_argument(function: Callable[..., Any], signature: str) -> Any:
    """The function in a form that a kernel can be given, and call."""
    if INTERPRETED:
        return function
    with cached_with(function.__module__) as cached:
        return cfunc(signature, cache=cached, **_OPTIONS)(function)


def taking_functions() -> Any:
    """A context for calling a kernel with a tuple of those, of which numba would warn each time."""
    return warnings.catch_warnings(action="ignore", category=NumbaExperimentalFeatureWarning)


def _compiled(function: Callable[..., Any], options: dict[str, Any], *callees: Any) -> Any:
    if INTERPRETED:
        return np.errstate(all="ignore")(function)
    with cached_with(*(each.__module__ for each in (function, *callees))) as cached:
        return njit(cache=cached, nogil=True, **options)(function)
