"""Operations on short rows of flat arrays, written out in the lanes of SIMD registers.

The compiler's own SIMD loops take longer to begin than a row of ten takes to finish. And reading
lanes of which one was just written alone stalls a processor, so one `lane` can be replaced in
passing; -1 is none. `small` is a constant: the row's length, for code without loops, or else 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from workbench._numerics.compiled import inner_inlined, inner_summing, literal_intrinsic

_WHOLE, _REAL, _FUSED = types.int64, types.float64, ["contract"]


class _Lanes:
    """Emits code for `count` adjacent entries, which lie an `offset` into each row."""

    def __init__(self, builder: Any, count: int, offset: Any) -> None:
        self.builder, self.count, self.offset = builder, count, offset

    def _pointer(self, data: Any, row: Any) -> Any:
        place = self.builder.gep(data, [self.builder.add(row, self.offset)])
        return self.builder.bitcast(place, ir.VectorType(ir.DoubleType(), self.count).as_pointer())

    def load(self, data: Any, row: Any) -> Any:
        return self.builder.load(self._pointer(data, row), align=8)

    def store(self, values: Any, data: Any, row: Any) -> None:
        self.builder.store(values, self._pointer(data, row), align=8)

    def repeated(self, scalar: Any) -> Any:
        vector = ir.Constant(ir.VectorType(scalar.type, self.count), ir.Undefined)
        for each in range(self.count):
            vector = self.builder.insert_element(vector, scalar, ir.IntType(32)(each))
        return vector

    def scaled(self, factor: Any, values: Any) -> Any:
        return self.builder.fmul(self.repeated(factor), values, flags=_FUSED)

    def replaced(self, values: Any, lane: Any, value: Any) -> Any:
        builder = self.builder
        own = builder.select(
            builder.icmp_signed("<", lane, lane.type(0)), lane, builder.sub(lane, self.offset)
        )
        places = ir.Constant(ir.VectorType(lane.type, self.count), list(range(self.count)))
        chosen = builder.icmp_signed("==", places, self.repeated(own))
        return builder.select(chosen, self.repeated(value), values)


def _along(builder: Any, length: Any, small: int, emit: Callable[[_Lanes], None]) -> None:
    whole = length.type
    for j in range(small):
        emit(_Lanes(builder, 1, whole(j)))
    if small:
        return
    with cgutils.for_range(builder, builder.lshr(length, whole(3))) as loop:
        emit(_Lanes(builder, 8, builder.shl(loop.index, whole(3))))
    for count in (4, 2, 1):
        with builder.if_then(cgutils.is_true(builder, builder.and_(length, whole(count)))):
            emit(_Lanes(builder, count, builder.and_(length, whole(-2 * count))))


def _unpacked(context: Any, builder: Any, signature: Any, given: Any) -> list[Any]:
    """The data of the first two arguments, and then the members of the third."""
    arrays = [context.make_array(signature.args[i])(context, builder, given[i]) for i in range(2)]
    return [*(array.data for array in arrays), *cgutils.unpack_tuple(builder, given[2])]


@literal_intrinsic
def combine(
    _context: Any, target: Any, source: Any, _numbers: Any, _length: Any, small: Any
) -> Any:
    """For the numbers (at, start, factor, adds, lane, value): write factor source[start:] to
    target[at:], or if `adds` add it there; but give entry `lane` this `value`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        into, out_of, at, start, factor, adds, lane, value = _unpacked(
            context, builder, signature, given
        )

        def emit(lanes: _Lanes) -> None:
            product = lanes.scaled(factor, lanes.load(out_of, start))
            total = builder.fadd(lanes.load(into, at), product, flags=_FUSED)
            lanes.store(lanes.replaced(builder.select(adds, total, product), lane, value), into, at)

        _along(builder, given[3], small.literal_value, emit)

    numbers = types.Tuple((_WHOLE, _WHOLE, _REAL, types.boolean, _WHOLE, _REAL))
    return types.void(target, source, numbers, _WHOLE, small), generate


@literal_intrinsic
def add_outer(
    _context: Any, square: Any, source: Any, _numbers: Any, _size: Any, small: Any
) -> Any:
    """For the numbers (start, factor, lane, value) and s = source[start:]: square += factor s s',
    but column `lane` becomes value s."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        into, out_of, start, factor, lane, value = _unpacked(context, builder, signature, given)
        size = given[3]

        def emit(lanes: _Lanes) -> None:
            across = lanes.replaced(lanes.scaled(factor, lanes.load(out_of, start)), lane, value)

            def add_to(row: Any) -> None:
                own = builder.load(builder.gep(out_of, [builder.add(start, row)]))
                at = builder.mul(row, size)
                old = lanes.replaced(lanes.load(into, at), lane, value.type(0))
                lanes.store(builder.fadd(old, lanes.scaled(own, across), flags=_FUSED), into, at)

            for row in range(small.literal_value):
                add_to(size.type(row))
            if not small.literal_value:
                with cgutils.for_range(builder, size) as loop:
                    add_to(loop.index)

        _along(builder, size, small.literal_value, emit)

    numbers = types.Tuple((_WHOLE, _REAL, _WHOLE, _REAL))
    return types.void(square, source, numbers, _WHOLE, small), generate


@inner_inlined
def add_multiple(
    target: np.ndarray, at: int, source: np.ndarray, start: int, factor: float, count: int
) -> None:
    """target[at:] += factor source[start:]."""
    combine(target, source, (at, start, factor, True, -1, 0.0), count, 0)


@inner_inlined
def set_multiple(
    target: np.ndarray, at: int, source: np.ndarray, start: int, factor: float, count: int
) -> None:
    """target[at:] = factor source[start:]."""
    combine(target, source, (at, start, factor, False, -1, 0.0), count, 0)


@inner_summing
def dot(flat: np.ndarray, start: int, vector: np.ndarray) -> float:
    total = 0.0
    for j in range(np.uint64(len(vector))):
        total += flat[np.uint64(start) + j] * vector[j]
    return total
