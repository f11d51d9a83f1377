"""How hot loops are compiled, with an exp and a log that the compiler can vectorise."""

import math
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, cfunc, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from workbench._numerics.cache import cached_with


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        """Compile with numba on first use, and cache under every source that it can reach."""
        with cached_with(function.__module__) as cached:
            compiled = njit(cache=cached, error_model="numpy", nogil=True, **options)(function)
        # Left to itself, numba compiles a callee afresh for each constant that it is given.
        typed = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: typed(tuple(map(types.unliteral, args)), kws)
        return compiled

    return decorate


# No flag here assumes finite numbers: infinities and NaN keep their meaning.
kernel = _compiler(fastmath={"contract"})
inlined = _compiler(fastmath={"contract"}, forceinline=True)
# For kernels alone to call, and which make no arrays. They compile in half the time.
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
inner = _compiler(fastmath={"contract"}, **_INNER)
inner_inlined = _compiler(fastmath={"contract"}, forceinline=True, **_INNER)
# Pasted into its caller before any optimising, after which its loops could no longer unroll.
unrolled = _compiler(fastmath={"contract"}, inline="always", **_INNER)
# Code that is written for the constants that it is given.
literal_intrinsic: Any = intrinsic(prefer_literal=True)
# A sum vectorises only if its terms may be reordered.
inner_summing = _compiler(fastmath={"contract", "reassoc", "nsz"}, **_INNER)
summing_kernel = _compiler(fastmath={"contract", "reassoc", "nsz"})


def specialised(template: Any, signature: Any, owner: type, **callees: Any) -> Any:
    """`template`, compiled for `owner` with these kernels or numbers in place of such globals.

    The result's `address` lets a kernel that was compiled once call it, through a `caller`.
    """
    # Globals and not a closure, because numba cannot cache a closure over kernels.
    function = FunctionType(template.__code__, template.__globals__ | callees)
    function.__qualname__ = f"{owner.__name__}.{template.__name__}"
    homes = [callee.__module__ for callee in callees.values() if callable(callee)]
    with cached_with(owner.__module__, template.__module__, *homes) as cached:
        return cfunc(signature, cache=cached, error_model="numpy", fastmath={"contract"})(function)


@cache
def address_of(compiled: Any, signature: Any) -> int:
    """Where a `caller` finds this kernel. It holds in this process alone."""
    compiled.compile(signature.args)
    return types.CompileResultWAP(compiled.overloads[signature.args]).address  # type: ignore[attr-defined]


def caller(signature: Any) -> Any:
    """For use in kernels: `call(address, (arguments...))`, to a function of this signature."""

    @intrinsic
    def call(_context: Any, _address: Any, _arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
            values = [builder.extract_value(given[1], i) for i in range(len(signature.args))]
            shape = ir.FunctionType(
                context.get_value_type(signature.return_type), [value.type for value in values]
            )
            return builder.call(builder.inttoptr(given[0], shape.as_pointer()), values)

        return signature.return_type(types.int64, types.Tuple(signature.args)), generate

    return call


@literal_intrinsic
def on_stack(_context: Any, count: Any) -> Any:
    """Room for a constant `count` of numbers, for `zeroed`, that can be kept in registers."""

    def generate(_target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=count.literal_value or 1)

    return types.CPointer(types.float64)(count), generate


@inlined
def zeroed(pointer: Any, shape: Any) -> np.ndarray:
    array = carray(pointer, shape)
    for i in range(array.size):
        pointer[i] = 0.0
    return array


_LOG_2_HIGH = 6.93147180369123816490e-01
_LOG_2_LOW = 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_ODD_RECIPROCALS = tuple(1 / odd for odd in range(21, 0, -2))
EXP_LIMIT = 600.0


@intrinsic
def _float_from_bits(_context: Any, _bits: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@inlined
def bounded_exp(x: float) -> float:
    """exp(x) to rounding for |x| <= 600, and constant beyond, so that it cannot overflow.

    The C library's exp is an opaque call, which keeps the loop around it from using SIMD.
    """
    x = min(max(x, -EXP_LIMIT), EXP_LIMIT)
    twos = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    total = 0.0
    for index in range(len(_TAYLOR)):
        total = total * rest + _TAYLOR[index]
    return total * _float_from_bits((np.int64(np.int32(twos)) + 1023) << 52)  # type: ignore[call-arg]


@inlined
def small_log1p(x: float) -> float:
    """log(1 + x) to rounding for 0 <= x <= 1, by the series of 2 atanh(x / (2 + x))."""
    halved = x > math.sqrt(2) - 1  # then from (1 + x) / 2, which keeps the series short
    ratio, total = (x - 1 if halved else x) / (x + 3 if halved else x + 2), 0.0
    square = ratio * ratio
    for index in range(len(_ODD_RECIPROCALS)):
        total = total * square + _ODD_RECIPROCALS[index]
    return 2 * ratio * total + (math.log(2) if halved else 0.0)
